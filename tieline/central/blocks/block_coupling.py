"""Central market coupling with or without blocks: their selection, the exchanges, the prices."""

from dataclasses import replace

import numpy as np

from tieline.central.blocks.selection import BlockSelection, select_blocks
from tieline.central.welfare_lp import CentralMarkets, couple_centrally
from tieline_agents.data.block_orders import Blocks
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.market.block_choice import BlockChoice
from tieline_agents.market.block_market import AcceptedBlocks, joined_periods
from tieline_agents.market.national import OrderMarket
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.markets.coupling.blocks.days import cut_short, days_of
from tieline_coordinator.markets.coupling.blocks.prices import (
    DayPrices,
    FindViolated,
    PriceConstraint,
)
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupling_tolerances import (
    BLOCK_GAIN_ROUNDING,
    BLOCK_GAP,
    FINAL_SLACK,
    PRICE_CAP,
)
from tieline_coordinator.markets.coupling.exchanges import Exchanges, stall_on_solver_error
from tieline_coordinator.markets.coupling.pricing import Pricing
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.exchange_network import ExchangeNetwork


class CentralCoupling:
    def __init__(self, network: ExchangeNetwork, simple: list[OrderMarket], blocks: Blocks) -> None:
        self._network, self._simple, self._blocks = network, simple, blocks
        self._markets: CentralMarkets = simple
        """The markets, which `solve` gives their accepted blocks."""

    def solve(self, tolerance: float | None, seconds: float) -> Coupled:
        """Return the optimum, or raise `Stop`. It holds a valid answer if one was found in time."""
        network, simple, blocks = self._network, self._simple, self._blocks
        if not len(blocks):
            return couple_centrally(network, simple)
        chosen = select_blocks(network, simple, blocks, tolerance or BLOCK_GAP, seconds)
        self._markets = markets = list[OrderMarket | AcceptedBlocks](simple)
        for zone in np.unique(blocks.terms.zone).tolist():
            rows = np.flatnonzero(blocks.terms.zone == zone)
            markets[zone] = AcceptedBlocks(simple[zone], blocks.take(rows), chosen.ratios[rows])
        answer = _priced(network, couple_centrally(network, self._markets), blocks, chosen)
        answer = replace(answer, bound=answer.bound + chosen.gap / network.hours.sum())
        if not chosen.finished:
            raise cut_short(answer, network.hours, "time limit")
        return answer

    def settle(self, answer: Coupled) -> list[dict[str, Columns]]:
        """Return each market's order and block tables for the answer that `solve` found."""
        assert answer.rounding is not None
        prices = np.where(np.isfinite(answer.prices), answer.prices, np.nan)
        return [
            market.settle(answer.exports[:, zone], prices[:, zone], answer.rounding)
            for zone, market in enumerate(self._markets)
        ]


@stall_on_solver_error()
def _priced(
    network: ExchangeNetwork, answer: Coupled, blocks: Blocks, chosen: BlockSelection
) -> Coupled:
    """Return the answer with prices that suit the accepted blocks too, or raise `Stop`."""
    assert answer.price_ranges is not None
    assert answer.rounding is not None
    prices, ranges, exchanges = answer.prices.copy(), answer.price_ranges.copy(), Exchanges(network)
    named = np.r_[blocks.terms.price, prices[np.isfinite(prices)], ranges[np.isfinite(ranges)]]
    cap = PRICE_CAP * (np.abs(named).max() or 1.0)
    day = days_of([joined_periods(blocks)])
    for first in np.unique(day[day >= 0]):
        periods = np.flatnonzero(day == first)
        rows = np.flatnonzero(chosen.accepted & (day[blocks.first_periods] == first))
        find_violated = _price_constraints(blocks.take(rows), chosen.ratios[rows], periods)
        alone = [Pricing(prices[period], *ranges[:, period]) for period in periods]
        unknowns, rounding = answer.unknowns[periods], answer.rounding[periods]
        valid = DayPrices(exchanges, periods, unknowns, rounding, alone, cap, find_violated)
        if not valid.exist():
            where = f"from period {network.periods[first]}"
            raise Stop("stalled", f"Rounding has left no prices {where} that suit the blocks.")
        for period, pricing in zip(periods, valid.pricings(), strict=True):
            prices[period], ranges[:, period] = pricing.prices, pricing.ranges
    return replace(answer, prices=prices, price_ranges=ranges)


def _price_constraints(blocks: Blocks, ratios: Floats, periods: Ints) -> FindViolated:
    """Return a check that prices leave the accepted blocks no loss, and no better ratios."""
    zones, value, choice = blocks.terms.zone, blocks.value, BlockChoice(blocks.terms)
    energy = blocks.supply[:, periods].toarray() * blocks.hours[periods]  # MWh by block and period.

    def find_violated(prices: Floats) -> list[PriceConstraint]:
        gains = value + (energy * prices[:, zones].T).sum(axis=1)
        changes = choice.preferred(gains, np.ones(len(gains), bool), ratios) - ratios
        violated = []
        for zone in np.unique(zones[changes != 0]).tolist():
            change = changes * (zones == zone)
            volumes, limit = change @ energy, float(-change @ value)
            money = np.abs(change) @ (np.abs(value) + np.abs(energy) @ np.abs(prices[:, zone]))
            slack = float(FINAL_SLACK * BLOCK_GAIN_ROUNDING * money)
            if change @ gains > slack:
                violated.append(
                    PriceConstraint(zone=zone, volumes=volumes, limit=limit, slack=slack)
                )
        return violated

    return find_violated
