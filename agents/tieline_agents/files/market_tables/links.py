"""Read links: between zones, or between the areas inside one market."""

import numpy as np

from tieline_agents.data.orders import Orders
from tieline_agents.data.rows import number_names
from tieline_agents.files.market_tables.market_periods import PERIOD, network_rows, row_seconds
from tieline_agents.files.market_tables.repeated_hour import period_names
from tieline_agents.files.tables import Number, Schema, Table, Text
from tieline_agents.files.tables.ids import first_rows, repeated, respelt
from tieline_agents.files.tables.times import HOUR
from tieline_protocol.arrays import Bools, Ints
from tieline_protocol.errors import listed
from tieline_protocol.exchange_network import Links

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
    table: Table, periods: tuple[str, ...], ends: Ints, selected: Bools, for_grid: bool = False
) -> Links:
    """Read the links in the `selected` rows. A row with a period overrides one without.

    `ends` is the pair of from-zones and to-zones, by row. With `for_grid` the periods are a
    grid's, and one in which no link has a row is a fault.
    """
    from_zone, to_zone = ends
    owner = first_rows(respelt(table.text("link"), ()), from_zone, to_zone)
    times = period_names(table, owner)
    # If a link has a row for all periods, its row for 10:00 does not also cover 10:15.
    longest = np.where(np.isin(owner, owner[times == ""]), 0, HOUR)
    matched = network_rows(table, times, row_seconds(times, owner, longest), periods)
    rows, period = matched.rows[selected[matched.rows]], matched.period[selected[matched.rows]]
    names: list[str] = []
    link = number_names(respelt(table.text("link")[rows], ()), names)
    first = rows[np.unique(link, return_index=True)[1]]

    def reject(faulty: Bools, why: str) -> None:
        table.reject(table.marked(rows[faulty]), "link", why)

    reject(repeated(link, period), "is given twice for one period. Keep one row.")
    reject(from_zone[rows] == to_zone[rows], "ends where it starts. Correct one end.")
    moved = (from_zone[rows] != from_zone[first][link]) | (to_zone[rows] != to_zone[first][link])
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
    if not given.all():
        table.problems.notice(
            f"{table.place}: link {listed(np.array(names)[~given.all(axis=0)])} has no capacity "
            f"in periods without its row: {listed(np.array(periods)[~given.all(axis=1)])}."
        )
    return Links(
        names=tuple(names),
        from_zone=from_zone[first],
        to_zone=to_zone[first],
        forward=capacities[0],
        backward=capacities[1],
    )


def read_areas(
    name: str, periods: tuple[str, ...], orders: Orders, area_links: Table
) -> tuple[tuple[str, ...], Links]:
    """Return the areas inside a market, and their links. The ties end in the first, blank area.

    `orders` are the market's own. Faults go to the table's problems.
    """
    in_zone = respelt(area_links.text("zone"), [name]) == name
    areas = [""]
    number_names(orders.area, areas)
    ends = np.zeros((2, len(in_zone)), np.int64)
    for end, column in zip(ends, ("from_area", "to_area"), strict=True):
        names = respelt(area_links.text(column)[in_zone], [name, *areas])
        end[in_zone] = number_names(np.where(names == name, "", names), areas)
    if len(areas) > 1 and not (ends[:, in_zone] == 0).any():
        area_links.problems.add(
            f"Zone {name} has areas, but no row of area_links joins one to the area {name}, where "
            "its ties land. Add one, or remove the orders' area column."
        )
    return tuple(areas), read_links(area_links, periods, ends, in_zone)
