"""The sequential model where all data is at hand: its optimum, and the cost of given ATCs."""
