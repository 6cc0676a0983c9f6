"""The neutral party's code: the methods and the round loop. It is not public API."""
