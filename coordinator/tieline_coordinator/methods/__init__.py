"""The methods for zones of one grid, and their algebra."""
