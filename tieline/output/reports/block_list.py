"""What became of the block orders, short enough for a terminal."""

from typing import TYPE_CHECKING

import numpy as np

from tieline.output.results.market_results import CouplingResult
from tieline.output.results.result import Columns

if TYPE_CHECKING:
    from pandas import DataFrame

OUTCOMES = ("paradoxically rejected", "accepted", "rejected")
_COLUMNS = ("block", "zone", "side", "price", "ratio", "gain", "outcome")


def block_outcomes(result: CouplingResult) -> "DataFrame":
    """In the order of `OUTCOMES`, and then by falling gain."""
    blocks = result.blocks.reset_index()
    rank = np.select([blocks.paradoxically_rejected, blocks.accepted_ratio > 0], [0, 1], 2)
    blocks["outcome"] = np.array(OUTCOMES)[rank]
    return blocks.iloc[np.lexsort((-blocks.gain, rank))]


def block_list(result: CouplingResult) -> tuple[Columns, str]:
    """The first blocks, and a note on them."""
    blocks, most = block_outcomes(result), result._terminal_rows
    shown = blocks.head(most).rename(columns={"accepted_ratio": "ratio"})
    note = "Gains are at the final prices: at the accepted ratio, or in full if rejected."
    if len(blocks) > most:
        note += f" {len(blocks) - most:,} more are in the blocks table, which --out writes."
    return {name: shown[name].tolist() for name in _COLUMNS}, note
