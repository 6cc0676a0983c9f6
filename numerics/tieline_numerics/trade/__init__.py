"""Trade over a network: the coordinator's between markets, and a market's between its areas."""
