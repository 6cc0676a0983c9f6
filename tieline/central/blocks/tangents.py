"""The simple orders' export curves, and the tangents that stand in for them in the block search.

A curve's cost is convex in its export, so the tangents at a few prices lie below it, and an LP on
them bounds the welfare from above. Each tangent is one column, which runs between the points where
it meets its neighbours. Exports and costs count from the curve's anchor, its point nearest to no
export, so that an order of 1e9 MW takes no part in any sum until it is reached.
"""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.rows import number_names
from tieline_agents.market.national import OrderMarket
from tieline_protocol.arrays import Bools, Floats, Ints

_ORDERS_AT_ONCE = 256
"""Linear orders are laid over all prices in batches, to keep the memory small."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Corners:
    """One area's curve in one period. It is straight between corners, and each price has two."""

    price: Floats
    export: Floats
    """The export in MW, counted from the anchor."""
    surplus: Floats
    """The integral of `export` over the price, from the anchor."""
    anchor: float
    anchor_price: float
    welfare: float
    """The welfare at the anchor."""


def corners_by_period(markets: list[OrderMarket]) -> list[list[Corners]]:
    """Return each period's curves: every market's area 0, and then the markets' further areas."""
    first, further = [], []
    for market in markets:
        orders, count = market.orders, len(market.areas)
        ends = orders.price_end
        low, high = np.fmin(orders.price, ends), np.fmax(orders.price, ends)
        book = number_names(orders.area, list(market.areas)) * len(market.periods) + orders.period
        rows = np.flatnonzero(orders.quantity > 0)
        rows = rows[np.argsort(book[rows], kind="stable")]
        starts = np.searchsorted(book[rows], np.arange(1, count * len(market.periods)))
        curves = [
            _corners(low[part], high[part], orders.quantity[part], orders.buy[part])
            for part in np.split(rows, starts)
        ]
        periods = len(market.periods)
        by_area = [curves[area * periods : (area + 1) * periods] for area in range(count)]
        first.append(by_area[0])
        further += by_area[1:]
    return [list(period) for period in zip(*first, *further, strict=True)]


def _corners(low: Floats, high: Floats, quantity: Floats, buy: Bools) -> Corners:
    levels = np.unique(np.r_[low, high]) if len(low) else np.zeros(1)
    level, step = np.searchsorted(levels, low), low == high
    offers, bids = (np.bincount(level, quantity * (step & on), len(levels)) for on in (~buy, buy))
    sold = np.repeat(np.r_[0.0, np.cumsum(offers)], 2)[1:-1]
    bought = np.repeat(np.r_[np.cumsum(bids[::-1])[::-1], 0.0], 2)[1:-1]
    price, export, linear = np.repeat(levels, 2), sold - bought, np.flatnonzero(~step)
    for start in range(0, len(linear), _ORDERS_AT_ONCE):
        batch = linear[start : start + _ORDERS_AT_ONCE]
        passed = np.clip((levels[:, np.newaxis] - low[batch]) / (high[batch] - low[batch]), 0, 1)
        export += np.repeat(((passed - buy[batch]) * quantity[batch]).sum(axis=1), 2)
    export = np.maximum.accumulate(export)

    anchor = float(np.clip(0.0, export[0], export[-1]))
    export -= anchor
    # An anchor at the start of a step takes the step's price, and one at its end does too.
    after = max(int(np.searchsorted(export, 0.0)), 1)
    width = export[after] - export[after - 1]
    share = -export[after - 1] / width if width else 0.0
    rise = price[after] - price[after - 1]
    anchor_price = float(min(price[after - 1] + share * rise, price[after]))
    above = _integral(np.r_[anchor_price, price[after:]], np.r_[0.0, export[after:]])
    below = _integral(np.r_[anchor_price, price[:after][::-1]], np.r_[0.0, export[:after][::-1]])

    margin, span = np.where(buy, high - anchor_price, anchor_price - low).clip(0), high - low
    gain = np.where(margin >= span, margin - span / 2, margin**2 / np.where(step, 1, 2 * span))
    return Corners(
        price=price,
        export=export,
        surplus=np.r_[below[::-1], above],
        anchor=anchor,
        anchor_price=anchor_price,
        welfare=float(quantity @ gain - anchor_price * anchor),
    )


def _integral(price: Floats, export: Floats) -> Floats:
    return np.cumsum(np.diff(price) * (export[1:] + export[:-1]) / 2)


