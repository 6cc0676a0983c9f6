"""Solve a `GridProblem`, centrally or among the zones' agents."""
