"""What an operator runs: its private tables, its models and its solvers. Not public API."""
