"""The frozen grid, orders, costs and schedules. It imports nothing else of this package."""
