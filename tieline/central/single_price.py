"""The single-price auctions of the parts into which a market has been split."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.market.books import Books, largest_volume, share
from tieline_numerics.trade.export_curves import ROUNDING
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class PartClearing:
    """Each array is by book."""

    price: Floats
    level: Ints
    """The first at that price or above."""
    sold: Floats
    bought: Floats
    """At that level."""
    exports: Floats
    rounding: Floats
    """In MW, from what the book's part trades."""


def clear_parts(books: Books, part: Ints, virtual: Floats) -> PartClearing:
    """The single-price auction of every part, by bisection on the price.

    Each array is by book. `part` says to which part a book belongs, and `virtual` is the MW that
    its full links take out of it.
    """
    every = np.arange(len(part))

    def summed(values: Floats) -> Floats:
        return np.bincount(part, values, len(part)).astype(np.float64)[part]

    low, high = np.zeros(len(part), np.int64), np.full(len(part), len(books.prices) - 1)
    while (low < high).any():
        middle = (low + high) // 2
        above = books.level_at(every, middle + 1)
        volume = books.sold_below[above] + books.bought_from[above] + np.abs(virtual)
        enough = summed(books.edge[above] - virtual + ROUNDING * volume) >= 0
        low, high = (
            np.where(enough, low, np.minimum(middle + 1, high)),
            np.where(enough, middle, high),
        )
    level, above = books.level_at(every, low), books.level_at(every, low + 1)
    present = above > level
    sell, buy = books.sell[level] * present, books.buy[level] * present
    sure = books.sold_below[level] - books.bought_from[above]
    offered, bid = summed(sell), summed(buy)
    net = np.clip(summed(virtual - sure), -bid, offered)
    sold, bought = largest_volume(offered, bid, net)
    # What a book's marginal orders trade with each other may be 1e9 MW, so it enters no sum.
    of_offers, of_bids = share(sell, offered), share(buy, bid)
    matched = np.minimum(sold, bought) * (of_offers - of_bids)
    matched -= of_offers * summed(matched)  # The largest shares have lost the most digits.
    marginal = matched + net * np.where(net > 0, of_offers, of_bids)
    volume = books.sold_below[level] + books.bought_from[above] + np.abs(virtual) + np.abs(marginal)
    rounding = ROUNDING * summed(volume)
    exact_sold, exact_bought = sold, bought
    sold, bought = _whole_or_none(sold, offered, rounding), _whole_or_none(bought, bid, rounding)
    marginal += (sold - exact_sold) * of_offers - (bought - exact_bought) * of_bids
    sold, bought = sell * share(sold, offered), buy * share(bought, bid)
    return PartClearing(
        price=books.prices[low],
        level=level,
        sold=sold,
        bought=np.where(present, bought, books.buy[level]),
        exports=sure + marginal,
        rounding=rounding,
    )


def _whole_or_none(accepted: Floats, whole: Floats, rounding: Floats) -> Floats:
    """What is within rounding of all the marginal orders, or of none, is exactly that."""
    nearer = np.where(accepted > whole / 2, whole, 0.0)
    return np.where(np.abs(accepted - nearer) <= rounding, nearer, accepted)
