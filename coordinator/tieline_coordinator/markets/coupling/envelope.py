"""Bound one market's welfare in one period, as a function of its export, by its replies.

A reply says that welfare falls by at least its price for each further MW. The least of these cuts
is the envelope, whose corners lie where the cuts of neighbouring prices cross.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tieline_coordinator.markets.coupling.coupling_tolerances import MONEY_ROUNDING
from tieline_numerics.trade.export_curves import Curve

_CONTRADICTION = 1e-6
"""The share of the money in their welfare figures by which replies may contradict each other. A
plugged-in market may have a solver of its own, and be no more exact than that."""


@dataclass(frozen=True, kw_only=True)
class Cut:
    """A tangent to a market's welfare: the price that it named at an export."""

    price: float
    export: float
    welfare: float
    volume: float
    """The market's turnover, in MW."""
    rounding: float
    """The MW within which the market would have named a corner."""
    jump: float
    """The rise in price within those MW."""

    def welfare_at(self, export: float) -> float:
        return self.welfare - self.price * (export - self.export)

    def money(self, export: float) -> float:
        """Return the size of the terms in `welfare_at`, which sets its rounding error."""
        megawatts = self.volume + abs(self.export) + abs(export)
        return abs(self.welfare) + abs(self.price) * megawatts


class WelfareEnvelope:
    def __init__(self, min_export: float, max_export: float) -> None:
        self._min_export, self._max_export = min_export, max_export
        self._prices: list[float] = []
        self._steps: list[tuple[Cut, Cut]] = []
        """The cuts at the least and at the greatest export at which each price was named."""
        nearest_to_zero = min(max(min_export, 0.0), max_export)
        self.curve = Curve(edges=np.array([nearest_to_zero]), prices=np.empty(0))
        self.concave = True
        """The flag is cleared once replies contradict each other."""
        self.latest_welfare = 0.0
        """The welfare to use for a market that has named no price."""

    def add(self, cut: Cut) -> None:
        place = bisect_left(self._prices, cut.price)
        for step in self._steps[max(place - 1, 0) : place + 2]:
            self.concave &= _agree(cut, step[0]) and (step[0] is step[1] or _agree(cut, step[1]))
        if self._prices[place : place + 1] != [cut.price]:
            self._prices.insert(place, cut.price)
            self._steps.insert(place, (cut, cut))
            return
        first, last = self._steps[place]
        self._steps[place] = (
            cut if cut.export <= first.export else first,
            cut if cut.export >= last.export else last,
        )

    def update_curve(self, min_move: float) -> bool:
        """Update `curve`. Return whether a step is new, or a corner moved by over `min_move` MW."""
        if not self._steps:
            return False
        corners = [_corner(left[1], right[0]) for left, right in pairwise(self._steps)]
        edges = np.maximum.accumulate([self._min_export, *corners, self._max_export])
        edges = np.minimum(edges, self._max_export)
        before, self.curve = self.curve.edges, Curve(edges=edges, prices=np.array(self._prices))
        return len(edges) != len(before) or bool(np.abs(edges - before).max() > min_move)

    def welfare_at(self, export: float) -> float:
        cuts = (cut.welfare_at(export) for step in self._steps for cut in step)
        return min(cuts, default=self.latest_welfare)

    def bound(self, export: float, price: float) -> float | None:
        """Return this market's term of the Lagrangian bound, at an LP's export and dual price.

        The term mixes the two cuts around this slope, so it holds wherever the corner really is. It
        is None if the market has named no price.
        """
        if not self._steps:
            return None
        place = bisect_left(self._prices, price)
        lower, upper = (
            min(self._steps[step], key=lambda cut: abs(cut.export - export))
            for step in (max(place - 1, 0), min(place, len(self._steps) - 1))
        )
        low, high = (
            c.welfare_at(export) + MONEY_ROUNDING * c.money(export) for c in (lower, upper)
        )
        spread = upper.price - lower.price
        if not spread:
            return low
        return (low * (upper.price - price) + high * (price - lower.price)) / spread


def _agree(cut: Cut, other: Cut) -> bool:
    """Return whether each reply's welfare lies below the other's cut, within rounding."""
    excess = max(
        cut.welfare - other.welfare_at(cut.export), other.welfare - cut.welfare_at(other.export)
    )
    money = cut.money(other.export) + other.money(cut.export)
    spread = abs(cut.price - other.price)
    blur = cut.rounding * (spread + cut.jump) + other.rounding * (spread + other.jump)
    return excess <= _CONTRADICTION * money + blur


def _corner(left: Cut, right: Cut) -> float:
    """Return the export at which the price steps up, which is where the two cuts cross.

    That is a difference of welfare figures over one of prices, and loses digits if the prices are
    close or a reply is from far away. The prices themselves are exact, so where the crossing is
    uncertain, the replies close in on the corner by bisection.
    """
    distance, spread = right.export - left.export, right.price - left.price
    if distance <= 0:
        return left.export
    crossing = left.export + (right.welfare_at(left.export) - left.welfare) / spread
    error = MONEY_ROUNDING * (left.money(crossing) + right.money(left.export)) / spread
    if not math.isfinite(crossing + error):
        return left.export + distance / 2
    low, high = max(crossing - error, left.export), min(crossing + error, right.export)
    # Had the corner been this near a reply, the market would have said so: the figures are less
    # exact than they seem, and the search goes outward in growing steps.
    if high <= left.export + left.rounding:
        return left.export + min(distance / 2, 2 * (left.rounding + abs(left.export - crossing)))
    if low >= right.export - right.rounding:
        return right.export - min(distance / 2, 2 * (right.rounding + abs(crossing - right.export)))
    return crossing if left.export < low and high < right.export else (low + high) / 2
