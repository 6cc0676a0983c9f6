"""Order books, and the agents of market operators."""
