"""What the neutral party runs: the methods and the round loop. Not public API."""
