"""The folders of the tests' own cases."""

from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"
FAULTS = CASES / "faults"
PERIODS = CASES / "periods"
