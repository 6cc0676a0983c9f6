"""Reads overlapping markets: from an offers table, or one for each zone of a grid."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.costs import production_costs
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import STEPS_NOTICE, Offers, stepped
from tieline_agents.data.overlapping import MarketOffers, OverlappingMarket
from tieline_agents.files.grid_tables.schemas import GENERATORS
from tieline_agents.files.market_tables.left_out import left_out
from tieline_agents.files.tables import Number, Schema, TableSet, Text
from tieline_agents.files.tables.ids import positions_in, respelt
from tieline_protocol.arrays import Floats
from tieline_protocol.text import listed

OFFERS = Schema(
    "offers",
    (Text("market"), Text("generator"), Number("quantity", negative=False), Number("price")),
)
_UNLIMITED = 100.0
"""Times the whole load: an offer or a bid this large stands for "as much as you like"."""
_TYPED_ROUNDING = 1e-4
"""Of a capacity. Lets three offers of 66.67 MW stand for thirds of 200 MW."""
_LEAST_PART = 1e-300
"""In place of a part of zero, which would turn an unlimited quantity into NaN."""


def read_markets(
    grid: Grid, tables: TableSet | None, notices: list[str]
) -> list[OverlappingMarket]:
    """A market serves the loads of the zone whose name it has."""
    if tables is None or "offers" not in tables:
        return _equal_parts(grid, notices)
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
        np.r_[offered > units.capacity * (1 + _TYPED_ROUNDING), False][unit],
        "generator",
        "offers more than its capacity to all markets together. Lower its quantities.",
    )
    tables.check()
    notices += [*tables.notices, *left_out(tables, table, OFFERS), *_not_offered(grid)]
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
            name=zone, offers=offers.take(market[running] == zone), demand=_demand(grid, zone)
        )
        for zone in grid.zones
    ]


def _not_offered(grid: Grid) -> list[str]:
    """What the grid's tables say of its plants, and an offers table cannot."""
    notices, units = [], grid.generators
    if len(bound := units.ids[units.minimum != 0]):
        notices.append(
            f"The minimum output of {listed(bound)} is ignored: any part of an offer may be taken."
        )
    if len(grid.renewables):
        notices.append(
            f"Renewable {listed(grid.renewables.ids)} is left out: only generators have offers."
        )
    return notices


def local_markets(grid: Grid) -> list[OverlappingMarket]:
    """Each zone's market, with all the capacity in that zone and none elsewhere."""
    offers, fixed = _whole_offers(grid)
    zone_of = grid.buses.zone
    return [
        OverlappingMarket(
            name=zone,
            offers=offers.take(zone_of[offers.bus] == zone),
            demand=_demand(grid, zone),
            fixed_cost=float(fixed[zone_of[grid.generators.bus] == zone].sum()),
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
    # What a market must take comes in offers of its own. The others are its to take or leave.
    firm = np.where(offers.quantity == offers.minimum, offers.minimum, 0)
    if (parts * _counted(offers, grid) < loads - by_load * firm.sum()).any():
        parts = by_load
        notices.append("Equal parts would leave a market short, so capacity is offered by load.")
    return [
        OverlappingMarket(
            name=zone,
            offers=replace(
                offers,
                minimum=must * firm + part * (offers.minimum - firm),
                quantity=must * firm + (part or _LEAST_PART) * (offers.quantity - firm),
            ),
            demand=demand,
            fixed_cost=float(must * fixed.sum()),
        )
        for zone, demand, must, part in zip(grid.zones, demands, by_load, parts, strict=True)
    ]


def _counted(offers: MarketOffers, grid: Grid) -> float:
    """The MW above minimum output, without unlimited offers that the merit order does not reach.

    Such a backstop would cover any market, and so change how everything else is offered.
    """
    flexible = offers.quantity > offers.minimum
    order = np.argsort(offers.price[flexible], kind="stable")
    mw = offers.quantity[flexible][order]
    need = grid.loads.demand.sum() - offers.quantity[~flexible].sum()
    reached = np.r_[0, np.cumsum(mw)][:-1] < need
    return float(mw[reached | (mw < _unlimited(grid))].sum())


def _unlimited(grid: Grid) -> float:
    return _UNLIMITED * float(np.abs(grid.loads.demand).sum()) or np.inf


def _whole_offers(grid: Grid) -> tuple[MarketOffers, Floats]:
    """Each minimum output at no price, then the steps above; and each generator's cost at its
    minimum. Renewables offer their expected output.

    An unlimited bid has a minimum such as -1e9. Its steps count from zero instead, and run down.
    """
    grid, scenarios = stepped(grid), grid.scenarios
    grid = replace(
        grid,
        renewables=replace(grid.renewables, capacity=scenarios.probability @ scenarios.available),
    )
    steps, names = Offers.of(grid), np.r_[grid.generators.ids, grid.renewables.ids]
    capacity = np.r_[grid.generators.capacity, grid.renewables.capacity]
    bids = steps.minimum <= -_unlimited(grid)
    origin = np.where(bids, np.minimum(capacity, 0), steps.minimum)
    below = np.clip(origin[steps.producer] - steps.start, 0, steps.width)
    must = np.flatnonzero(origin)
    producer = np.r_[must, steps.producer]
    offers = MarketOffers(
        generator=names[producer],
        bus=steps.bus[producer],
        minimum=np.r_[origin[must], 0 - below],
        quantity=np.r_[origin[must], steps.width - below],
        price=np.r_[np.zeros(len(must)), steps.price],
        priority=producer + 1.0,
    )
    return offers, production_costs(grid, origin[: len(grid.generators)])


def _demand(grid: Grid, zone: str) -> Floats:
    return np.where(grid.buses.zone == zone, grid.at_buses(grid.loads.bus, grid.loads.demand), 0)
