"""Format numbers, column names and statuses, for the terminal and the HTML page alike."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from tieline.output.results.result import Columns, Result
from tieline_protocol.errors import printable

AT_LIMIT = 0.999
"""The share of its capacity from which a line is shown as full. An iterative method ends a little
short of a limit that binds."""
_SCIENTIFIC_COLUMNS = ("gap", "central_gap")
_FOUR_DIGIT_COLUMNS = ("rho", "initial_multiplier", "ptdf")
_ROUNDING = 1e-6
"""A column with nothing larger shows as zeros. The JSON and the tables keep every digit."""
_WORDS = {"mw": "MW", "mwh": "MWh", "atc": "ATC", "atcs": "ATCs", "ptdf": "PTDF", "ram": "RAM"}


def outcome(result: Result) -> str:
    return f"{result.method}: {result._outcome()}, {result.seconds:.1f} s"


def facts(result: Result) -> list[tuple[str, str]]:
    return [(label, cell(value)) for label, value in result._facts() if value is not None]


def heading(name: str) -> str:
    """Turn a table's or column's name into a heading. A zone or link in it stays as typed."""
    if name.startswith("net_cost_"):
        return f"Net cost {printable(name.removeprefix('net_cost_'))}"
    if ":" in name:
        return f"ATC {printable(name)}"
    name = name.replace("day_ahead", "day-ahead").replace("real_time", "real-time")
    text = " ".join(_WORDS.get(word, word) for word in name.split("_"))
    return text[:1].upper() + text[1:]


def cell(value: object, column: str = "", decimals: int | None = None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        if math.isinf(value):
            return "no limit"
        if column in _SCIENTIFIC_COLUMNS:
            return f"{value + 0.0:.1e}"
        if column in _FOUR_DIGIT_COLUMNS:
            return f"{value + 0.0:.4g}"
        decimals = decimals_for([value]) if decimals is None else decimals
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return printable(str(value))


def decimals_for(values: Iterable[object], minimum: int = 2) -> int:
    """Return the decimals that show three digits of the largest value, as a case in kW needs."""
    sizes = (abs(value) for value in values if isinstance(value, float) and math.isfinite(value))
    largest = max(sizes, default=0.0)
    return minimum if largest < _ROUNDING else max(minimum, 2 - math.floor(math.log10(largest)))


def first_rows(table: Columns, max_rows: int) -> tuple[list[list[str]], int]:
    """Format the first rows, and count the rest. Of too many lines, the most loaded come first."""
    if {"mw", "capacity"} <= table.keys() and len(table["mw"]) > max_rows:
        loading = np.abs(table["mw"]) / np.maximum(table["capacity"], 1e-9)
        order = np.argsort(-loading.round(4), kind="stable")
        table = {name: np.asarray(column)[order] for name, column in table.items()}
    decimals = {name: decimals_for(column) for name, column in table.items()}
    rows = [
        [cell(value, name, decimals[name]) for name, value in zip(table, row, strict=True)]
        for row in islice(zip(*table.values(), strict=True), max_rows)
    ]
    return rows, max(map(len, table.values()), default=0) - len(rows)


def is_text(column: object) -> bool:
    return isinstance(next(iter(column), ""), str)  # type: ignore[call-overload]
