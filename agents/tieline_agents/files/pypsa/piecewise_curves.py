"""Read PyPSA's piecewise marginal costs.

A curve has a `p_pu` and a `marginal_cost` at each breakpoint. That is the price of the output
between the breakpoint before and this one, and the cost at the first breakpoint is zero.
"""

from dataclasses import dataclass

import numpy as np

from tieline_agents.files.pypsa.attributes import CURVE
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.pypsa_files import parse_numbers
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-9
"""A fall in price below this share of a curve's largest is rounding, and not worth a notice."""


@dataclass(frozen=True)
class CostCurve:
    """A convex cost per hour, with `mw` rising. PyPSA allows no output beyond its ends."""

    mw: Floats
    cost: Floats


def read_curves(table: Component, size: Floats) -> dict[int, CostCurve]:
    """Return the curves by row. A nonconvex one becomes its convex envelope, with a notice."""
    name = f"{table.name}-marginal_cost{CURVE}"
    sheet = table.tables.sheet(name)
    table.mention_unknown_columns(sheet.place, sheet.header[1:])
    columns: dict[str, list[int]] = {}
    for position, owner in enumerate(sheet.header[1:], 1):
        columns.setdefault(owner.strip(), []).append(position)

    curves = {}
    faulty, short, unbounded, nonconvex = np.zeros((4, len(table)), bool)
    for row, owner in enumerate(table.ids.tolist()):
        if owner not in columns:
            continue
        if (points := _breakpoints(sheet, columns[owner])) is None:
            faulty[row] = True
        elif len(points) and size[row] > 0:
            share, price = points.T
            short[row], unbounded[row] = share[0] > 0 or share[-1] < 1, np.isinf(size[row])
            if not (short[row] or unbounded[row]):
                wide = np.diff(share) > 0
                mw, price = size[row] * share[np.r_[True, wide]], price[1:][wide]
                nonconvex[row] = (np.diff(price) < -_ROUNDING * abs(price).max()).any()
                curves[row] = _convex_envelope(mw, np.r_[0, np.cumsum(price * np.diff(mw))])

    curve = f"has a curve in {table.tables.place(name)}"
    table.reject(faulty, f"{curve} that lacks a number. Give p_pu and marginal_cost in each row.")
    table.reject(short, f"{curve} that does not run from a p_pu of 0 to 1. Extend it.")
    table.reject(unbounded, f"{curve} and an infinite p_nom. Give a finite one.")
    table.mention(
        nonconvex,
        "The piecewise marginal_cost is nonconvex, as it falls with output. Taken as the highest "
        "convex cost below it, so the total may be below PyPSA's",
    )
    return curves


def _breakpoints(sheet: Sheet, columns: list[int]) -> Floats | None:
    """Return rows of p_pu and marginal_cost, in order of p_pu, or None if they cannot be read."""
    if not len(sheet.rows):
        return None
    texts = {plain(cells[0]): cells[1:] for cells in map(sheet.column, columns)}
    if len(columns) != 2 or set(texts) != {"ppu", "marginalcost"}:
        return None
    cells = [cell.strip() for cell in texts["ppu"] + texts["marginalcost"]]
    values, unclear = parse_numbers(cells, sheet)
    points = values.reshape(2, -1).T
    # Blank rows pad a curve that is shorter than the others.
    points = points[~np.isnan(points).all(axis=1)]
    if unclear.any() or not np.isfinite(points).all():
        return None
    return np.asarray(points[np.argsort(points[:, 0], kind="stable")])


def _convex_envelope(mw: Floats, cost: Floats) -> CostCurve:
    def slope(left: int, right: int) -> float:
        return float((cost[right] - cost[left]) / (mw[right] - mw[left]))

    kept: list[int] = []
    for point in range(len(mw)):
        while len(kept) > 1 and slope(kept[-2], kept[-1]) > slope(kept[-1], point):
            kept.pop()
        kept.append(point)
    return CostCurve(mw=mw[kept], cost=cost[kept])
