"""Many order books at once, each as one curve of net export against price.

Below all its prices a book accepts every bid and no offer. As the price passes an order, the export
rises by its quantity: an offer comes in, or a bid drops out. Equal prices make one level.

Offers are summed upward and bids downward, each book by itself. So every sum holds accepted orders
only, and an order of 1e9 MW that is not accepted costs no digits.
"""

from functools import cached_property

import numpy as np

from tieline_agents.data.orders import Orders
from tieline_numerics.trade.export_curves import Curve
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.messages.markets import Cleared


class Books:
    """The arrays run over levels. Each book ends with an empty level, for all higher prices."""

    def __init__(self, orders: Orders, book: Ints, count: int) -> None:
        """`book` gives each order's book, out of `count`."""
        self._orders, self._book = orders, book
        self.prices, rank = np.unique(orders.price, return_inverse=True)
        """All distinct prices. A rank is a position among them."""
        self._lay_out(book, count, rank, orders.buy, orders.quantity)

    def _lay_out(self, book: Ints, count: int, rank: Ints, buy: Bools, quantity: Floats) -> None:
        """Sum the orders into levels. A level's key is its book * `_stride` + its price's rank."""
        self._stride = len(self.prices) + 1
        real = quantity > 0
        keys = np.r_[(book * self._stride + rank)[real], np.arange(1, count + 1) * self._stride - 1]
        self._keys, inverse = _distinct(keys, count * self._stride)
        inverse, self.last = np.split(inverse, [len(keys) - count])
        self.first = np.r_[0, self.last[:-1] + 1]
        """The positions of each book's first level, and in `last` of its empty one."""
        self._level = np.zeros(len(book), np.int64)
        self._level[real] = inverse
        self.price = np.r_[self.prices, 0.0][self._keys % self._stride]
        self.price[self.last] = self.price[np.maximum(self.last - 1, self.first)]
        self.sell, self.buy = (
            np.bincount(inverse, (quantity * side)[real], len(self.price)).astype(np.float64)
            for side in (~buy, buy)
        )
        self.sold_below = self._running(np.roll(self.sell, 1), upward=True)
        self.bought_from = self._running(self.buy, upward=False)
        """The MW of the bids at the level and above it."""
        self.edge = self.sold_below - self.bought_from
        """The export in MW at prices just below the level."""

    def curve(self, book: int) -> Curve:
        first, last = self.first[book], self.last[book]
        return Curve(edges=self.edge[first : last + 1], prices=self.price[first:last])

    def level_at(self, books: Ints, rank: Ints) -> Ints:
        """Return the first level of each book at or above the price of this rank."""
        return np.searchsorted(self._keys, books * self._stride + rank)

    def interval(self, books: Ints, exports: Floats, rounding: Floats) -> tuple[Floats, Floats]:
        """Return the range of prices at which each book exports this much, within rounding.

        Without that allowance, the single prices of a ramp would never quite meet other books'.
        """
        below, above = exports - rounding, exports + rounding
        last_used = np.searchsorted(self._places, books + 1j * below, "left") - 1
        first_spare = np.searchsorted(self._places, books + 1j * above, "right") - 1
        first, last = self.first[books], self.last[books]
        first_spare = np.maximum(first_spare, first)
        none_used = (last_used < first) | (first == last)
        return (
            np.where(none_used, -np.inf, self._price_at(last_used, below)),
            np.where(first_spare == last, np.inf, self._price_at(first_spare, above)),
        )

    def clear(self, books: Ints, exports: Floats, rounding: Floats) -> Cleared:
        level, sold, bought = self.margin(books, exports, rounding)
        low, high = self.interval(books, exports, rounding)
        between = (sold == 0) & (bought == self.buy[level])
        return Cleared(
            welfare=self._welfare(books, exports, level, between, low, high),
            low=low,
            high=high,
            sold=self.sold_below[level] + sold,
            bought=self._bought_above(level) + bought,
            turnover=self._turnover(level, sold, bought),
        )

    def traded(self, books: Ints, exports: Floats) -> Floats:
        """Return each book's turnover in MW."""
        return self._turnover(*self.margin(books, exports, 0 * exports))

    def margin(self, books: Ints, exports: Floats, rounding: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the level that each export ends in, and the MW sold and bought there.

        An export within rounding of an edge is on it. Offers come in before bids drop out, which
        gives the largest volume.
        """
        level = np.searchsorted(self._places, books + 1j * exports, "right") - 1
        level = np.maximum(level, self.first[books])
        following = np.minimum(level + 1, self.last[books])
        past, short = exports - self.edge[level], self.edge[following] - exports
        on_edge = np.minimum(past, short) <= rounding
        level = np.where(on_edge & (short < past), following, level)
        net = exports - (self.sold_below[level] - self._bought_above(level))
        sold, bought = largest_volume(self.sell[level], self.buy[level], net)
        return level, np.where(on_edge, 0.0, sold), np.where(on_edge, self.buy[level], bought)

    def accepted(self, level: Ints, sold: Floats, bought: Floats) -> Floats:
        """Return each order's MW, given every book's margin. Marginal orders share pro rata."""
        orders, book = self._orders, self._book
        at_margin = np.where(
            orders.buy,
            safe_ratio(bought, self.buy[level])[book],
            safe_ratio(sold, self.sell[level])[book],
        )
        in_the_money = (self._level < level[book]) != orders.buy
        share = np.where(self._level == level[book], at_margin, in_the_money)
        return np.asarray(orders.quantity * share)

    def _welfare(
        self, books: Ints, exports: Floats, level: Ints, between: Bools, low: Floats, high: Floats
    ) -> Floats:
        """Between two levels either price gives the welfare. The smaller gives less rounding."""
        below = np.maximum(level - 1, self.first[books])
        smaller = between & (np.abs(self.price[below]) < np.abs(self.price[level]))
        pricing = np.where(smaller, below, level)
        return np.asarray(self._surplus[pricing] - self.price[pricing] * exports)

    def _price_at(self, level: Ints, exports: Floats) -> Floats:
        return np.asarray(self.price[level])

    def _turnover(self, level: Ints, sold: Floats, bought: Floats) -> Floats:
        return self.sold_below[level] + self._bought_above(level) + np.abs(sold - bought)

    def _bought_above(self, level: Ints) -> Floats:
        following = np.minimum(level + 1, len(self.buy) - 1)
        return np.where(self.buy[level] > 0, self.bought_from[following], self.bought_from[level])

    @cached_property
    def _places(self) -> Floats:
        """Each level as book + i * edge, since NumPy orders complex numbers by real part first."""
        return np.asarray(self._keys // self._stride + 1j * self.edge)

    @cached_property
    def _surplus(self) -> Floats:
        """The accepted orders' gain at each level's price. No term of the sums is negative."""
        rise = np.diff(self.price, prepend=0.0)
        rise[self.first] = 0
        sellers = self._running(rise * self.sold_below, upward=True)
        return sellers + self._running(np.roll(rise * self.bought_from, -1), upward=False)

    def _running(self, values: Floats, upward: bool) -> Floats:
        """Return running sums within each book. Books of like length form the rows of one array."""
        sums, lengths = np.empty(len(values)), self.last - self.first + 1
        groups = np.frexp(lengths)[1]
        for group in np.unique(groups):
            books = np.flatnonzero(groups == group)
            steps = np.arange(lengths[books].max())
            inside = steps < lengths[books, np.newaxis]
            start, stride = (self.first, steps) if upward else (self.last, -steps)
            levels = (start[books, np.newaxis] + stride)[inside]
            rows = np.zeros(inside.shape)
            rows[inside] = values[levels]
            sums[levels] = np.cumsum(rows, axis=1, dtype=np.longdouble)[inside]
        return sums


def largest_volume(sell: Floats, buy: Floats, net: Floats) -> tuple[Floats, Floats]:
    """Return the most MW that can be sold and bought at one price, with `net` more sold."""
    return np.clip(buy + net, 0, sell), np.clip(sell - net, 0, buy)


def safe_ratio(part: Floats, whole: Floats) -> Floats:
    """Return part / whole, or zero where the whole is zero."""
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


def _distinct(keys: Ints, span: int) -> tuple[Ints, Ints]:
    """Return the sorted distinct keys, and each key's place among them. Counting beats sorting when
    the keys fill much of their span, as in a large book on a grid of cents."""
    if span > 4 * len(keys):
        distinct, places = np.unique(keys, return_inverse=True)
        return distinct, places
    present = np.bincount(keys, minlength=span) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
