"""One module per command: a case and options come in, and a result goes out."""
