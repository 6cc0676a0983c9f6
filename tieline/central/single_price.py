"""Clear the single-price auctions of the parts into which a market has been split."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.market.books import Books, largest_volume, safe_ratio
from tieline_numerics.trade.export_curves import ROUNDING
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class PartClearing:
    """The result of the auctions. Each array is by book, that is by period and zone."""

    price: Floats
    level: Ints
    """The book's first price level at `price` or above."""
    sold: Floats
    bought: Floats
    """The MW bought at `level`, as `sold` is the MW sold there."""
    exports: Floats
    rounding: Floats
    """The MW that count as rounding, given the volume that the book's part trades."""


def clear_parts(books: Books, part: Ints, virtual: Floats) -> PartClearing:
    """Clear the single-price auction of every part, by bisection on the price.

    Each array is by book. `part` says to which part a book belongs, and `virtual` is the MW that
    its full links take out of it.
    """
    all_books = np.arange(len(part))

    def summed(values: Floats) -> Floats:
        return np.bincount(part, values, len(part)).astype(np.float64)[part]

    low, high = np.zeros(len(part), np.int64), np.full(len(part), len(books.prices) - 1)
    while (low < high).any():
        middle = (low + high) // 2
        above = books.level_at(all_books, middle + 1)
        volume = books.sold_below[above] + books.bought_from[above] + np.abs(virtual)
        enough = summed(books.edge[above] - virtual + ROUNDING * volume) >= 0
        low = np.where(enough, low, np.minimum(middle + 1, high))
        high = np.where(enough, middle, high)
    level, above = books.level_at(all_books, low), books.level_at(all_books, low + 1)
    present = above > level
    sell, buy = books.sell[level] * present, books.buy[level] * present
    inframarginal = books.sold_below[level] - books.bought_from[above]
    offered, bid = summed(sell), summed(buy)
    net = np.clip(summed(virtual - inframarginal), -bid, offered)
    sold, bought = largest_volume(offered, bid, net)
    # What a book's marginal orders trade with each other may be 1e9 MW, so it enters no sum.
    offer_share, bid_share = safe_ratio(sell, offered), safe_ratio(buy, bid)
    matched = np.minimum(sold, bought) * (offer_share - bid_share)
    matched -= offer_share * summed(matched)  # The largest shares have lost the most digits.
    marginal = matched + net * np.where(net > 0, offer_share, bid_share)
    volume = books.sold_below[level] + books.bought_from[above] + np.abs(virtual) + np.abs(marginal)
    rounding = ROUNDING * summed(volume)
    exact_sold, exact_bought = sold, bought
    sold, bought = _whole_or_none(sold, offered, rounding), _whole_or_none(bought, bid, rounding)
    marginal += (sold - exact_sold) * offer_share - (bought - exact_bought) * bid_share
    sold, bought = sell * safe_ratio(sold, offered), buy * safe_ratio(bought, bid)
    return PartClearing(
        price=books.prices[low],
        level=level,
        sold=sold,
        bought=np.where(present, bought, books.buy[level]),
        exports=inframarginal + marginal,
        rounding=rounding,
    )


def _whole_or_none(accepted: Floats, whole: Floats, rounding: Floats) -> Floats:
    """Snap an accepted volume to `whole` or to zero, if it is within rounding of either."""
    nearer = np.where(accepted > whole / 2, whole, 0.0)
    return np.where(np.abs(accepted - nearer) <= rounding, nearer, accepted)
