"""Numerical methods that the agents and the coordinator share. They hold no operator's data."""
