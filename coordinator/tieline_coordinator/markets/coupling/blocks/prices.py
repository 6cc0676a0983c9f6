"""Prices over a whole day that suit the simple orders, the network and the accepted blocks.

A market objects to prices at which a block loses more than its accepted descendants gain, or at
which its accepted blocks would gain by other ratios that their minimums, parents and groups allow.
Each objection is a linear limit on its prices.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_coordinator.markets.coupling.coupling_tolerances import TIE_BREAK
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_coordinator.markets.coupling.pricing import Pricing, ValidPrices
from tieline_numerics.trade.refinement import LinearProgram, minimise
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError

_ENDLESS = 1 / 32
"""Of the price cap. A range that only the cap ends reaches beyond this."""
_NARROW = 1e-7
"""Of a price. A narrower range is the rounding on a linear order, and is not worth refining."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Objection:
    """volumes . the zone's prices <= limit"""

    zone: int
    volumes: Floats
    """MWh, by period."""
    limit: float
    slack: float
    """By how much rounding may make it seem to fail."""


Objections = Callable[[Floats], list[Objection]]
"""To prices by period and zone. Each fails by more than its slack."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalExchange:
    """It has a row for each period."""

    periods: Ints
    unknowns: Floats
    rounding: Floats


class DayPrices:
    """Only the periods in which the simple orders leave some price open are in its LP."""

    def __init__(
        self,
        exchanges: Exchanges,
        optimum: OptimalExchange,
        alone: list[Pricing],
        cap: float,
        ask: Objections,
    ) -> None:
        """`alone` are the periods' prices without regard to the blocks."""
        self._cap, self._ask = cap, ask
        self._ends = np.array([[own.lowest, own.highest] for own in alone]).transpose(1, 0, 2)
        self._start = np.array([np.where(np.isfinite(own.prices), own.prices, 0) for own in alone])
        self._open = np.flatnonzero((self._ends[0] < self._ends[1]).any(axis=1))
        self._objections: list[Objection] = []
        self._slack = 0.0
        """The share of their slack that the objections get. They get none until they conflict."""
        parts = []
        for row in self._open.tolist():
            period = optimum.periods[row]
            full = exchanges.room(period, optimum.unknowns[row]) <= optimum.rounding[row]
            parts.append(ValidPrices.of(exchanges, period, full, *self._ends[:, row]))
        zones, empty = self._start.shape[1], [np.empty((0, 0))]
        self._on_prices = sparse.block_diag([own.conditions[:, :zones] for own in parts] or empty)
        self._on_duals = sparse.block_diag([own.conditions[:, zones:] for own in parts] or empty)
        self._least_duals = np.concatenate([np.empty(0), *(own.least_duals for own in parts)])

    def exist(self) -> bool:
        """It must have said so before the prices are asked for."""
        if objections := self._ask(self._start):
            self._objections += objections
            if (found := self._least(np.zeros(self._start.shape), self._ends)) is None:
                return False
            self._start = found
        return True

    def any_valid(self) -> list[Pricing]:
        """They are given as their own ranges."""
        return [Pricing(prices=own, lowest=own, highest=own) for own in self._start]

    def pricings(self) -> list[Pricing]:
        """By the rule of `Pricing`, over the whole day."""
        prices = self._start
        limits = self._ends.copy()
        first = ends = self._ranges(limits, prices)
        unsettled = self._ends[0] < self._ends[1]
        weights = 1 + TIE_BREAK * np.sqrt(np.arange(prices.size)).reshape(prices.shape)
        # Fixing some prices may give an end to the range of others, so this goes in turns.
        while (unsettled & np.isfinite(ends)).any():
            falling = unsettled & np.isfinite(ends[0])
            turn = falling if falling.any() else unsettled & np.isfinite(ends[1])
            found = self._least(weights * turn * (1 if falling.any() else -1), limits)
            prices = prices if found is None else found
            limits[:, turn], unsettled = prices[turn], unsettled & ~turn
            ends = self._ranges(limits, prices)
        prices = np.where(unsettled & ~self._needed(), np.inf, prices)
        known = np.where(np.isfinite(prices), prices, np.nan)
        rows = zip(prices, np.fmin(first[0], known), np.fmax(first[1], known), strict=True)
        return [Pricing(prices=own, lowest=low, highest=high) for own, low, high in rows]

    def _needed(self) -> Bools:
        """The prices on which some block's gain depends."""
        needed = np.zeros(self._start.shape, np.bool_)
        for own in self._objections:
            needed[:, own.zone] |= np.abs(own.volumes) > 1e-9 * np.abs(own.volumes).max()
        return needed

    def _ranges(self, limits: Floats, prices: Floats) -> Floats:
        """Each price's lowest, and then its highest. `prices` are valid ones."""
        ends, reached = limits.copy(), np.array([prices, prices])
        wide = limits[1] - limits[0] > _NARROW * np.abs(prices)
        for side, sign in enumerate((1, -1)):
            # All at once first: on links, that mostly reaches every end that no block holds back.
            for wanted in [wide, *_one_by_one(wide)]:
                if (reached[side] == limits[side])[wanted].all():
                    continue
                if (found := self._least(np.where(wanted, float(sign), 0.0), limits)) is not None:
                    reached = np.array([np.fmin(reached[0], found), np.fmax(reached[1], found)])
            endless = np.isinf(limits[side]) & (np.abs(reached[side]) > _ENDLESS * self._cap)
            ends[side, wide & ~endless] = reached[side, wide & ~endless]
        return ends

    def _least(self, weights: Floats, limits: Floats) -> Floats | None:
        """The prices with the least weighted sum to which no market objects."""
        while True:
            try:
                prices = self._solve(weights, np.clip(limits, -self._cap, self._cap))
            except SolverError:
                if self._slack:
                    raise
                prices = None  # Objections that conflict by rounding alone can defeat the LP.
            if prices is None:
                if self._slack:
                    return None
                self._slack = 0.5
            elif objections := self._ask(prices):
                self._objections += objections
            else:
                return prices

    def _solve(self, weights: Floats, limits: Floats) -> Floats | None:
        """Under the objections so far. Each has a column for the room that it leaves:

        | on_prices   on_duals     | | prices |   | 0                      |
        | objections             I | | duals  | = | the objections' limits |
                                     | room   |
        """
        prices, count = self._start.copy(), len(self._objections)
        prices[self._open] = 0
        rows, rhs = np.zeros((count, *prices.shape)), np.zeros(count)
        for k, own in enumerate(self._objections):
            size = np.abs(own.volumes).max() or 1.0
            rows[k, :, own.zone] = own.volumes / size
            rhs[k] = (
                own.limit + self._slack * own.slack - own.volumes @ prices[:, own.zone]
            ) / size
        if not len(self._open):
            return prices if (rhs >= 0).all() else None
        matrix = sparse.block_array(
            [
                [self._on_prices, self._on_duals, None],
                [
                    sparse.csr_array(rows[:, self._open].reshape(count, self._on_prices.shape[1])),
                    None,
                    sparse.eye_array(count),
                ],
            ],
            format="csc",
        )
        others = np.r_[self._least_duals, np.zeros(count)]
        found = minimise(
            LinearProgram(
                cost=np.r_[weights[self._open].ravel(), np.zeros(len(others))],
                matrix=matrix,
                rhs=np.r_[np.zeros(self._on_prices.shape[0]), rhs],
                lower=np.r_[limits[0, self._open].ravel(), others],
                upper=np.r_[limits[1, self._open].ravel(), np.full(len(others), np.inf)],
            )
        )
        if found is None:
            return None
        prices[self._open] = found.x[: self._on_prices.shape[1]].reshape(len(self._open), -1)
        return prices


def _one_by_one(marks: Bools) -> list[Bools]:
    places = np.arange(marks.size).reshape(marks.shape)
    return [places == place for place in np.flatnonzero(marks)]
