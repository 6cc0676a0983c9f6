"""Block orders: each is accepted over all its periods at one ratio, or not at all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline_agents.data.rows import Rows, optional
from tieline_protocol.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True, kw_only=True)
class BlockTerms(Rows):
    """A row for each block. `zone` is a position in the case's list."""

    ids: Names
    zone: Ints
    buy: Bools
    price: Floats
    min_ratio: Floats
    """From 0 to 1. An accepted block's ratio is at least this."""
    parent: Ints
    """The row of the block without which it may not be accepted, in the same zone; or -1."""
    group: Ints
    """At most one block with the same number is accepted, and all are in one zone. -1 is none."""
    group_name: Names = optional("")
    """As the user wrote it, for the results."""


@dataclass(frozen=True, eq=False)
class Blocks:
    terms: BlockTerms
    quantity: sparse.csr_array
    """MW by block and period. It is not negative, and stores the periods that a block names."""

    def __len__(self) -> int:
        return len(self.terms)

    @staticmethod
    def none(periods: int) -> "Blocks":
        return Blocks(BlockTerms.empty(), sparse.csr_array((0, periods)))

    def take(self, rows: Ints) -> "Blocks":
        """`rows` must include their parents."""
        place = np.full(len(self) + 1, -1)
        place[rows] = np.arange(len(rows))
        terms = self.terms.take(rows)
        return Blocks(replace(terms, parent=place[terms.parent]), self.quantity[rows])

    @property
    def first_periods(self) -> Ints:
        return np.minimum.reduceat(self.quantity.indices, self.quantity.indptr[:-1]).astype(
            np.int64
        )

    @cached_property
    def supply(self) -> sparse.csr_array:
        """MW into the market by block and period, in full: negative for a bid."""
        return sparse.csr_array(sparse.diags_array(1.0 - 2 * self.terms.buy) @ self.quantity)

    @cached_property
    def value(self) -> Floats:
        """What each adds to the welfare in full: negative for an offer."""
        return np.asarray(-self.terms.price * self.supply.sum(axis=1))

    def gains(self, prices: Floats) -> Floats:
        """Of each in full, at its own zone's price in each period."""
        return np.asarray(self.value + self.supply @ prices)
