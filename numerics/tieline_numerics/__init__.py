"""Numerical building blocks that the agents and the coordinator share. They hold no data."""
