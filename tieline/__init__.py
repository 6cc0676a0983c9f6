"""Coordinate electricity markets across borders without sharing costs, bids or grids."""
