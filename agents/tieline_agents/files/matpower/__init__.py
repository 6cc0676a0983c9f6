"""MATPOWER cases, as `.m` or `.mat`. No file is ever run."""
