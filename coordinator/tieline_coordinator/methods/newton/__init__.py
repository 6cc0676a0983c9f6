"""The coordinator's side of the distributed interior-point method."""
