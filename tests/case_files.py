"""Where the tests' own cases are."""

from pathlib import Path

CASES = Path(__file__).parent / "cases"
FAULTS = CASES / "faults"
PERIODS = CASES / "periods"
