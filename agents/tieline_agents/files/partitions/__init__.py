"""Read an operator's own folder in a partitioned case."""
