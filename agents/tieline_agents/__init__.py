"""The code that an operator runs: its private tables, models and solvers. Not public API."""
