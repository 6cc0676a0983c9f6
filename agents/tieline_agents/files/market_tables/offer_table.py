"""Read overlapping markets from an offers table."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.overlapping_market import MarketOffers, OverlappingMarket
from tieline_agents.files.grid_tables.grid_schemas import GENERATORS
from tieline_agents.files.market_tables.grid_offers import equal_parts, zone_demand
from tieline_agents.files.market_tables.left_out import ignored_notices
from tieline_agents.files.tables import Number, Schema, TableSet, Text
from tieline_agents.files.tables.ids import positions_in, respelt
from tieline_protocol.errors import listed

OFFERS = Schema(
    "offers",
    (Text("market"), Text("generator"), Number("quantity", negative=False), Number("price")),
)
_CAPACITY_TOLERANCE = 1e-4
"""Fraction by which offers may exceed a capacity, so that 3 x 66.67 MW fits 200 MW."""


def read_markets(
    grid: Grid, tables: TableSet | None, notices: list[str]
) -> list[OverlappingMarket]:
    """Read a market for each zone's loads. Without an offers table, use `equal_parts`."""
    if tables is None or "offers" not in tables:
        return equal_parts(grid, notices)
    table, units = tables.read(OFFERS), grid.generators
    table.refer("generator", tables.read(GENERATORS), "generator")
    market, quantity = respelt(table.text("market"), grid.zones), table.numbers("quantity")
    known = ", ".join(grid.zones[:10])
    table.reject(
        ~np.isin(market, ["", *grid.zones]), "market", f"is not a zone. The zones are {known}."
    )
    unit = positions_in(units.ids, table.text("generator"))
    running = unit >= 0
    offered = np.bincount(unit[running], quantity[running], len(units))
    table.reject(
        np.r_[offered > units.capacity * (1 + _CAPACITY_TOLERANCE), False][unit],
        "generator",
        "offers more than its capacity to all markets together. Lower its quantities.",
    )
    tables.check()
    notices += [*tables.notices, *ignored_notices(tables, table, OFFERS), *_not_offered(grid)]
    unit = unit[running]
    offers = MarketOffers(
        generator=units.ids[unit],
        bus=units.bus[unit],
        minimum=np.zeros(len(unit)),
        quantity=quantity[running],
        price=table.numbers("price")[running],
        priority=np.asarray(unit + 1, np.float64),
    )
    return [
        OverlappingMarket(
            name=zone, offers=offers.take(market[running] == zone), demand=zone_demand(grid, zone)
        )
        for zone in grid.zones
    ]


def _not_offered(grid: Grid) -> list[str]:
    """Return notices on minimum outputs and renewables, which an offers table cannot express."""
    notices, units = [], grid.generators
    if len(ids := units.ids[units.minimum != 0]):
        notices.append(
            f"The minimum output of {listed(ids)} is ignored: any part of an offer may be taken."
        )
    if len(grid.renewables):
        notices.append(
            f"Renewable {listed(grid.renewables.ids)} is left out: only generators have offers."
        )
    return notices
