"""Outage analysis (N-1) as one zone can do it. The whole grid is a zone without ties."""
