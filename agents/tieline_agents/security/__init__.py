"""Outages as one zone can work them out. The whole grid is the case of a zone without ties."""
