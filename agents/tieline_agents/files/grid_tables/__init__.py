"""Tieline's own tables of a grid and its ties."""
