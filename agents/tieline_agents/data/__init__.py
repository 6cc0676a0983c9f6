"""Frozen grids, orders, costs and schedules, which import nothing else of this package."""
