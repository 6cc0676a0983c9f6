"""The pricing step: the prices within the zones' intervals that only full limits set apart.

Such prices exist exactly when the exchange is the best one. Which of the best exchanges it is makes
no difference to them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from tieline_coordinator.markets.coupling.coupling_tolerances import (
    DEPENDENT,
    PRICE_ROUNDING,
    TIE_BREAK,
)
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_numerics.trade.link_prices import open_directions, price_ranges, settled_prices
from tieline_numerics.trade.refinement import LinearProgram, minimise
from tieline_protocol.arrays import Bools, Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Pricing:
    """Each array is by zone."""

    prices: Floats
    """The lowest, in sum. A zone with none takes its highest, and one with neither infinity."""
    lowest: Floats
    highest: Floats
    """Each zone's own extremes, over all the prices that suit every order and the network."""


def price(
    exchanges: Exchanges, period: int, unknowns: Floats, rounding: float, low: Floats, high: Floats
) -> Pricing | None:
    """None if the exchange is not the best. A limit with `rounding` MW of room is full."""
    if (low > high).any():
        return None
    step = _over_any_network if (exchanges.network.area >= 0).any() else _over_links
    found = step(exchanges, period, unknowns, rounding, low, high)
    if found is None:
        wider = low - PRICE_ROUNDING * _finite_size(low), high + PRICE_ROUNDING * _finite_size(high)
        found = step(exchanges, period, unknowns, rounding, *wider)
    if found is None:
        return None
    prices = np.where(np.isfinite(found.prices), np.clip(found.prices, low, high), np.inf)
    known = np.where(np.isfinite(prices), prices, np.nan)
    return Pricing(
        prices=prices,
        lowest=np.fmin(np.clip(found.lowest, low, high), known),
        highest=np.fmax(np.clip(found.highest, low, high), known),
    )


def _finite_size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _over_links(
    exchanges: Exchanges, period: int, unknowns: Floats, rounding: float, low: Floats, high: Floats
) -> Pricing | None:
    """Comparisons are enough here, so every price is exactly that of some order."""
    links = exchanges.network.links
    flows = unknowns[np.newaxis, : len(links.names)]
    is_open = open_directions(links, np.array([period]), flows, np.array([rounding]))
    lowest, highest = price_ranges(links, is_open, low[np.newaxis], high[np.newaxis])
    if (lowest > highest).any():
        return None
    prices = settled_prices(links, is_open, lowest, highest)
    return Pricing(prices=prices[0], lowest=lowest[0], highest=highest[0])


def _over_any_network(
    exchanges: Exchanges, period: int, unknowns: Floats, rounding: float, low: Floats, high: Floats
) -> Pricing | None:
    full = exchanges.room(period, unknowns) <= rounding
    valid = ValidPrices.of(exchanges, period, full, low, high)
    if (prices := valid.least(np.zeros(len(low)))) is None:
        return None
    first = ends = valid.ranges(prices)
    # Fixing some prices may give an end to the range of others, so this goes in turns.
    unsettled = ends[0] < ends[1]
    while (unsettled & np.isfinite(ends)).any():
        falling = unsettled & np.isfinite(ends[0])
        turn = falling if falling.any() else unsettled & np.isfinite(ends[1])
        weights = 1 + TIE_BREAK * np.sqrt(np.arange(len(low)))
        found = valid.least(weights * turn * (1 if falling.any() else -1))
        prices = prices if found is None else found
        valid = replace(
            valid, low=np.where(turn, prices, valid.low), high=np.where(turn, prices, valid.high)
        )
        ends = valid.ranges(prices)
        unsettled = ends[0] < ends[1]
    return Pricing(prices=np.where(unsettled, np.inf, prices), lowest=first[0], highest=first[1])


@dataclass(frozen=True, kw_only=True, eq=False)
class ValidPrices:
    """Zone prices from `low` to `high`, whose pull on each unknown is held by the balances and by
    the full limits: conditions @ (prices, balances' duals, limits' shadow prices) = 0."""

    conditions: Floats
    least_duals: Floats
    """Minus infinity for a balance, and zero for a limit."""
    low: Floats
    high: Floats

    @staticmethod
    def of(
        exchanges: Exchanges, period: int, full: Bools, low: Floats, high: Floats
    ) -> "ValidPrices":
        network, count = exchanges.network, len(exchanges.network.links.names)
        ptdf = network.elements.ptdf[exchanges.elements(period)]
        flows = np.vstack(
            [np.eye(count, exchanges.exports.shape[1]), np.pad(ptdf, ((0, 0), (count, 0)))]
        )
        held = np.vstack([exchanges.exports, exchanges.balances, flows[full[0]], -flows[full[1]]])
        return ValidPrices(
            conditions=held.T[np.r_[np.ones(count, np.bool_), network.area >= 0]],
            least_duals=np.r_[np.full(len(exchanges.balances), -np.inf), np.zeros(full.sum())],
            low=low,
            high=high,
        )

    def least(self, weights: Floats) -> Floats | None:
        """The prices with the least weighted sum, which must have one. None if there are none."""
        none = np.zeros(len(self.least_duals))
        found = minimise(
            LinearProgram(
                cost=np.r_[weights, none],
                matrix=sparse.csc_array(self.conditions),
                rhs=np.zeros(len(self.conditions)),
                lower=np.r_[self.low, self.least_duals],
                upper=np.r_[self.high, none + np.inf],
            )
        )
        return None if found is None else found.x[: len(weights)]

    def ranges(self, prices: Floats) -> Floats:
        """Each zone's lowest price, and then its highest. `prices` are valid ones."""
        ends = np.array([prices, prices])
        for zone in np.flatnonzero(self._movable()).tolist():
            for end, sign in zip(ends, (1, -1), strict=True):
                weights = sign * np.eye(len(prices))[zone]
                if self._endless(weights):
                    end[zone] = -sign * np.inf
                elif (found := self.least(weights)) is not None:
                    end[zone] = found[zone]
        return ends

    def _movable(self) -> Bools:
        """The prices that the marginal orders leave open. Mostly none, which saves all the LPs."""
        movable = self.low < self.high
        free = np.r_[movable, np.ones(len(self.least_duals), np.bool_)]
        directions = null_space(self.conditions[:, free], DEPENDENT)[: movable.sum()]
        movable[movable] = np.abs(directions).max(axis=1, initial=0) > DEPENDENT
        return movable

    def _endless(self, weights: Floats) -> bool:
        """Whether one zone's weighted price falls without end: along some direction, by 1."""
        if np.isfinite(np.where(weights > 0, self.low, self.high)[weights != 0]).all():
            return False
        directions = replace(
            self,
            low=np.where(weights > 0, -1.0, np.where(np.isfinite(self.low), 0.0, -np.inf)),
            high=np.where(weights < 0, 1.0, np.where(np.isfinite(self.high), 0.0, np.inf)),
        )
        direction = directions.least(weights)
        return direction is not None and bool(weights @ direction < -0.5)
