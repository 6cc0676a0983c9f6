"""Prices over a whole day that suit the simple orders, the network and the accepted blocks.

A market rejects prices at which a block loses more than its accepted descendants gain, or at which
its accepted blocks would gain by other ratios that their minimums, parents and groups allow. Each
rejection gives a linear constraint on its prices.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_coordinator.markets.coupling.pricing import Pricing, ValidPrices, next_to_fix
from tieline_numerics.trade.refinement import LinearProgram, minimise
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError

_UNBOUNDED = 1 / 32
"""A price range that reaches beyond this share of the price cap is taken to be unbounded."""
_NARROW = 1e-7
"""Relative width below which a price range is only a linear order's rounding, and is kept."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceConstraint:
    """The constraint volumes @ (the zone's prices) <= limit, with volumes in MWh by period."""

    zone: int
    volumes: Floats
    limit: float
    slack: float
    """The violation that rounding may cause."""


FindViolated = Callable[[Floats], list[PriceConstraint]]
"""A function from prices, by period and zone, to the constraints that they violate beyond slack."""


class DayPrices:
    """A day's valid prices. Its LP has only the periods where simple orders leave a price open."""

    def __init__(
        self,
        exchanges: Exchanges,
        periods: Ints,
        unknowns: Floats,
        rounding: Floats,
        alone: list[Pricing],
        cap: float,
        find_violated: FindViolated,
    ) -> None:
        """Take an optimal exchange, its rounding in MW and its prices `alone`, which disregard the
        blocks. Each has a row per period."""
        self._cap, self._find_violated = cap, find_violated
        self._ends = np.stack([pricing.ranges for pricing in alone], axis=1)
        self._start = np.array([pricing.prices for pricing in alone])
        self._start[~np.isfinite(self._start)] = 0
        self._open = np.flatnonzero((self._ends[0] < self._ends[1]).any(axis=1))
        self._constraints: list[PriceConstraint] = []
        self._slack = 0.0
        """The share of their slack that the constraints get. It is zero until they conflict."""
        parts = []
        for row in self._open.tolist():
            binding = exchanges.margins(periods[row], unknowns[row]) <= rounding[row]
            parts.append(ValidPrices.of(exchanges, periods[row], binding, *self._ends[:, row]))
        zones, empty = self._start.shape[1], [np.empty((0, 0))]
        self._on_prices = sparse.block_diag([p.conditions[:, :zones] for p in parts] or empty)
        self._on_duals = sparse.block_diag([p.conditions[:, zones:] for p in parts] or empty)
        self._min_duals = np.concatenate([np.empty(0), *(part.min_duals for part in parts)])

    def exist(self) -> bool:
        """Return whether valid prices exist. The other methods need this to have been true."""
        if violated := self._find_violated(self._start):
            self._constraints += violated
            if (prices := self._minimise(np.zeros(self._start.shape), self._ends)) is None:
                return False
            self._start = prices
        return True

    def any_valid(self) -> list[Pricing]:
        """Return some valid prices, each with a range of zero width."""
        return [Pricing(prices, prices, prices) for prices in self._start]

    def pricings(self) -> list[Pricing]:
        """Choose among the valid prices by the rule of `Pricing`, over the whole day."""
        prices = self._start
        limits = self._ends.copy()
        ranges = ends = self._ranges(limits, prices)
        unsettled = self._ends[0] < self._ends[1]
        while (unsettled & np.isfinite(ends)).any():
            fixed, weights = next_to_fix(unsettled, ends)
            if (lowest := self._minimise(weights, limits)) is not None:
                prices = lowest
            limits[:, fixed], unsettled = prices[fixed], unsettled & ~fixed
            ends = self._ranges(limits, prices)
        prices = np.where(unsettled & ~self._needed(), np.inf, prices)
        return list(map(Pricing.containing, prices, *ranges))

    def _needed(self) -> Bools:
        """Mark the prices on which some block's gain depends."""
        needed = np.zeros(self._start.shape, np.bool_)
        for constraint in self._constraints:
            volumes = np.abs(constraint.volumes)
            needed[:, constraint.zone] |= volumes > 1e-9 * volumes.max()
        return needed

    def _ranges(self, limits: Floats, prices: Floats) -> Floats:
        """Return each price's lowest valid value, then its highest. `prices` must be valid."""
        ends, reached = limits.copy(), np.array([prices, prices])
        wide = limits[1] - limits[0] > _NARROW * np.abs(prices)
        for side, sign in enumerate((1, -1)):
            # All at once first: on links, that mostly reaches every end that no block holds back.
            for wanted in [wide, *_one_by_one(wide)]:
                if (reached[side] == limits[side])[wanted].all():
                    continue
                weights = np.where(wanted, float(sign), 0.0)
                if (optimum := self._minimise(weights, limits)) is not None:
                    reached = np.array([np.fmin(reached[0], optimum), np.fmax(reached[1], optimum)])
            unbounded = np.isinf(limits[side]) & (np.abs(reached[side]) > _UNBOUNDED * self._cap)
            ends[side, wide & ~unbounded] = reached[side, wide & ~unbounded]
        return ends

    def _minimise(self, weights: Floats, limits: Floats) -> Floats | None:
        """Return the prices of least weighted sum that no market rejects, if there are any."""
        while True:
            try:
                prices = self._solve(weights, np.clip(limits, -self._cap, self._cap))
            except SolverError:
                if self._slack:
                    raise
                prices = None  # Constraints that conflict only by rounding can defeat the LP.
            if prices is None:
                if self._slack:
                    return None
                self._slack = 0.5
            elif violated := self._find_violated(prices):
                self._constraints += violated
            else:
                return prices

    def _solve(self, weights: Floats, limits: Floats) -> Floats | None:
        """Solve the LP with the constraints so far, each of which has a surplus column:

        | on_prices    on_duals    | | prices  |   | 0                       |
        | constraints            I | | duals   | = | the constraints' limits |
                                     | surplus |
        """
        prices, count = self._start.copy(), len(self._constraints)
        prices[self._open] = 0
        rows, rhs = np.zeros((count, *prices.shape)), np.zeros(count)
        for k, constraint in enumerate(self._constraints):
            size = np.abs(constraint.volumes).max() or 1.0
            rows[k, :, constraint.zone] = constraint.volumes / size
            limit = constraint.limit + self._slack * constraint.slack
            rhs[k] = (limit - constraint.volumes @ prices[:, constraint.zone]) / size
        if not len(self._open):
            return prices if (rhs >= 0).all() else None
        width = self._on_prices.shape[1]
        constraints = sparse.csr_array(rows[:, self._open].reshape(count, width))
        matrix = sparse.block_array(
            [[self._on_prices, self._on_duals, None], [constraints, None, sparse.eye_array(count)]],
            format="csc",
        )
        others = np.r_[self._min_duals, np.zeros(count)]
        program = LinearProgram(
            cost=np.r_[weights[self._open].ravel(), np.zeros(len(others))],
            matrix=matrix,
            rhs=np.r_[np.zeros(self._on_prices.shape[0]), rhs],
            lower=np.r_[limits[0, self._open].ravel(), others],
            upper=np.r_[limits[1, self._open].ravel(), np.full(len(others), np.inf)],
        )
        if (optimum := minimise(program)) is None:
            return None
        prices[self._open] = optimum.x[:width].reshape(len(self._open), -1)
        return prices


def _one_by_one(marks: Bools) -> list[Bools]:
    places = np.arange(marks.size).reshape(marks.shape)
    return [places == place for place in np.flatnonzero(marks)]
