"""What minimum ratios, parents and groups ask of a selection of blocks."""

import numpy as np
from scipy import sparse

from tieline_agents.data.blocks import BlockTerms
from tieline_protocol.arrays import Bools, Floats, Ints

FREE, ACCEPTED, REJECTED = 0, 1, -1
"""A decision, of which a node of the search holds one for each block."""


class Rules:
    def __init__(self, terms: BlockTerms) -> None:
        self.min_ratio, self.parent = terms.min_ratio, terms.parent
        self.children = np.flatnonzero(terms.parent >= 0)
        self.grouped = np.flatnonzero(terms.group >= 0)
        self.group = np.unique(terms.group[self.grouped], return_inverse=True)[1]
        """Of each block in `grouped`, from 0."""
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
        """With this decision too, and all that follows. None if they contradict each other."""
        accepted, rejected = decisions == ACCEPTED, decisions == REJECTED
        (accepted if decision == ACCEPTED else rejected)[blocks] = True
        accepted = self.with_ancestors(accepted)
        rejected |= self._rivals(accepted) > 0
        while (orphans := rejected[self.parent[self.children]] & ~rejected[self.children]).any():
            rejected[self.children[orphans]] = True
        return None if (accepted & rejected).any() else accepted.astype(np.int8) - rejected

    def selection(self, ratios: Floats, decisions: Ints) -> Bools:
        """The blocks that these ratios need."""
        return self.with_ancestors((ratios > 0) | (decisions == ACCEPTED))

    def broken(self, ratios: Floats, decisions: Ints) -> Ints:
        """The free blocks that are needed below their minimum, or beside a rival."""
        needed = self.selection(ratios, decisions)
        wrong = (ratios < self.min_ratio) | (self._rivals(needed) > 0)
        return np.flatnonzero(needed & wrong & (decisions == FREE))

    def rows(self) -> tuple[sparse.csr_array, Floats]:
        """Parents and groups, as matrix @ acceptances <= limits."""
        unit = sparse.eye_array(len(self.parent), format="csr")
        groups = self.group.max(initial=-1) + 1
        members = sparse.csr_array(
            (np.ones(len(self.group)), (self.group, self.grouped)), (groups, len(self.parent))
        )
        families = unit[self.children] - unit[self.parent[self.children]]
        limits = np.r_[np.zeros(len(self.children)), np.ones(groups)]
        return sparse.vstack([families, members], format="csr"), limits

    def _rivals(self, blocks: Bools) -> Floats:
        """For each block, how many others of its group are among these."""
        rivals, own = np.zeros(len(blocks)), blocks[self.grouped]
        rivals[self.grouped] = np.bincount(self.group, own)[self.group] - own
        return rivals
