"""Block orders: each is accepted over all its periods at one ratio, or not at all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline_agents.data.rows import Rows, optional
from tieline_protocol.arrays import Bools, Floats, Ints, Names

RATIO_ROUNDING = 1e-9
"""Acceptance ratios that differ by less than this are equal."""


@dataclass(frozen=True, kw_only=True)
class BlockTerms(Rows):
    """A row for each block. `zone` is a position in the case's list."""

    ids: Names
    zone: Ints
    buy: Bools
    price: Floats
    min_ratio: Floats
    """An accepted block's ratio is at least this value, which is from 0 to 1."""
    parent: Ints
    """The row of the block whose ratio this one's may not exceed, in the same zone; or -1."""
    group: Ints
    """The ratios of blocks with the same number add up to at most 1. -1 is no group."""
    group_name: Names = optional("")
    """The group's name as the user wrote it, for the results."""

    def ratio_limits(self) -> tuple[sparse.csr_array, Floats]:
        """Return the rules for children and exclusive groups, as matrix @ ratios <= limits."""
        unit = sparse.eye_array(len(self), format="csr")
        children, grouped = np.flatnonzero(self.parent >= 0), np.flatnonzero(self.group >= 0)
        groups, group = np.unique(self.group[grouped], return_inverse=True)
        entries = np.ones(len(grouped)), (group, grouped)
        members = sparse.csr_array(entries, shape=(len(groups), len(self)))
        matrix = sparse.vstack([unit[children] - unit[self.parent[children]], members], "csr")
        return matrix, np.r_[np.zeros(len(children)), np.ones(len(groups))]

    def families(self) -> sparse.csr_array:
        """Return a matrix of blocks by blocks, with a 1 for each block and its descendants."""
        rows, columns = [np.arange(len(self))], [np.arange(len(self))]
        while (has_parent := self.parent[rows[-1]] >= 0).any():
            rows.append(self.parent[rows[-1][has_parent]])
            columns.append(columns[-1][has_parent])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(places[0])), places), (len(self),) * 2)

    def group_headroom(self, ratios: Floats) -> Floats:
        """Return the ratio that the other members of its group leave to each block."""
        group = np.unique(self.group, return_inverse=True)[1]
        others = np.bincount(group, ratios)[group] - ratios
        return np.where(self.group < 0, 1.0, 1 - others)

    def has_shared_group(self) -> bool:
        """Tell whether the minimum ratios let two members of a group be accepted together."""
        grouped = np.flatnonzero(self.group >= 0)
        rows = grouped[np.lexsort((self.min_ratio[grouped], self.group[grouped]))]
        fit = self.min_ratio[rows[1:]] + self.min_ratio[rows[:-1]] <= 1 + RATIO_ROUNDING
        return bool((fit & (np.diff(self.group[rows]) == 0)).any())


@dataclass(frozen=True, eq=False)
class Blocks:
    terms: BlockTerms
    quantity: sparse.csr_array
    """MW by block and period. It is not negative, and stores the periods that a block names."""
    hours: Floats
    """The length of each period."""

    def __len__(self) -> int:
        return len(self.terms)

    @staticmethod
    def none(hours: Floats) -> "Blocks":
        return Blocks(BlockTerms.empty(), sparse.csr_array((0, len(hours))), hours)

    def take(self, rows: Ints) -> "Blocks":
        """Return some of the blocks. `rows` must include their parents."""
        place = np.full(len(self) + 1, -1)
        place[rows] = np.arange(len(rows))
        terms = self.terms.take(rows)
        return Blocks(replace(terms, parent=place[terms.parent]), self.quantity[rows], self.hours)

    @property
    def first_periods(self) -> Ints:
        periods = self.quantity.indices.astype(np.int64)
        return np.minimum.reduceat(periods, self.quantity.indptr[:-1])

    @cached_property
    def supply(self) -> sparse.csr_array:
        """MW into the market by block and period, in full: negative for a bid."""
        return sparse.csr_array(sparse.diags_array(1.0 - 2 * self.terms.buy) @ self.quantity)

    @cached_property
    def value(self) -> Floats:
        """Each block's welfare if it is accepted in full: negative for an offer."""
        return np.asarray(-self.terms.price * (self.supply @ self.hours))

    def gains(self, prices: Floats) -> Floats:
        """Return each block's surplus if accepted in full, at its zone's price in each period."""
        return np.asarray(self.value + self.supply @ (self.hours * prices))
