"""The public result classes, one for each command."""
