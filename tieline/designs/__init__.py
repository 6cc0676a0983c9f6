"""The market designs, and the reference methods, that see all the data."""
