"""Order books in which some prices run linearly over an order's quantity.

The stretch between two neighbouring prices of a book is a level of its own, a ramp, if linear
orders cover it. Along a ramp, offers come in and bids drop out together, in proportion.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tieline_agents.data.orders import Orders
from tieline_agents.market.books import Books, safe_ratio
from tieline_numerics.trade.chords import price_along
from tieline_numerics.trade.export_curves import Curve
from tieline_protocol.arrays import Bools, Floats, Ints


class LinearBooks(Books):
    """A level's price runs from `price` to `price_end`. Each of `prices` comes twice: for the steps
    at it, and for the ramps from it."""

    def __init__(self, orders: Orders, book: Ints, count: int) -> None:
        self._orders, self._book = orders, book
        ends = np.array([orders.price, np.where(orders.linear, orders.price_end, orders.price)])
        self._cheapest, self._dearest = ends = np.sort(ends, axis=0)
        prices, ranks = np.unique(ends.ravel(), return_inverse=True)
        ranks = ranks.reshape(ends.shape)
        # A knot is a price in a book at which some order starts or ends. A ramp runs to the next.
        knots, places = np.unique((book * len(prices) + ranks).ravel(), return_inverse=True)
        knot_book, knot_rank = np.divmod(knots, len(prices))
        following = np.r_[prices[knot_rank[1:]], 0.0]
        slopes = safe_ratio(orders.quantity, self._dearest - self._cheapest)
        starts, stops = places.reshape(ends.shape)
        ramps = [
            _covering(starts[side], stops[side], slopes[side], len(knots))
            * np.abs(following - prices[knot_rank])
            for side in (orders.linear & ~orders.buy, orders.linear & orders.buy)
        ]
        self.prices = np.repeat(prices, 2)
        quantity = np.concatenate([orders.quantity * ~orders.linear, *ramps])
        # The ramps enter as further orders, one on each side, at the odd ranks.
        self._lay_out(
            np.r_[book, knot_book, knot_book],
            count,
            np.r_[2 * ranks[0], np.tile(2 * knot_rank + 1, 2)],
            np.r_[orders.buy, np.repeat([False, True], len(knots))],
            quantity,
        )
        self.price_end, real = self.price.copy(), quantity > 0
        self.price_end[self._level[real]] = np.r_[orders.price, following, following][real]
        self.price[self.last] = self.price_end[np.maximum(self.last - 1, self.first)]
        self.price_end[self.last] = self.price[self.last]
        self._level, self._rise = self._level[: len(orders)], self.price_end - self.price

    def curve(self, book: int) -> Curve:
        levels = slice(self.first[book], self.last[book])
        ends = self.price_end[levels] if self._rise[levels].any() else None
        return replace(super().curve(book), price_ends=ends)

    def _welfare(
        self, books: Ints, exports: Floats, level: Ints, between: Bools, low: Floats, high: Floats
    ) -> Floats:
        """Count the welfare from the end of a level that gives the least rounding."""
        below = np.maximum(level - 1, self.first[books])
        smaller = between & (np.abs(self.price_end[below]) < np.abs(self.price[level]))
        smaller &= below < level
        past, short = self._distances(level, exports)
        on_ramp = (self._rise[level] > 0) & ~between
        from_end = smaller | (on_ramp & (short < past))
        pricing = np.where(smaller, below, level)
        price = np.where(from_end, self.price_end[pricing], self.price[pricing])
        triangle = np.abs(self._price_at(level, exports) - price) * np.minimum(past, short) / 2
        surplus = self._surplus[from_end.astype(np.int64), pricing]
        # The coordinator takes a reply beside an edge back to it, at the smaller price named.
        named = np.where(np.abs(low) < np.abs(high), low, high)
        beside = np.where(between & np.isfinite(named), past, 0.0)
        rest = beside * np.where(beside != 0, named, 0.0) + triangle * on_ramp
        return np.asarray(surplus - price * np.where(beside != 0, self.edge[level], exports) - rest)

    def margin(self, books: Ints, exports: Floats, rounding: Floats) -> tuple[Ints, Floats, Floats]:
        level, sold, bought = super().margin(books, exports, rounding)
        past, short = self._distances(level, exports)
        on_ramp = (self._rise[level] > 0) & (np.minimum(past, short) > rounding)
        width = self.sell[level] + self.buy[level]
        return (
            level,
            np.where(on_ramp, self.sell[level] * safe_ratio(past, width), sold),
            np.where(on_ramp, self.buy[level] * safe_ratio(short, width), bought),
        )

    def accepted(self, level: Ints, sold: Floats, bought: Floats) -> Floats:
        """Use the MW for a linear order's part of a ramp: a flat ramp's price has few digits."""
        orders, marginal = self._orders, level[self._book]
        offers_rise = self._rise[level] * safe_ratio(sold, self.sell[level])
        bids_fall = self._rise[level] * safe_ratio(bought, self.buy[level])
        covered = np.where(
            orders.buy,
            self._dearest - self.price_end[marginal] + bids_fall[self._book],
            self.price[marginal] - self._cheapest + offers_rise[self._book],
        )
        part = np.clip(safe_ratio(covered, self._dearest - self._cheapest), 0, 1)
        steps = super().accepted(level, sold, bought)
        return np.where(orders.linear, orders.quantity * part, steps)

    def _distances(self, level: Ints, exports: Floats) -> tuple[Floats, Floats]:
        """Return the MW from the start of each level, and to its end."""
        following = np.minimum(level + 1, len(self.edge) - 1)
        return exports - self.edge[level], self.edge[following] - exports

    def _price_at(self, level: Ints, exports: Floats) -> Floats:
        start, end = self.price[level], self.price_end[level]
        return price_along(start, end, *self._distances(level, exports))

    def _turnover(self, level: Ints, sold: Floats, bought: Floats) -> Floats:
        """Count all that is traded along a ramp, since it is traded at a gain."""
        marginal = np.where(self._rise[level] > 0, sold + bought, np.abs(sold - bought))
        return self.sold_below[level] + self._bought_above(level) + marginal

    @cached_property
    def _surplus(self) -> Floats:
        """The accepted orders' gain at each level's first price, and then at its last."""
        gap = self.price - np.roll(self.price_end, 1)
        gap[self.first] = 0
        selling = self._rise * (self.sold_below + self.sell / 2)
        buying = self._rise * (self._bought_above(np.arange(len(gap))) + self.buy / 2)
        sellers = self._running(gap * self.sold_below + np.roll(selling, 1), upward=True)
        above = np.roll(gap * self.bought_from + buying, -1)
        above[self.last] = 0
        buyers = self._running(above, upward=False)
        return np.array([sellers + buyers + buying, sellers + buyers + selling])


def _covering(starts: Ints, ends: Ints, values: Floats, count: int) -> Floats:
    """Sum at each of `count` places the values whose range, without its end, covers it.

    A running sum would subtract each value again, and a large one would leave its last digits in
    all that follows. So each range is cut into aligned powers of two, and values are only added.
    """
    sums, places = np.zeros(count), np.arange(count)
    while (left := starts < ends).any():
        starts, ends, values = starts[left], ends[left], values[left]
        blocks = np.bincount(starts, values * (starts & 1), count)
        blocks += np.bincount(ends - 1, values * (ends & 1), count)
        sums += blocks[places]
        starts, ends, places = (starts + 1) >> 1, ends >> 1, places >> 1
    return sums
