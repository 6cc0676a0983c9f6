"""The rules that minimum ratios, parents and exclusive groups set for a selection of blocks."""

import numpy as np

from tieline_agents.data.block_orders import RATIO_ROUNDING, BlockTerms
from tieline_protocol.arrays import Bools, Floats, Ints

FREE, ACCEPTED, REJECTED = 0, 1, -1
"""A search node's possible decisions on a block."""


class Rules:
    def __init__(self, terms: BlockTerms) -> None:
        self._terms, self.min_ratio, self.parent = terms, terms.min_ratio, terms.parent
        self.children = np.flatnonzero(terms.parent >= 0)
        self.families, self.has_shared_group = terms.families(), terms.has_shared_group()
        self.related = (terms.parent >= 0) | (terms.group >= 0)
        self.related[terms.parent[self.children]] = True

    def undecided(self) -> Ints:
        return np.full(len(self.parent), FREE, np.int8)

    def with_ancestors(self, blocks: Bools) -> Bools:
        blocks = blocks.copy()
        while not blocks[parents := self.parent[self.children[blocks[self.children]]]].all():
            blocks[parents] = True
        return blocks

    def decided(self, decisions: Ints, blocks: Ints | int, decision: int) -> Ints | None:
        """Add this decision and all that it implies. Return None if decisions then conflict."""
        accepted, rejected = decisions == ACCEPTED, decisions == REJECTED
        (accepted if decision == ACCEPTED else rejected)[blocks] = True
        accepted = self.with_ancestors(accepted)
        headroom = self._terms.group_headroom(accepted * self.min_ratio)
        rejected |= headroom < self.min_ratio - RATIO_ROUNDING
        while (orphans := rejected[self.parent[self.children]] & ~rejected[self.children]).any():
            rejected[self.children[orphans]] = True
        return None if (accepted & rejected).any() else accepted.astype(np.int8) - rejected

    def selection(self, ratios: Floats, decisions: Ints) -> Bools:
        """Mark the blocks that have a ratio or were decided as accepted, and their ancestors."""
        return self.with_ancestors((ratios > 0) | (decisions == ACCEPTED))

    def below_minimum(self, ratios: Floats, decisions: Ints) -> Ints:
        """Return the free blocks that are in the selection, but below their minimum ratio."""
        needed = self.selection(ratios, decisions)
        return np.flatnonzero(needed & (ratios < self.min_ratio) & (decisions == FREE))
