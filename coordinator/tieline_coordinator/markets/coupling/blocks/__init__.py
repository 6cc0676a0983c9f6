"""Market coupling with block orders: a search over selections, each known only in sum."""
