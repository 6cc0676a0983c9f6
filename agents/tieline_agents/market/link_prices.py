"""Prices across links: they may differ only where a link is full."""

import numpy as np

from tieline_protocol.arrays import Floats
from tieline_protocol.exchange_network import Links


def price_ranges(
    links: Links, room: tuple[Floats, Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Narrow the zones' intervals, by period and zone, to the prices that suit the flows.

    `room` is how much more each link could carry forward, and backward, beyond a crumb. Where more
    could flow, the price at the far end is no higher.
    """
    low, high = low.copy(), high.copy()
    ends = np.r_[links.from_zone, links.to_zone], np.r_[links.to_zone, links.from_zone]
    period, way = np.nonzero(np.hstack(room) > 0)
    near, far = (period, ends[0][way]), (period, ends[1][way])
    while (low[far] > low[near]).any() or (high[near] < high[far]).any():
        np.maximum.at(low, near, low[far])
        np.minimum.at(high, far, high[near])
    return low, high


def lowest_price(low: Floats, high: Floats) -> Floats:
    """Without a lowest price it is the highest, and without either it is NaN."""
    return np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, np.nan))


def settled_prices(links: Links, room: tuple[Floats, Floats], low: Floats, high: Floats) -> Floats:
    low = price_ranges(links, room, low, high)[0]
    return lowest_price(*price_ranges(links, room, low, np.where(np.isfinite(low), low, high)))
