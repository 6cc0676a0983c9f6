"""Many order books at once, each as one curve of net export against price.

Below all its prices a book accepts every bid and no offer. As the price passes an order, the export
rises by its quantity: an offer comes in, or a bid drops out. Equal prices make one level.
"""

import numpy as np

from tieline_agents.market.orders import Orders
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.markets import Cleared

CRUMB = 1e-10
"""Less than this share of a period's volume is rounding, and never sets a price."""


class Books:
    def __init__(self, orders: Orders, book: Ints, count: int) -> None:
        """`book` gives each order's book, out of `count`."""
        self._orders, self._book = orders, book
        self.prices, rank = np.unique(orders.price, return_inverse=True)
        """All distinct prices. A rank is a position among them."""
        self._stride = len(self.prices) + 1
        keys = book * self._stride + rank
        real = orders.quantity > 0
        self._keys, inverse = _distinct(keys[real], count * self._stride)
        self._level = np.zeros(len(book), np.int64)
        self._level[real] = inverse
        # One empty level at the end lets every position be looked up.
        self.book, rank = np.divmod(self._keys, self._stride)
        self.price = np.r_[self.prices[rank], 0.0]
        self.sell, self.buy = (
            np.bincount(inverse, (orders.quantity * side)[real], len(self.price)).astype(np.float64)
            for side in (~orders.buy, orders.buy)
        )
        self.starts = np.searchsorted(self.book, np.arange(count + 1))
        self._sold, self._dropped = _running(self.sell), _running(self.buy)
        self._volume = self._sold + self._dropped
        self.supply = self._within(self._sold, np.arange(count), self.starts[1:])
        self.demand = self._within(self._dropped, np.arange(count), self.starts[1:])
        self._value = _running(self.price * self.buy)
        self._cost = _running(self.price * (self.sell + self.buy))

    def level_at(self, books: Ints, rank: Ints) -> Ints:
        """The first level of each book at this price or above; or else the next book's first."""
        return np.searchsorted(self._keys, books * self._stride + rank)

    def export_before(self, books: Ints, level: Ints) -> Floats:
        return self._within(self._volume, books, level) - self.demand[books]

    def interval(self, books: Ints, exports: Floats, crumb: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest price at which each book exports this much."""
        first, end = self.starts[books], self.starts[books + 1]
        last_used = self._reaching(books, exports - crumb) - 1
        first_spare = self._reaching(books, exports + crumb) - 1
        full = exports + crumb > self.supply[books]
        low = np.where(last_used < first, -np.inf, self.price[np.minimum(last_used, end - 1)])
        high = np.where(full | (first == end), np.inf, self.price[np.maximum(first_spare, first)])
        return np.where(first == end, -np.inf, low), high

    def clear(self, books: Ints, exports: Floats, crumb: Floats) -> Cleared:
        level, sold, dropped = self.margin(books, exports)
        welfare = self._value[self.starts[books + 1]] - self._value[self.starts[books]]
        welfare -= self._cost[level] - self._cost[self.starts[books]]
        welfare -= self.price[level] * (sold + dropped)
        sold = sold + self._within(self._sold, books, level)
        bought = self.demand[books] - dropped - self._within(self._dropped, books, level)
        low, high = self.interval(books, exports, crumb)
        return Cleared(welfare.astype(np.float64), low, high, sold, np.maximum(bought, 0))

    def margin(self, books: Ints, exports: Floats) -> tuple[Ints, Floats, Floats]:
        """The level that each export ends in, the MW sold there, and the MW of bids dropped there.

        Offers come in before bids drop out, which gives the largest volume.
        """
        level = np.maximum(self._reaching(books, exports) - 1, self.starts[books])
        left = np.maximum(exports - self.export_before(books, level), 0)
        left *= level < self.starts[books + 1]
        sold = np.minimum(left, self.sell[level])
        return level, sold, np.minimum(left - sold, self.buy[level])

    def accepted(self, level: Ints, sold: Floats, dropped: Floats, crumb: Floats) -> Floats:
        """Each order's MW, from every book's margin. Orders at the margin share pro rata."""

        def share(part: Floats, whole: Floats) -> Floats:
            inside = part / np.maximum(whole, np.finfo(float).tiny)
            return np.where(part <= crumb, 0.0, np.where(part >= whole - crumb, 1.0, inside))

        orders, book = self._orders, self._book
        at_margin = np.where(
            orders.buy, share(dropped, self.buy[level])[book], share(sold, self.sell[level])[book]
        )
        passed = np.where(self._level == level[book], at_margin, self._level < level[book])
        return np.asarray(orders.quantity * np.where(orders.buy, 1 - passed, passed))

    def _reaching(self, books: Ints, exports: Floats) -> Ints:
        """The first level before which the book exports at least this much; at most its end."""
        first, end = self.starts[books], self.starts[books + 1]
        target = self._volume[first] + self.demand[books] + exports
        return np.clip(np.searchsorted(self._volume, target), first, end)

    def _within(self, running: Floats, books: Ints, level: Ints) -> Floats:
        return np.asarray(running[level] - running[self.starts[books]], np.float64)


def _distinct(keys: Ints, span: int) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them. Counting beats sorting when
    the keys fill much of their span, as in a large book on a grid of cents."""
    if span > 4 * len(keys):
        distinct, places = np.unique(keys, return_inverse=True)
        return distinct, places
    present = np.bincount(keys, minlength=span) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _running(values: Floats) -> Floats:
    """Sums before each position. Extended precision keeps one book's rounding out of the next."""
    sums = np.zeros(len(values), np.longdouble)
    np.cumsum(values[:-1], dtype=np.longdouble, out=sums[1:])
    return sums  # type: ignore[return-value]
