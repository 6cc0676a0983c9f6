"""How figures, names and outcomes are put into words, on the terminal and on the page alike."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from tieline.output.results.result import Columns, Result
from tieline_protocol.text import printable

AT_LIMIT = 0.999
"""The share of its capacity from which a line is shown as full. An iterative method ends a little
short of a limit that binds."""
_RATIOS = ("gap", "central_gap")
_SETTINGS = ("rho", "initial_multiplier", "ptdf")
"""Columns that are shown with an exponent, and those that are shown to four digits."""
_ROUNDING = 1e-6
"""A column with nothing larger shows as zeros. The JSON and the tables keep every digit."""
_WORDS = {"mw": "MW", "mwh": "MWh", "atc": "ATC", "ptdf": "PTDF"}


def outcome(result: Result) -> str:
    return f"{result.method}: {result._outcome()}, {result.seconds:.1f} s"


def facts(result: Result) -> list[tuple[str, str]]:
    return [(label, cell(value)) for label, value in result._facts() if value is not None]


def heading(name: str) -> str:
    """Some columns are named after a user's zone or link, which stays as typed."""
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
        if column in _RATIOS:
            return f"{value + 0.0:.1e}"
        if column in _SETTINGS:
            return f"{value + 0.0:.4g}"
        decimals = decimals_for([value]) if decimals is None else decimals
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return printable(str(value))


def decimals_for(values: Iterable[object], least: int = 2) -> int:
    """Enough to show three digits of the largest, as a case in kW or per kWh needs."""
    sizes = (abs(value) for value in values if isinstance(value, float) and math.isfinite(value))
    largest = max(sizes, default=0.0)
    return least if largest < _ROUNDING else max(least, 2 - math.floor(math.log10(largest)))


def first_rows(table: Columns, most: int) -> tuple[list[list[str]], int]:
    """The first rows in words, and how many are left out. Of too many lines, the fullest."""
    if {"mw", "capacity"} <= table.keys() and len(table["mw"]) > most:
        loading = np.abs(table["mw"]) / np.maximum(table["capacity"], 1e-9)
        order = np.argsort(-loading.round(4), kind="stable")
        table = {name: np.asarray(column)[order] for name, column in table.items()}
    decimals = {name: decimals_for(column) for name, column in table.items()}
    rows = [
        [cell(value, name, decimals[name]) for name, value in zip(table, row, strict=True)]
        for row in islice(zip(*table.values(), strict=True), most)
    ]
    return rows, max(map(len, table.values()), default=0) - len(rows)


def is_text(column: object) -> bool:
    return isinstance(next(iter(column), ""), str)  # type: ignore[call-overload]
