"""Approximate a curve with linear prices by steps for an LP, and refine them near the optimum.

Each step has the mean price of its part of the curve, so the welfare is exact at its ends. Newton's
method says where the optimum is likely to be, but only the LP decides.
"""

import numpy as np
from scipy.linalg import null_space

from tieline_numerics.trade.refinement import LinearProgram
from tieline_protocol.arrays import Floats, Ints

_SAME_PRICE = 1e-13
"""Prices that differ by this share are too close for the LP to order."""
_PARTS = 8
"""Number of parts into which the step at the export is cut, in case Newton's method misses."""
_DISTANCES = 4.0 ** np.arange(-4, 22)
"""Distances of the new points from the likely optimum, in multiples of the tolerance."""


def price_along(start: Floats, end: Floats, past: Floats, short: Floats) -> Floats:
    """Return the price `past` MW from the start of a linear step, and `short` MW from its end.

    It is counted from the nearer end, since the other may be 1e9 MW away.
    """
    past, short = np.maximum(past, 0), np.maximum(short, 0)
    rise = (end - start) * (np.minimum(past, short) / np.where(past + short > 0, past + short, 1))
    return np.where(past <= short, start + rise, end - rise)


class Chords:
    """One zone's curve. Every `tolerance` is the accuracy asked of its export, in MW."""

    def __init__(self, edges: Floats, starts: Floats, ends: Floats) -> None:
        """Between each two `edges` in MW, the price runs from `starts` to `ends`."""
        self._edges, self._starts, self._ends = edges, starts, ends
        self.points = np.unique(edges)
        """The ends of the LP's steps."""

    def prices(self) -> Floats:
        """Return the mean price of each of the LP's steps."""
        start, end = self._ends_of(self.points[:-1], self.points[1:])
        return start + (end - start) / 2

    def is_accurate(self, export: float, price: float, tolerance: float) -> bool:
        """Tell if the price is the true one at some export within `tolerance` MW of this."""
        low, high = self._interval(export, tolerance)
        if low - _SAME_PRICE * abs(price) <= price <= high + _SAME_PRICE * abs(price):
            return True
        return not len(self._coarse(export, tolerance)[0])

    def tangent(self, export: float, price: float, tolerance: float) -> tuple[float, float]:
        """Return the true price less `price`, and the curve's slope, which is inf on a corner."""
        near = tolerance / _PARTS
        if not self._edges[0] + near < export < self._edges[-1] - near:
            low, high = self._interval(export, near)
            if low <= price <= high or len(self.points) == 1:
                return 0.0, np.inf
        before, after = self._step(np.array([export - near, export + near]))
        if before < after and self._ends[before] < price < self._starts[after]:
            return 0.0, np.inf
        step = before if price <= self._ends[before] else after
        width = self._edges[step + 1] - self._edges[step]
        slope = (self._ends[step] - self._starts[step]) / width if width else np.inf
        return float(self._price(step, np.array(export))) - price, slope

    def refine(self, export: float, likely: float, tolerance: float) -> None:
        """Add points around the LP's export, and around the `likely` optimum."""
        left, right = self._coarse(export, tolerance)
        distances = tolerance * _DISTANCES
        distances = distances[distances <= _PARTS * max(abs(likely - export), tolerance)]
        new = np.r_[np.linspace(left, right, _PARTS + 1).ravel(), likely - distances]
        new = np.r_[new, likely + distances]
        new = new[(self._edges[0] < new) & (new < self._edges[-1])]
        step = self._step(new)
        self.points = np.union1d(self.points, new[self._starts[step] < self._ends[step]])

    def _coarse(self, export: float, tolerance: float) -> tuple[Floats, Floats]:
        """Return the ends of the steps at the export that are wide, both in MW and in price."""
        left, right = self.points[:-1], self.points[1:]
        near = (left <= export + tolerance / _PARTS) & (right >= export - tolerance / _PARTS)
        left, right = left[near], right[near]
        start, end = self._ends_of(left, right)
        # Where nothing is traded, MW have no scale but that of the orders.
        min_width = tolerance or np.finfo(float).eps * np.diff(self._edges)[self._step(left)]
        wide = (right - left > min_width) & (end - start > _SAME_PRICE * np.abs(start))
        return left[wide], right[wide]

    def _interval(self, export: float, tolerance: float) -> tuple[float, float]:
        """Return the range of true prices near the export. It is open at the curve's ends."""
        below, above = np.array(export - tolerance), np.array(export + tolerance)
        low, high = -np.inf, np.inf
        if below > self._edges[0] and len(self._starts):
            step = min(int(np.searchsorted(self._edges, below)), len(self._starts)) - 1
            low = float(self._price(np.array(step), below))
        if above < self._edges[-1] and len(self._starts):
            high = float(self._price(self._step(above), above))
        return low, high

    def _ends_of(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        step = self._step(left)
        return self._price(step, left), self._price(step, right)

    def _step(self, exports: Floats) -> Ints:
        """Return the step of the curve that goes on from each export."""
        return np.asarray(np.searchsorted(self._edges[1:-1], exports, "right"))

    def _price(self, step: Ints, exports: Floats) -> Floats:
        past, short = exports - self._edges[step], self._edges[step + 1] - exports
        return price_along(self._starts[step], self._ends[step], past, short)


def newton_step(network: LinearProgram, x: Floats, excess: Floats, slopes: Floats) -> Floats:
    """Return the change in each zone's export that levels the prices, if the same limits bind.

    `excess` is each zone's true price less its dual. A zone with an infinite slope stays put.
    """
    moves, moving = np.zeros(len(slopes)), np.flatnonzero(np.isfinite(slopes))
    if not len(moving):
        return moves
    free = network.matrix.toarray()[:, (network.lower < x) & (x < network.upper)]
    directions = null_space(np.hstack([np.eye(len(free))[:, moving], free]))[: len(moving)]
    if directions.size:
        curvature = directions.T @ (slopes[moving, np.newaxis] * directions)
        moves[moving] = directions @ np.linalg.lstsq(curvature, -directions.T @ excess[moving])[0]
    return moves
