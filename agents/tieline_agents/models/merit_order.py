"""Two ways to say that the day-ahead schedule is what a market would clear under some ATCs.

Every bound comes from the data. No price need lie outside the offers' range, and no offer or flow
need exceed the market's volume.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import Offers
from tieline_agents.models.algebra import Block, constraints, grouped, pyo, variables
from tieline_protocol.border import Border
from tieline_protocol.messages.sequential import MarketRange


def add_fill_order(model: Block, grid: Grid, border: Border, extent: MarketRange) -> None:
    """Make each zone's price an offer price, and let power flow only to equal or higher prices."""
    market, offers = model.day_ahead, Offers.of(grid)
    levels, level = np.unique(offers.price, return_inverse=True)
    count = max(len(levels) - 1, 0)
    market.above = _binaries(len(border.zones) * count)
    market.forward = _binaries(len(border.links))

    def reaches(zone: str, k: int) -> Any:
        """Return an expression that is 1 if the zone's price is at least level k, and else 0."""
        if not 0 < k <= count:
            return int(k == 0)
        return market.above[border.zones.index(zone) * count + k - 1]

    def offer_rules() -> Iterator[Any]:
        width = _add_accepted(market, offers, extent)
        for k, zone in enumerate(_zone_of_offer(grid, offers)):
            yield market.accepted[k] <= width[k] * reaches(zone, level[k])
            yield market.accepted[k] >= width[k] * reaches(zone, level[k] + 1)

    def link_rules() -> Iterator[Any]:
        for link, (first, second) in enumerate(border.links):
            forward = market.forward[link]
            yield market.flow[link] <= extent.volume * forward
            yield market.flow[link] >= extent.volume * (forward - 1)
            for k in range(1, count + 1):
                yield reaches(first, k) - reaches(second, k) <= 1 - forward
                yield reaches(second, k) - reaches(first, k) <= forward

    market.offer_rules = constraints(offer_rules())
    market.link_rules = constraints(link_rules())
    market.levels_in_order = constraints(
        reaches(zone, k + 1) <= reaches(zone, k) for zone in border.zones for k in range(1, count)
    )


def add_kkt_conditions(
    model: Block, grid: Grid, border: Border, extent: MarketRange, zones: tuple[str, ...]
) -> None:
    """Add the thesis' KKT conditions (2.5) to (2.7) for `zones`.

    They are written in prices, which are minus its multipliers. Its (2.5c) has the wrong sign.
    """
    market, offers, links = model.day_ahead, Offers.of(grid), np.ones(len(border.links))
    low, high, volume = extent.lowest_price, extent.highest_price, extent.volume
    market.price = variables(np.full(len(zones), low), np.full(len(zones), high), price=True)
    market.link_price = variables(low * links, high * links, price=True)
    market.atc = variables(0 * links, volume * links)
    width = _add_accepted(market, offers, extent)

    # Each is a quantity's profit per MW, its distances to its two limits, and their largest sum.
    quantities = []
    for k, zone in enumerate(_zone_of_offer(grid, offers)):
        profit = market.price[zones.index(zone)] - float(offers.price[k])
        quantities.append((profit, market.accepted[k], width[k] - market.accepted[k], width[k]))
    for z, ends in enumerate(map(border.link_ends, zones)):
        for link, sign in zip(ends.rows.tolist(), ends.sign.tolist(), strict=True):
            export, atc = sign * market.flow[link], market.atc[link]
            profit = market.link_price[link] - market.price[z]
            quantities.append((profit, atc + export, atc - export, 2 * volume))

    size = 2 * len(quantities)
    market.multiplier = variables(np.zeros(size), np.full(size, high - low), price=True)
    market.at_limit = _binaries(size)

    def conditions() -> Iterator[Any]:
        """Yield stationarity, and complementarity for each limit by a binary and two big Ms."""
        for k, (profit, *distances, span) in enumerate(quantities):
            yield profit + market.multiplier[2 * k] - market.multiplier[2 * k + 1], 0.0
            for j, distance in enumerate(distances, 2 * k):
                yield distance >= 0
                yield distance <= span * (1 - market.at_limit[j])
                yield market.multiplier[j] <= (high - low) * market.at_limit[j]

    market.conditions = constraints(conditions())


def _add_accepted(market: Block, offers: Offers, extent: MarketRange) -> list[float]:
    """Add the accepted part of each offer, and return the widths in MW, made finite."""
    # An offer that is cut short must never be full, or it would let the price rise past it.
    width = np.minimum(offers.width, 1.01 * extent.volume or 1.0)
    market.accepted = variables(np.zeros(len(width)), width)
    outputs = [*market.output.values(), *market.renewable.values()]
    market.offers_make_output = constraints(
        (outputs[p] - pyo.quicksum(market.accepted[k] for k in rows), offers.minimum[p].item())
        for p, rows in enumerate(grouped(offers.producer, len(outputs)))
    )
    return list(width.tolist())


def _zone_of_offer(grid: Grid, offers: Offers) -> list[str]:
    return list(grid.buses.zone[offers.bus[offers.producer]].tolist())


def _binaries(count: int) -> Any:
    return variables(np.zeros(count), np.ones(count), binary=True)
