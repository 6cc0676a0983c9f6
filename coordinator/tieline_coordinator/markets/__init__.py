"""The methods for markets: coupling by prices, and sharing lines."""
