"""Make overlapping markets from the generators of a grid that has no offers table."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.costs import production_costs
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import STEPS_NOTICE, Offers, with_cost_steps
from tieline_agents.data.overlapping_market import MarketOffers, OverlappingMarket
from tieline_protocol.arrays import Floats

_UNLIMITED = 100.0
"""An offer or a bid of this many times the whole load counts as unlimited."""
_MIN_SHARE = 1e-300
"""Stand-in for a share of zero, which would turn an unlimited quantity into NaN."""


def local_markets(grid: Grid) -> list[OverlappingMarket]:
    """Return each zone's market, with all the capacity in that zone and none elsewhere."""
    offers, fixed = _whole_offers(grid)
    zone_of = grid.buses.zone
    return [
        OverlappingMarket(
            name=zone,
            offers=offers.take(zone_of[offers.bus] == zone),
            demand=zone_demand(grid, zone),
            fixed_cost=float(fixed[zone_of[grid.generators.bus] == zone].sum()),
        )
        for zone in grid.zones
    ]


def equal_parts(grid: Grid, notices: list[str]) -> list[OverlappingMarket]:
    """Return a market for each zone, to which every generator offers a part of its capacity.

    Minimum output is shared in proportion to load, since a small market could not take an equal
    part of it. The capacity above is offered in equal parts, if that covers every market.
    """
    offers, fixed = _whole_offers(grid)
    if grid.generators.cost_quadratic.any():
        notices.append(STEPS_NOTICE)
    demands = [zone_demand(grid, zone) for zone in grid.zones]
    loads = np.array([demand.sum() for demand in demands])
    parts = np.full(len(loads), 1 / len(loads))
    by_load = np.maximum(loads, 0) / np.maximum(loads, 0).sum() if (loads > 0).any() else parts
    # Must-run output is in separate offers, whose minimum is their quantity.
    firm = np.where(offers.quantity == offers.minimum, offers.minimum, 0)
    if (parts * _covering_capacity(offers, grid) < loads - by_load * firm.sum()).any():
        parts = by_load
        notices.append("Equal parts would leave a market short, so capacity is offered by load.")
    return [
        OverlappingMarket(
            name=zone,
            offers=replace(
                offers,
                minimum=load_share * firm + part * (offers.minimum - firm),
                quantity=load_share * firm + (part or _MIN_SHARE) * (offers.quantity - firm),
            ),
            demand=demand,
            fixed_cost=float(load_share * fixed.sum()),
        )
        for zone, demand, load_share, part in zip(grid.zones, demands, by_load, parts, strict=True)
    ]


def _covering_capacity(offers: MarketOffers, grid: Grid) -> float:
    """Return the MW above minimum output, without unlimited offers that the load does not need.

    Such a backstop would cover any market, and so change how everything else is offered.
    """
    flexible = offers.quantity > offers.minimum
    order = np.argsort(offers.price[flexible], kind="stable")
    mw = offers.quantity[flexible][order]
    need = grid.loads.demand.sum() - offers.quantity[~flexible].sum()
    reached = np.r_[0, np.cumsum(mw)][:-1] < need
    return float(mw[reached | (mw < _unlimited_mw(grid))].sum())


def _unlimited_mw(grid: Grid) -> float:
    return _UNLIMITED * float(np.abs(grid.loads.demand).sum()) or np.inf


def _whole_offers(grid: Grid) -> tuple[MarketOffers, Floats]:
    """Return the offers of all capacity, and each generator's cost at its minimum output.

    Minimum output is offered at no price, and the rest in steps. Renewables offer their expected
    output. An unlimited bid has a minimum such as -1e9, so its steps count down from zero instead.
    """
    renewables = replace(grid.renewables, capacity=grid.scenarios.expected)
    grid = replace(with_cost_steps(grid), renewables=renewables)
    steps, names = Offers.of(grid), np.r_[grid.generators.ids, grid.renewables.ids]
    capacity = np.r_[grid.generators.capacity, grid.renewables.capacity]
    unlimited_bid = steps.minimum <= -_unlimited_mw(grid)
    origin = np.where(unlimited_bid, np.minimum(capacity, 0), steps.minimum)
    below = np.clip(origin[steps.producer] - steps.start, 0, steps.width)
    must_run = np.flatnonzero(origin)
    producer = np.r_[must_run, steps.producer]
    offers = MarketOffers(
        generator=names[producer],
        bus=steps.bus[producer],
        minimum=np.r_[origin[must_run], 0 - below],
        quantity=np.r_[origin[must_run], steps.width - below],
        price=np.r_[np.zeros(len(must_run)), steps.price],
        priority=producer + 1.0,
    )
    return offers, production_costs(grid, origin[: len(grid.generators)])


def zone_demand(grid: Grid, zone: str) -> Floats:
    """Return the zone's demand in MW at every bus of the grid, which is zero outside the zone."""
    return np.where(grid.buses.zone == zone, grid.at_buses(grid.loads.bus, grid.loads.demand), 0)
