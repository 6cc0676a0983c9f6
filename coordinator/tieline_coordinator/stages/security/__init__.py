"""Studies of outages: the grid between the zones, secure dispatch, redispatch and capacities."""
