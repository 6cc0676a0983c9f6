"""The arithmetic of trade over a network, which the coordinator does between markets and a market
does between its own areas. Nothing here holds or sends data."""
