"""The distributed methods by which the zones of one grid reach their joint optimum."""
