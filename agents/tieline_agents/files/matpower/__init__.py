"""Read MATPOWER cases from `.m` or `.mat` files, without running any code in them."""
