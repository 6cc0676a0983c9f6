"""Find prices within the zones' intervals that differ only where the network is congested.

Such prices exist exactly when the exchange is the best one. Which of the best exchanges it is makes
no difference to them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from tieline_coordinator.markets.coupling.coupling_tolerances import PRICE_ROUNDING
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_numerics.trade.link_prices import open_directions, price_ranges, settled_prices
from tieline_numerics.trade.refinement import LinearProgram, minimise
from tieline_protocol.arrays import Bools, Floats

_DEPENDENT = 1e-10
"""Threshold below which a singular value of the PTDFs, or an entry of a null vector, is zero."""
_TIE_BREAK = 1e-6
"""Weights that differ by this much choose the same among equally low prices in any unit."""


@dataclass(frozen=True, eq=False)
class Pricing:
    """One period's prices, by zone."""

    prices: Floats
    """The valid prices of least sum. A zone with no lowest takes its highest, or else infinity."""
    lowest: Floats
    highest: Floats
    """Each zone's own extremes, over all the prices that suit every order and the network."""

    @property
    def ranges(self) -> Floats:
        return np.array([self.lowest, self.highest])

    @staticmethod
    def containing(prices: Floats, lowest: Floats, highest: Floats) -> "Pricing":
        """Widen the ranges where rounding has left a finite price outside them."""
        known = np.where(np.isfinite(prices), prices, np.nan)
        return Pricing(prices, np.fmin(lowest, known), np.fmax(highest, known))


def price(
    exchanges: Exchanges, period: int, unknowns: Floats, rounding: float, low: Floats, high: Floats
) -> Pricing | None:
    """Return None if the exchange is not optimal. A limit within `rounding` MW is binding."""
    if (low > high).any():
        return None
    find = _over_any_network if (exchanges.network.area >= 0).any() else _over_links
    pricing = find(exchanges, period, unknowns, rounding, low, high)
    if pricing is None:
        wider = low - PRICE_ROUNDING * _finite_size(low), high + PRICE_ROUNDING * _finite_size(high)
        pricing = find(exchanges, period, unknowns, rounding, *wider)
    if pricing is None:
        return None
    prices = np.where(np.isfinite(pricing.prices), np.clip(pricing.prices, low, high), np.inf)
    return Pricing.containing(prices, *np.clip(pricing.ranges, low, high))


def _finite_size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _over_links(
    exchanges: Exchanges, period: int, unknowns: Floats, rounding: float, low: Floats, high: Floats
) -> Pricing | None:
    """Find the prices by comparisons alone, so that each is exactly that of some order."""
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
    binding = exchanges.margins(period, unknowns) <= rounding
    valid = ValidPrices.of(exchanges, period, binding, low, high)
    if (prices := valid.minimise(np.zeros(len(low)))) is None:
        return None
    ranges = ends = valid.ranges(prices)
    unsettled = ends[0] < ends[1]
    while (unsettled & np.isfinite(ends)).any():
        fixed, weights = next_to_fix(unsettled, ends)
        if (lowest := valid.minimise(weights)) is not None:
            prices = lowest
        valid = replace(
            valid, low=np.where(fixed, prices, valid.low), high=np.where(fixed, prices, valid.high)
        )
        ends = valid.ranges(prices)
        unsettled = ends[0] < ends[1]
    return Pricing(prices=np.where(unsettled, np.inf, prices), lowest=ranges[0], highest=ranges[1])


def next_to_fix(unsettled: Bools, ends: Floats) -> tuple[Bools, Floats]:
    """Return the prices to fix next, and the weights of the sum to minimise for them.

    Prices with a lower end go first. Fixing them may put an end to the ranges of others.
    """
    weights = 1 + _TIE_BREAK * np.sqrt(np.arange(unsettled.size)).reshape(unsettled.shape)
    if (falling := unsettled & np.isfinite(ends[0])).any():
        return falling, weights * falling
    rising = unsettled & np.isfinite(ends[1])
    return rising, -weights * rising


@dataclass(frozen=True, kw_only=True, eq=False)
class ValidPrices:
    """The zone prices from `low` to `high` that meet the coordination LP's dual conditions:
    conditions @ (prices, the balances' duals, the binding limits' shadow prices) = 0."""

    conditions: Floats
    min_duals: Floats
    """Lower bounds on the duals: minus infinity for a balance, and zero for a limit."""
    low: Floats
    high: Floats

    @staticmethod
    def of(
        exchanges: Exchanges, period: int, binding: Bools, low: Floats, high: Floats
    ) -> "ValidPrices":
        network, count = exchanges.network, len(exchanges.network.links.names)
        ptdf = network.elements.ptdf[exchanges.elements(period)]
        flows = np.vstack(
            [np.eye(count, exchanges.exports.shape[1]), np.pad(ptdf, ((0, 0), (count, 0)))]
        )
        at_upper, at_lower = binding
        rows = np.vstack([exchanges.exports, exchanges.balances, flows[at_upper], -flows[at_lower]])
        return ValidPrices(
            conditions=rows.T[np.r_[np.ones(count, np.bool_), network.area >= 0]],
            min_duals=np.r_[np.full(len(exchanges.balances), -np.inf), np.zeros(binding.sum())],
            low=low,
            high=high,
        )

    def minimise(self, weights: Floats) -> Floats | None:
        """Return the valid prices of least weighted sum, if any. The sum must be bounded below."""
        zeros = np.zeros(len(self.min_duals))
        program = LinearProgram(
            cost=np.r_[weights, zeros],
            matrix=sparse.csc_array(self.conditions),
            rhs=np.zeros(len(self.conditions)),
            lower=np.r_[self.low, self.min_duals],
            upper=np.r_[self.high, zeros + np.inf],
        )
        optimum = minimise(program)
        return None if optimum is None else optimum.x[: len(weights)]

    def ranges(self, prices: Floats) -> Floats:
        """Return each zone's lowest price, then its highest. `prices` must be valid."""
        ends = np.array([prices, prices])
        for zone in np.flatnonzero(self._movable()).tolist():
            for end, sign in zip(ends, (1, -1), strict=True):
                weights = sign * np.eye(len(prices))[zone]
                if self._unbounded(weights):
                    end[zone] = -sign * np.inf
                elif (extreme := self.minimise(weights)) is not None:
                    end[zone] = extreme[zone]
        return ends

    def _movable(self) -> Bools:
        """Mark the prices that the marginal orders leave open. Mostly none is, which saves LPs."""
        movable = self.low < self.high
        free = np.r_[movable, np.ones(len(self.min_duals), np.bool_)]
        directions = null_space(self.conditions[:, free], _DEPENDENT)[: movable.sum()]
        movable[movable] = np.abs(directions).max(axis=1, initial=0) > _DEPENDENT
        return movable

    def _unbounded(self, weights: Floats) -> bool:
        """Return whether one zone's weighted price can fall without end: by 1 along some ray."""
        if np.isfinite(np.where(weights > 0, self.low, self.high)[weights != 0]).all():
            return False
        directions = replace(
            self,
            low=np.where(weights > 0, -1.0, np.where(np.isfinite(self.low), 0.0, -np.inf)),
            high=np.where(weights < 0, 1.0, np.where(np.isfinite(self.high), 0.0, np.inf)),
        )
        direction = directions.minimise(weights)
        return direction is not None and bool(weights @ direction < -0.5)
