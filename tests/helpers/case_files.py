"""Where the tests' own cases are."""

from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"
FAULTS = CASES / "faults"
PERIODS = CASES / "periods"
