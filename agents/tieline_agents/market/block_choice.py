"""The selection of one market's blocks that gains most at given prices."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_agents.data.blocks import BlockTerms
from tieline_protocol.arrays import Bools, Floats, Ints


def relations(terms: BlockTerms) -> sparse.coo_array:
    """Blocks by blocks: each is joined to its parent, and to the first of its group."""
    rows = np.arange(len(terms))
    _, first, group = np.unique(terms.group, return_index=True, return_inverse=True)
    others = np.r_[
        np.where(terms.parent < 0, rows, terms.parent),
        np.where(terms.group < 0, rows, first[group]),
    ]
    return sparse.coo_array((np.ones(len(others)), (np.tile(rows, 2), others)), (len(rows),) * 2)


class BlockChoice:
    def __init__(self, terms: BlockTerms) -> None:
        cluster = connected_components(relations(terms), directed=False)[1]
        several = np.flatnonzero(np.bincount(cluster) > 1)
        self._clusters = [_Cluster(terms, np.flatnonzero(cluster == own)) for own in several]

    def best(
        self, gains: Floats, accepted: Bools, rejected: Bools, margin: float
    ) -> tuple[Bools, Bools] | None:
        """The selection, and the blocks that it would cost more than `margin` to decide otherwise.

        `gains` are those of each block if it is accepted. None if no selection fits the masks.
        """
        chosen = accepted | (~rejected & (gains > 0))
        decided = np.abs(gains) > margin
        for cluster in self._clusters:
            rows = cluster.rows
            own = gains[rows].tolist()
            must, never = (
                frozenset(np.flatnonzero(m[rows]).tolist()) for m in (accepted, rejected)
            )
            best, taken = cluster.best(own, must, never)
            if best == -np.inf:
                return None
            chosen[rows] = [block in taken for block in range(len(rows))]
            for block in set(range(len(rows) * (margin < np.inf))) - must - never:
                other = (must, never | {block}) if block in taken else (must | {block}, never)
                decided[rows[block]] = best - cluster.best(own, *other)[0] > margin
        return chosen, decided & ~accepted & ~rejected


class _Cluster:
    """Blocks that parents and groups join. Within it they are counted from zero."""

    def __init__(self, terms: BlockTerms, rows: Ints) -> None:
        self.rows, parent = rows, terms.parent[rows]
        self._parent = np.where(parent < 0, -1, np.searchsorted(rows, parent)).tolist()
        self._group = terms.group[rows].tolist()
        self._order = [block for block, own in enumerate(self._parent) if own < 0]
        for block in self._order:  # It grows as it goes, so parents come before their children.
            self._order += [child for child, own in enumerate(self._parent) if own == block]

    def best(
        self,
        gains: list[float],
        must: frozenset[int],
        never: frozenset[int],
        to_beat: float = -np.inf,
    ) -> tuple[float, set[int]]:
        """By branching on the groups that the best families would break."""
        gain, taken = self._best_families(gains, must, never)
        if gain <= to_beat:
            return -np.inf, set()
        groups = [self._group[block] for block in sorted(taken) if self._group[block] >= 0]
        broken = next((group for group in groups if groups.count(group) > 1), None)
        if broken is None:
            return gain, taken
        members = {block for block, group in enumerate(self._group) if group == broken}
        best: tuple[float, set[int]] = -np.inf, set()
        for kept in sorted(members - never, key=lambda block: (-gains[block], block)):
            found = self.best(gains, must, never | (members - {kept}), max(to_beat, best[0]))
            best = found if found[0] > best[0] else best
        return best

    def _best_families(
        self, gains: list[float], must: frozenset[int], never: frozenset[int]
    ) -> tuple[float, set[int]]:
        """With the groups left out. A block is worth its own gain and that of its good children."""
        worth, needed = list(gains), set(must)
        for block in reversed(self._order):
            if block in never:
                if block in needed:
                    return -np.inf, set()
                worth[block] = 0.0
            elif (parent := self._parent[block]) >= 0 and (block in needed or worth[block] > 0):
                worth[parent] += worth[block]
                if block in needed:
                    needed.add(parent)
        taken: set[int] = set()
        for block in self._order:
            allowed = self._parent[block] < 0 or self._parent[block] in taken
            if allowed and (block in needed or worth[block] > 0):
                taken.add(block)
        return sum(gains[block] for block in sorted(taken)), taken
