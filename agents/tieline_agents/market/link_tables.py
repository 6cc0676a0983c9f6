"""Reads links: between zones, or between the areas inside one market."""

import numpy as np

from tieline_agents.market.national import OrderMarket
from tieline_agents.market.orders import Orders, numbered
from tieline_agents.tables import Number, Schema, Table, Text
from tieline_agents.tables.table import positions_in
from tieline_protocol.arrays import Bools, Ints
from tieline_protocol.exchange_network import Links

PERIOD = Text("period", required=False, default="")
_CAPACITIES = tuple(
    Number(f"capacity_{way}", default=np.inf, negative=False, infinite=True)
    for way in ("forward", "backward")
)
LINKS = Schema("links", (PERIOD, Text("link"), Text("from_zone"), Text("to_zone"), *_CAPACITIES))
AREA_LINKS = Schema(
    "area_links",
    (PERIOD, Text("zone"), Text("link"), Text("from_area"), Text("to_area"), *_CAPACITIES),
)


def period_rows(table: Table, periods: tuple[str, ...]) -> tuple[Ints, Bools]:
    """Each row's period, -1 if it is for all; and which rows are for a period that has orders."""
    names = table.text("period")
    period = positions_in(np.array(periods), names)
    used = (period >= 0) | (names == "")
    if not used.any():
        table.reject(~used, "period", "has no orders, nor has any other here. Check its spelling.")
    elif not used.all():
        table.problems.notice(
            f"{table.place}: ignored {(~used).sum():,} rows whose period has no orders."
        )
    return period, used


def read_links(
    table: Table, periods: tuple[str, ...], starts: Ints, ends: Ints, own: Bools | None = None
) -> Links:
    """From the rows marked in `own`. A row with a period overrides one without."""
    period, used = period_rows(table, periods)
    rows = np.flatnonzero(used if own is None else used & own)
    names: list[str] = []
    link, period = numbered(table.text("link")[rows], names), period[rows]
    first = rows[np.unique(link, return_index=True)[1]]

    def reject(faulty: Bools, why: str) -> None:
        table.reject(np.isin(np.arange(len(table)), rows[faulty]), "link", why)

    repeated = np.ones(len(rows), np.bool_)
    repeated[np.unique(link * (len(periods) + 1) + period, return_index=True)[1]] = False
    reject(repeated, "is given twice for one period. Keep one row.")
    reject(starts[rows] == ends[rows], "ends where it starts. Correct one end.")
    moved = (starts[rows] != starts[first][link]) | (ends[rows] != ends[first][link])
    reject(moved, "has other ends in an earlier row. Keep them the same.")

    capacities = np.full((2, len(periods), len(names)), np.nan)
    for capacity, column in zip(capacities, _CAPACITIES, strict=True):
        values, always = table.numbers(column.name)[rows], period < 0
        capacity[:, link[always]] = values[always]
        capacity[period[~always], link[~always]] = values[~always]
    if np.isnan(capacities).any():
        table.problems.notice(f"{table.place}: a link has no capacity in periods without its row.")
    capacities[np.isnan(capacities)] = 0
    return Links(tuple(names), starts[first], ends[first], *capacities)


def national_market(
    name: str, periods: tuple[str, ...], orders: Orders, area_links: Table
) -> OrderMarket:
    """`orders` are the market's own. Faults go to the table's problems."""
    own = area_links.text("zone") == name
    areas = [""]
    numbered(orders.area, areas)
    ends = np.zeros((2, len(own)), np.int64)
    for end, column in zip(ends, ("from_area", "to_area"), strict=True):
        names = area_links.text(column)[own]
        end[own] = numbered(np.where(names == name, "", names), areas)
    if len(areas) > 1 and not (ends[:, own] == 0).any():
        area_links.problems.add(
            f"Zone {name} has areas, but no row of area_links joins one to the area {name}, where "
            "its "
            "ties land. Add one, or remove the orders' area column."
        )
    return OrderMarket(
        name, periods, orders, tuple(areas), read_links(area_links, periods, ends[0], ends[1], own)
    )
