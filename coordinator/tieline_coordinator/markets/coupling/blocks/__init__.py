"""Market coupling with block orders, of which the coordinator sees only each market's sums."""