class Curves:
    """Many curves in one array, in units of `mw` and `price_unit`.

    They are searched by complex keys, which NumPy orders by curve and then by price or export.
    """

    def __init__(self, curves: list[Corners], mw: float, price_unit: float) -> None:
        counts = np.array([len(curve.price) for curve in curves])
        self.last = np.cumsum(counts) - 1
        self.first = self.last - counts + 1
        self.every = np.arange(len(curves))
        self.price = np.concatenate([curve.price for curve in curves]) / price_unit
        self.export = np.concatenate([curve.export for curve in curves]) / mw
        self._surplus = np.concatenate([curve.surplus for curve in curves]) / (mw * price_unit)
        self.anchor = np.array([curve.anchor for curve in curves]) / mw
        self.anchor_price = np.array([curve.anchor_price for curve in curves]) / price_unit
        curve = np.repeat(self.every, counts)
        self._by_price, self._by_export = curve + 1j * self.price, curve + 1j * self.export
        rising = (np.diff(self.price) > 0) & (np.diff(self.export) > 0)
        self.sloped = bool((rising & (np.diff(curve) == 0)).any())

    def piece(self, curve: Ints, export: Floats) -> Ints:
        """Return the corner that ends the straight piece on which each export lies."""
        after = np.searchsorted(self._by_export, curve + 1j * export)
        return np.asarray(np.clip(after, self.first[curve] + 1, self.last[curve]))

    def price_at(self, curve: Ints, export: Floats) -> Floats:
        after = self.piece(curve, export)
        start, width = self.export[after - 1], self.export[after] - self.export[after - 1]
        share = np.divide(export - start, width, out=1.0 * (export > start), where=width > 0)
        low, high = self.price[after - 1], self.price[after]
        return np.asarray(np.clip(low + share * (high - low), low, high))

    def tangent(self, curve: Ints, price: Floats) -> Floats:
        """Return three rows: the least and the greatest export at each price, and the surplus."""
        after = np.searchsorted(self._by_price, curve + 1j * price)
        on, before = self.price[after] == price, np.maximum(after - 1, self.first[curve])
        rise = np.where(on, 1.0, self.price[after] - self.price[before])
        slope = (self.export[after] - self.export[before]) / rise
        # From the corner nearer to the anchor: the other may lie at 1e9 MW.
        near = np.where(on | (-self.export[before] > self.export[after]), after, before)
        beyond = price - self.price[near]
        export = self.export[near] + slope * beyond
        surplus = self._surplus[near] + beyond * (export + self.export[near]) / 2
        return np.array([export, np.where(on, self.export[after + on], export), surplus])

    def spread(self) -> tuple[Ints, Floats]:
        """Return the first tangents' curves and prices: at the anchor, and ever sparser outward."""
        steps = 2 * 4 ** np.arange(12)
        at_anchor = self.piece(self.every, np.zeros(len(self.every)))
        near = at_anchor[:, np.newaxis] + np.r_[-steps, steps]
        corners = np.clip(near, self.first[:, np.newaxis], self.last[:, np.newaxis])
        prices = np.column_stack([self.price[corners], self.anchor_price])
        return np.repeat(self.every, prices.shape[1]), prices.ravel()


@dataclass(frozen=True, eq=False)
class Tangents:
    """The tangents in the LP, sorted by curve and then by price."""

    keys: np.ndarray
    """Each key is the number of the curve, plus i times the price."""
    column: Ints
    touch: Floats
    """The rows that `Curves.tangent` returns."""

    @staticmethod
    def none() -> "Tangents":
        return Tangents(np.zeros(0, complex), np.zeros(0, np.int64), np.zeros((3, 0)))

    def plus(self, curves: Curves, curve: Ints, price: Floats, columns: int) -> "Tangents":
        """Return these tangents and the given ones. New ones get columns from `columns` on."""
        keys = np.unique(curve + 1j * price)
        place = np.searchsorted(self.keys, keys)
        new = np.append(self.keys, np.nan)[place] != keys
        keys, place = keys[new], place[new]
        touch = curves.tangent(keys.real.astype(np.int64), keys.imag)
        return Tangents(
            np.insert(self.keys, place, keys),
            np.insert(self.column, place, columns + np.arange(len(keys))),
            np.insert(self.touch, place, touch, axis=1),
        )

    def bounds(self) -> tuple[Floats, Floats]:
        """Return each column's bounds, counted outward from the anchor."""
        (least, most, surplus), same = self.touch, np.diff(self.keys.real) == 0
        meeting = np.diff(surplus) / np.where(same, np.diff(self.keys.imag), 1.0)
        meeting = np.clip(meeting, most[:-1], least[1:])  # Exact between adjacent steps.
        start = np.r_[least[0], np.where(same, meeting, least[1:])]
        end = np.r_[np.where(same, meeting, most[:-1]), most[-1]]
        end = np.maximum(start, end)
        return np.minimum(start, 0) - np.minimum(end, 0), np.maximum(end, 0) - np.maximum(start, 0)

    def missing(
        self, curves: Curves, export: Floats, rounding: float, precision: float
    ) -> tuple[Ints, Floats]:
        """Return more tangents for the curves that have none within `precision` of their price."""
        every = curves.every
        low = curves.price_at(every, export - rounding)
        above = np.searchsorted(self.keys, every + 1j * low)
        below = np.maximum(above - 1, np.searchsorted(self.keys, every + 1j * self.keys.imag.min()))
        high = curves.price_at(every, export + rounding)
        distance = np.minimum(self.keys.imag[above] - high, low - self.keys.imag[below])
        piece = curves.piece(every, export)
        on_step = curves.price[piece] == curves.price[piece - 1]
        curve = np.flatnonzero(distance > precision * ~on_step)
        if not len(curve):
            return curve, np.zeros(0)
        # The solution will move on, so halve the way to each neighbour too.
        sides = self.touch[1, below[curve]], self.touch[0, above[curve]]
        points = [export[curve], *((export[curve] + side) / 2 for side in sides)]
        curve = np.tile(curve, len(points))
        return curve, curves.price_at(curve, np.concatenate(points))
