"""Reads overlapping markets: from an offers table, or one for each zone of a grid."""

from dataclasses import replace

import numpy as np

from tieline_agents.costs import production_costs
from tieline_agents.grid import Grid
from tieline_agents.market.overlapping import MarketOffers, OverlappingMarket
from tieline_agents.offers import STEPS_NOTICE, Offers, stepped
from tieline_agents.tables import Number, Schema, TableSet, Text
from tieline_agents.tables.grid_schemas import GENERATORS
from tieline_agents.tables.table import positions_in
from tieline_protocol.arrays import Floats

OFFERS = Schema(
    "offers",
    (Text("market"), Text("generator"), Number("quantity", negative=False), Number("price")),
)


def read_markets(
    grid: Grid, tables: TableSet | None, notices: list[str]
) -> list[OverlappingMarket]:
    """A market serves the loads of the zone whose name it has."""
    if tables is None or "offers" not in tables:
        return _equal_parts(grid, notices)
    table, units = tables.read(OFFERS), grid.generators
    table.refer("generator", tables.read(GENERATORS), "generator")
    market, quantity = table.text("market"), table.numbers("quantity")
    known = ", ".join(grid.zones[:10])
    table.reject(
        ~np.isin(market, ["", *grid.zones]), "market", f"is not a zone. The zones are {known}."
    )
    unit = positions_in(units.ids, table.text("generator"))
    running = unit >= 0
    offered = np.bincount(unit[running], quantity[running], len(units))
    table.reject(
        np.r_[offered > units.capacity * (1 + 1e-4), False][unit],
        "generator",
        "offers more than its capacity to all markets together. Lower its quantities.",
    )
    tables.check()
    unit = unit[running]
    offers = MarketOffers(
        units.ids[unit],
        units.bus[unit],
        np.zeros(len(unit)),
        quantity[running],
        table.numbers("price")[running],
        np.asarray(unit + 1, np.float64),
    )
    return [
        OverlappingMarket(zone, offers.take(market[running] == zone), _demand(grid, zone))
        for zone in grid.zones
    ]


def local_markets(grid: Grid) -> list[OverlappingMarket]:
    """Each zone's market, with all the capacity in that zone and none elsewhere."""
    offers, fixed = _whole_offers(grid)
    zone_of = grid.buses.zone
    return [
        OverlappingMarket(
            zone,
            offers.take(zone_of[offers.bus] == zone),
            _demand(grid, zone),
            float(fixed[zone_of[grid.generators.bus] == zone].sum()),
        )
        for zone in grid.zones
    ]


def _equal_parts(grid: Grid, notices: list[str]) -> list[OverlappingMarket]:
    """Minimum output is shared in proportion to load, since a small market could not take an equal
    part of it. The capacity above is offered in equal parts, if that covers every market."""
    offers, fixed = _whole_offers(grid)
    if grid.generators.cost_quadratic.any():
        notices.append(STEPS_NOTICE)
    demands = [_demand(grid, zone) for zone in grid.zones]
    loads = np.array([demand.sum() for demand in demands])
    parts = np.full(len(loads), 1 / len(loads))
    by_load = np.maximum(loads, 0) / np.maximum(loads, 0).sum() if (loads > 0).any() else parts
    above = offers.quantity - offers.minimum
    if (parts * above.sum() < loads - by_load * offers.minimum.sum()).any():
        parts = by_load
        notices.append("Equal parts would leave a market short, so capacity is offered by load.")
    return [
        OverlappingMarket(
            zone,
            replace(
                offers,
                minimum=must * offers.minimum,
                quantity=must * offers.minimum + (part or 1e-300) * above,
            ),
            demand,
            float(must * fixed.sum()),
        )
        for zone, demand, must, part in zip(grid.zones, demands, by_load, parts, strict=True)
    ]


def _whole_offers(grid: Grid) -> tuple[MarketOffers, Floats]:
    """Each minimum output at no price, then the steps above; and each generator's cost at its
    minimum. Renewables offer their expected output."""
    grid, scenarios = stepped(grid), grid.scenarios
    grid = replace(
        grid,
        renewables=replace(grid.renewables, capacity=scenarios.probability @ scenarios.available),
    )
    steps, names = Offers.of(grid), np.r_[grid.generators.ids, grid.renewables.ids]
    must = np.flatnonzero(steps.minimum)
    producer, none = np.r_[must, steps.producer], 0 * steps.price
    offers = MarketOffers(
        names[producer],
        steps.bus[producer],
        np.r_[steps.minimum[must], none],
        np.r_[steps.minimum[must], steps.width],
        np.r_[np.zeros(len(must)), steps.price],
        producer + 1.0,
    )
    return offers, production_costs(grid, grid.generators.minimum)


def _demand(grid: Grid, zone: str) -> Floats:
    return np.where(grid.buses.zone == zone, grid.at_buses(grid.loads.bus, grid.loads.demand), 0)
