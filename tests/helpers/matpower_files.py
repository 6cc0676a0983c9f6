"""Writes tiny MATPOWER files. Each function gives one row, with harmless values elsewhere."""

from collections.abc import Sequence
from pathlib import Path

Row = Sequence[float]


def bus(number, load=0, *, area=1, zone=1, shunt=0, kind=1) -> Row:
    return [number, kind, load, 0, shunt, 0, area, 1, 0, 230, zone, 1.1, 0.9]


def gen(at, capacity=500, *, minimum=0, status=1) -> Row:
    return [at, 0, 0, 0, 0, 1, 100, status, capacity, minimum]


def branch(start, end, x=0.1, *, rating=0, tap=0, shift=0, status=1) -> Row:
    return [start, end, 0, x, 0, rating, 0, 0, tap, shift, status, -360, 360]


def dcline(start, end, minimum, capacity, *, loss_fixed=0, loss_rate=0, status=1) -> Row:
    ends = [start, end, status, 0, 0, 0, 0, 1, 1]
    return [*ends, minimum, capacity, 0, 0, 0, 0, loss_fixed, loss_rate]


def linear(price) -> Row:
    return polynomial(price, 0)


def polynomial(*coefficients) -> Row:
    """Highest power first."""
    return [2, 0, 0, len(coefficients), *coefficients]


def piecewise(*points) -> Row:
    """Return a piecewise linear cost row from (MW, cost) pairs."""
    return [1, 0, 0, len(points), *(value for point in points for value in point)]


def case_text(*, base_mva=100, extra="", **matrices: Sequence[Row]) -> str:
    """The default is two buses in two areas: power costs 10 at bus 1, and 30 at the 100 MW load."""
    defaults = {
        "bus": [bus(1), bus(2, 100, area=2)],
        "gen": [gen(1), gen(2)],
        "branch": [branch(1, 2)],
        "gencost": [linear(10), linear(30)],
    }
    lines = ["function mpc = tiny", "mpc.version = '2';", f"mpc.baseMVA = {base_mva};"]
    for name, rows in (defaults | matrices).items():
        width = max(map(len, rows), default=0)
        padded = ([*row, *[0] * (width - len(row))] for row in rows)
        lines += [f"mpc.{name} = [", *("\t".join(map(str, row)) + ";" for row in padded), "];"]
    return "\n".join([*lines, extra])


def write_case(folder: Path, **parts) -> Path:
    path = folder / "tiny.m"
    path.write_text(case_text(**parts), encoding="utf-8")
    return path
