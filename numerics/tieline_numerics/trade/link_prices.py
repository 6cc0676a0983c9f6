"""Prices across links: they may differ only where a link is full."""

import numpy as np

from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.exchange_network import Links


def open_directions(links: Links, periods: Ints, flows: Floats, rounding: Floats) -> Bools:
    """Return by period which links could carry more forward, and then which more backward."""
    spare = np.hstack([links.forward[periods] - flows, links.backward[periods] + flows])
    return np.asarray(spare > rounding[:, np.newaxis])


def price_ranges(links: Links, is_open: Bools, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Narrow the zones' intervals, by period and zone, to the prices that suit the flows.

    Where more could flow, the price at the far end is no higher. If no prices suit the flows, some
    interval comes back with its ends crossed.
    """
    low, high = low.copy(), high.copy()
    period, direction = np.nonzero(is_open)
    near = period, np.concatenate([links.from_zone, links.to_zone])[direction]
    far = period, np.concatenate([links.to_zone, links.from_zone])[direction]
    while (low[far] > low[near]).any() or (high[near] < high[far]).any():
        np.maximum.at(low, near, low[far])
        np.minimum.at(high, far, high[near])
    return low, high


def settled_prices(links: Links, is_open: Bools, low: Floats, high: Floats) -> Floats:
    """Return each zone's lowest valid price, else the highest that the others allow, else NaN."""
    low = price_ranges(links, is_open, low, high)[0]
    low, high = price_ranges(links, is_open, low, np.where(np.isfinite(low), low, high))
    return np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, np.nan))
