"""Build the tables of a result from a method's answer."""
