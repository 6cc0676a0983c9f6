"""What one market's replies in one period say of its welfare, as a function of its export.

A reply says that welfare falls by at least its price for each further MW. The least of these cuts
is the envelope, whose corners lie where the cuts of neighbouring prices cross.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tieline_coordinator.markets.coupling.coupling_tolerances import CONTRADICTION, MONEY_ROUNDING
from tieline_numerics.trade.export_curves import Curve


@dataclass(frozen=True, kw_only=True)
class Cut:
    """A price that holds at an export."""

    price: float
    export: float
    welfare: float
    volume: float
    """The market's turnover, in MW."""
    rounding: float
    """The MW within which the market would have named a corner."""
    jump: float
    """By how much the price rises within those MW."""

    def welfare_at(self, export: float) -> float:
        return self.welfare - self.price * (export - self.export)

    def money(self, export: float) -> float:
        """The size of the terms in `welfare_at`."""
        megawatts = self.volume + abs(self.export) + abs(export)
        return abs(self.welfare) + abs(self.price) * megawatts


class WelfareEnvelope:
    def __init__(self, least: float, most: float) -> None:
        self._least, self._most = least, most
        self._prices: list[float] = []
        self._steps: list[tuple[Cut, Cut]] = []
        """For each price, the cuts at the least and at the greatest export where it held."""
        self.curve = Curve(edges=np.array([min(max(least, 0.0), most)]), prices=np.empty(0))
        self.concave = True
        """False once the replies have contradicted each other."""
        self.latest_welfare = 0.0
        """It is all that a market which names no price has."""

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

    def redraw(self, least_move: float) -> bool:
        """Bring `curve` up to date. Whether it has a new step, or a corner moved by these MW."""
        if not self._steps:
            return False
        corners = [_corner(left[1], right[0]) for left, right in pairwise(self._steps)]
        edges = np.minimum(np.maximum.accumulate([self._least, *corners, self._most]), self._most)
        before, self.curve = self.curve.edges, Curve(edges=edges, prices=np.array(self._prices))
        return len(edges) != len(before) or bool(np.abs(edges - before).max() > least_move)

    def welfare_at(self, export: float) -> float:
        cuts = (cut.welfare_at(export) for step in self._steps for cut in step)
        return min(cuts, default=self.latest_welfare)

    def bound(self, export: float, price: float) -> float | None:
        """This market's term of the Lagrangian bound, at an LP's export and dual price.

        It is the mix of two cuts that has this slope, so it holds wherever the corner really is.
        None if the market has named no price.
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


def _agree(one: Cut, other: Cut) -> bool:
    """Whether each reply's welfare is within the other's cut."""
    excess = max(
        one.welfare - other.welfare_at(one.export), other.welfare - one.welfare_at(other.export)
    )
    money = one.money(other.export) + other.money(one.export)
    spread = abs(one.price - other.price)
    blur = one.rounding * (spread + one.jump) + other.rounding * (spread + other.jump)
    return excess <= CONTRADICTION * money + blur


def _corner(left: Cut, right: Cut) -> float:
    """Where the price goes from one to the next, which is where their cuts cross.

    That is a difference of welfare figures over one of prices, and loses digits if the prices are
    close or a reply is from far away. The prices themselves are exact, so where the crossing is in
    doubt, the replies close in on the corner by bisection.
    """
    apart, spread = right.export - left.export, right.price - left.price
    if apart <= 0:
        return left.export
    crossing = left.export + (right.welfare_at(left.export) - left.welfare) / spread
    doubt = MONEY_ROUNDING * (left.money(crossing) + right.money(left.export)) / spread
    if not math.isfinite(crossing + doubt):
        return left.export + apart / 2
    low, high = max(crossing - doubt, left.export), min(crossing + doubt, right.export)
    # Had the corner been this near a reply, the market would have said so: the figures are less
    # exact than they seem, and the search goes outward in growing steps.
    if high <= left.export + left.rounding:
        return left.export + min(apart / 2, 2 * (left.rounding + abs(left.export - crossing)))
    if low >= right.export - right.rounding:
        return right.export - min(apart / 2, 2 * (right.rounding + abs(crossing - right.export)))
    return crossing if left.export < low and high < right.export else (low + high) / 2
