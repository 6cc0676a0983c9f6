"""Build the results table of a market's blocks."""

import numpy as np

from tieline_agents.data.block_orders import RATIO_ROUNDING, Blocks
from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-9
"""A gain below this share of the money that changes hands for a block counts as zero."""


def block_table(
    blocks: Blocks, zone_name: str, periods: tuple[str, ...], ratios: Floats, prices: Floats
) -> Columns:
    """Return a row for each of a zone's blocks. `prices` are by period, NaN where there is none.

    The gain is at the accepted ratio, or in full for a rejected block. It is NaN if a period in
    which the block trades has no price. A block is paradoxically rejected if it would gain, and
    the ratios of its parent and of its group allow its minimum ratio. The quantity is in MWh.
    """
    terms, quantity, accepted = blocks.terms, blocks.quantity, ratios > 0
    volume, priced = quantity @ blocks.hours, np.isfinite(prices)
    known = np.where(priced, prices, 0.0)
    gain = blocks.gains(known)
    turnover = np.abs(terms.price) * volume + quantity @ (blocks.hours * np.abs(known))
    gain[np.abs(gain) <= _ROUNDING * turnover] = 0
    gain[quantity @ (1.0 - priced) > 0] = np.nan
    max_ratio = np.minimum(np.append(ratios, 1.0)[terms.parent], terms.group_headroom(ratios))
    fits = (max_ratio > RATIO_ROUNDING) & (max_ratio >= terms.min_ratio - RATIO_ROUNDING)
    names, entries = np.array(periods, object), quantity.tocoo()
    first, last = np.full(len(blocks), len(periods) - 1), np.zeros(len(blocks), np.int64)
    np.minimum.at(first, entries.row, entries.col)
    np.maximum.at(last, entries.row, entries.col)
    return {
        "block": terms.ids,
        "zone": np.full(len(blocks), zone_name),
        "side": np.where(terms.buy, "buy", "sell"),
        "price": terms.price,
        "first_period": names[first],
        "last_period": names[last],
        "quantity": volume,
        "min_ratio": terms.min_ratio,
        "parent": np.append(terms.ids, "")[terms.parent],
        "group": terms.group_name,
        "accepted_ratio": ratios,
        "gain": gain * np.where(accepted, ratios, 1.0),
        "paradoxically_rejected": ~accepted & (gain > 0) & fits,
    }
