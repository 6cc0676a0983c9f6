"""Central market coupling with or without blocks: their selection, the exchanges, the prices."""

from dataclasses import replace

import numpy as np

from tieline.central.blocks.selection import BlockSelection, select_blocks
from tieline.central.welfare_lp import CentralMarkets, couple_centrally
from tieline_agents.data.block_orders import Blocks
from tieline_agents.market.block_choice import BlockChoice
from tieline_agents.market.block_market import AcceptedBlocks, joined_periods
from tieline_agents.market.national import OrderMarket
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.markets.coupling.blocks.days import cut_short, days_of
from tieline_coordinator.markets.coupling.blocks.prices import DayPrices, Objection, OptimalExchange
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupling_tolerances import (
    BLOCK_GAIN_ROUNDING,
    BLOCK_GAP,
    FINAL_SLACK,
    PRICE_CAP,
)
from tieline_coordinator.markets.coupling.exchanges import Exchanges, stalling
from tieline_coordinator.markets.coupling.pricing import Pricing
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.exchange_network import ExchangeNetwork


class CentralCoupling:
    def __init__(self, network: ExchangeNetwork, simple: list[OrderMarket], blocks: Blocks) -> None:
        self._network, self._simple, self._blocks = network, simple, blocks
        self.markets: CentralMarkets = simple
        """With the blocks that the answer accepts."""

    def solve(self, tolerance: float | None, seconds: float) -> Coupled:
        """Raises `Stop`, which holds a valid answer if the search was only cut short."""
        network, blocks = self._network, self._blocks
        if not len(blocks):
            return couple_centrally(network, self._simple)
        chosen = select_blocks(network, self._simple, blocks, tolerance or BLOCK_GAP, seconds)
        self.markets = [
            AcceptedBlocks(market, blocks.take(own), chosen.ratios[own]) if len(own) else market
            for zone, market in enumerate(self._simple)
            for own in [np.flatnonzero(blocks.terms.zone == zone)]
        ]
        answer = _priced(network, couple_centrally(network, self.markets), blocks, chosen)
        answer = replace(answer, bound=answer.bound + chosen.gap / network.hours.sum())
        if not chosen.finished:
            raise cut_short(answer, network.hours, "time limit")
        return answer


@stalling()
def _priced(
    network: ExchangeNetwork, answer: Coupled, blocks: Blocks, chosen: BlockSelection
) -> Coupled:
    """With prices that suit the accepted blocks too. Raises `Stop` if there are none."""
    assert answer.price_ranges is not None
    assert answer.rounding is not None
    prices, ranges, exchanges = answer.prices.copy(), answer.price_ranges.copy(), Exchanges(network)
    named = np.r_[blocks.terms.price, prices[np.isfinite(prices)], ranges[np.isfinite(ranges)]]
    cap = PRICE_CAP * (np.abs(named).max() or 1.0)
    day = days_of([joined_periods(blocks)])
    for first in np.unique(day[day >= 0]):
        periods = np.flatnonzero(day == first)
        rows = np.flatnonzero(chosen.accepted & (day[blocks.first_periods] == first))
        objections = _Objections(blocks.take(rows), chosen.ratios[rows], periods)
        alone = [
            Pricing(prices=prices[p], lowest=ranges[0, p], highest=ranges[1, p]) for p in periods
        ]
        optimum = OptimalExchange(
            periods=periods, unknowns=answer.unknowns[periods], rounding=answer.rounding[periods]
        )
        valid = DayPrices(exchanges, optimum, alone, cap, objections.to)
        if not valid.exist():
            where = f"from period {network.periods[first]}"
            raise Stop("stalled", f"Rounding has left no prices {where} that suit the blocks.")
        for period, own in zip(periods, valid.pricings(), strict=True):
            prices[period], ranges[:, period] = own.prices, (own.lowest, own.highest)
    return replace(answer, prices=prices, price_ranges=ranges)


class _Objections:
    """Price constraints that keep one day's accepted blocks from a loss, and at their ratios."""

    def __init__(self, blocks: Blocks, ratios: Floats, periods: Ints) -> None:
        self._blocks, self._ratios, self._choice = blocks, ratios, BlockChoice(blocks.terms)
        self._supply = blocks.supply[:, periods].toarray() * blocks.hours[periods]
        """MWh, by block and period."""

    def to(self, prices: Floats) -> list[Objection]:
        terms, value = self._blocks.terms, self._blocks.value
        gains = value + (self._supply * prices[:, terms.zone].T).sum(axis=1)
        preferred = self._choice.preferred(gains, np.ones(len(gains), bool), self._ratios)
        change, found = preferred - self._ratios, []
        for zone in np.unique(terms.zone[change != 0]).tolist():
            own = change * (terms.zone == zone)
            volumes, limit = own @ self._supply, float(-own @ value)
            money = np.abs(own) @ (np.abs(value) + np.abs(self._supply) @ np.abs(prices[:, zone]))
            slack = float(FINAL_SLACK * BLOCK_GAIN_ROUNDING * money)
            if own @ gains > slack:
                found.append(Objection(zone=zone, volumes=volumes, limit=limit, slack=slack))
        return found
