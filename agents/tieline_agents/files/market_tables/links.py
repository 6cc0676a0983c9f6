"""Reads links: between zones, or between the areas inside one market."""

import numpy as np

from tieline_agents.data.numbering import numbered
from tieline_agents.data.orders import Orders
from tieline_agents.files.market_tables.market_periods import PERIOD, network_rows, row_seconds
from tieline_agents.files.market_tables.repeated_hour import period_names
from tieline_agents.files.tables import Number, Schema, Table, Text
from tieline_agents.files.tables.ids import first_rows, repeated, respelt
from tieline_agents.files.tables.times import HOUR
from tieline_protocol.arrays import Bools, Ints
from tieline_protocol.exchange_network import Links
from tieline_protocol.text import listed

_CAPACITIES = tuple(
    Number(name, default=np.inf, infinite=True)
    for name in ("capacity_forward", "capacity_backward")
)
LINKS = Schema("links", (PERIOD, Text("link"), Text("from_zone"), Text("to_zone"), *_CAPACITIES))
AREA_LINKS = Schema(
    "area_links",
    (PERIOD, Text("zone"), Text("link"), Text("from_area"), Text("to_area"), *_CAPACITIES),
)


def read_links(
    table: Table,
    periods: tuple[str, ...],
    starts: Ints,
    ends: Ints,
    own: Bools | None = None,
    for_grid: bool = False,
) -> Links:
    """Reads the links in the rows marked in `own`. A row with a period overrides one without.

    With `for_grid` the periods are a grid's, and one in which no link has a row is a fault.
    """
    owner = first_rows(respelt(table.text("link"), ()), starts, ends)
    times = period_names(table, owner)
    # Beside a row for all periods, one for 10:00 is an exception, and says nothing of 10:15.
    longest = np.where(np.isin(owner, owner[times == ""]), 0, HOUR)
    held = network_rows(table, times, row_seconds(times, owner, longest), periods)
    rows, period = held.rows, held.period
    if own is not None:
        rows, period = rows[own[rows]], period[own[rows]]
    names: list[str] = []
    link = numbered(respelt(table.text("link")[rows], ()), names)
    first = rows[np.unique(link, return_index=True)[1]]

    def reject(faulty: Bools, why: str) -> None:
        table.reject(table.marked(rows[faulty]), "link", why)

    reject(repeated(link, period), "is given twice for one period. Keep one row.")
    reject(starts[rows] == ends[rows], "ends where it starts. Correct one end.")
    moved = (starts[rows] != starts[first][link]) | (ends[rows] != ends[first][link])
    reject(moved, "has other ends in an earlier row. Keep them the same.")
    forward, backward = (table.numbers(column.name)[rows] for column in _CAPACITIES)
    reject(
        forward + backward < 0,
        "has a negative capacity, which forces a flow the other way, and too little capacity that "
        "way. Make the sum of its two capacities zero or more.",
    )

    shape, always = (len(periods), len(names)), period < 0
    capacities, given = np.zeros((2, *shape)), np.zeros(shape, np.bool_)
    given[:, link[always]] = given[period[~always], link[~always]] = True
    for capacity, values in zip(capacities, (forward, backward), strict=True):
        capacity[:, link[always]] = values[always]
        capacity[period[~always], link[~always]] = values[~always]
    if for_grid and len(rows) and len(lacking := np.array(periods)[~given.any(axis=1)]):
        table.problems.add(
            f"{table.place}: it has no rows for period {listed(lacking)}. Add them, or choose "
            "other periods with --periods."
        )
    _name_gaps(table, ~given, periods, names)
    return Links(
        names=tuple(names),
        from_zone=starts[first],
        to_zone=ends[first],
        forward=capacities[0],
        backward=capacities[1],
    )


def _name_gaps(table: Table, missing: Bools, periods: tuple[str, ...], links: list[str]) -> None:
    """`missing` is by period and link."""
    if missing.any():
        table.problems.notice(
            f"{table.place}: link {listed(np.array(links)[missing.any(axis=0)])} has no capacity "
            f"in periods without its row: {listed(np.array(periods)[missing.any(axis=1)])}."
        )


def read_areas(
    name: str, periods: tuple[str, ...], orders: Orders, area_links: Table
) -> tuple[tuple[str, ...], Links]:
    """The areas inside a market, first the blank one where its ties land, and their links.

    `orders` are the market's own. Faults go to the table's problems.
    """
    own = respelt(area_links.text("zone"), [name]) == name
    areas = [""]
    numbered(orders.area, areas)
    ends = np.zeros((2, len(own)), np.int64)
    for end, column in zip(ends, ("from_area", "to_area"), strict=True):
        names = respelt(area_links.text(column)[own], [name, *areas])
        end[own] = numbered(np.where(names == name, "", names), areas)
    if len(areas) > 1 and not (ends[:, own] == 0).any():
        area_links.problems.add(
            f"Zone {name} has areas, but no row of area_links joins one to the area {name}, where "
            "its ties land. Add one, or remove the orders' area column."
        )
    return tuple(areas), read_links(area_links, periods, ends[0], ends[1], own)
