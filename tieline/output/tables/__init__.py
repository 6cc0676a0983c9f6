"""The tables of a result, built from an answer."""
