"""Search by branch and bound for the blocks to accept on one day.

A relaxation that accepts only whole blocks is a selection. If no prices suit it, none suit a larger
selection in the same node either (Madani and Van Vyve), so some accepted block must go. That fails
where the members of a group can share it, as a further one displaces part of another. A node that
has only rejected blocks has its own prices, so diving by rejections ends in a valid answer.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from tieline_coordinator.markets.coupling.blocks.column_generation import (
    ACCEPTED,
    EXCLUDED,
    FREE,
    MasterIterate,
    Mix,
    Relaxation,
)
from tieline_coordinator.markets.coupling.coupling_tolerances import WHOLE
from tieline_numerics.tree_search import Node, TreeSearch
from tieline_protocol.arrays import Ints

_SAME_WELFARE = 1e-11
"""A node is pruned unless its bound beats the best welfare so far by this share."""
_FREE_DIVE_STEPS = 4
"""The number of steps of a dive during which blocks that are not accepted may still come in."""


class DaySearch(TreeSearch[Ints, Mix]):
    """The objective is the welfare, and a node's state is its decision on each block."""

    def __init__(self, relaxation: Relaxation, should_stop: Callable[[], bool]) -> None:
        super().__init__(Node(np.full(relaxation.block_count, FREE), np.inf), maximise=True)
        self.relaxation, self._should_stop = relaxation, should_stop

    def search(self) -> None:
        self.run(self._expand, lambda: self.nodes > 0 and self._should_stop())

    def _expand(self, node: Node[Ints]) -> list[Node[Ints]]:
        iterate = self._solve(node.state, node)
        if iterate and not iterate.exact:
            return [node]  # The search is about to stop, and the node stays open.
        if iterate is None or self._offer_if_valid(iterate):
            self.close(node.bound)
            return []
        if self.nodes & (self.nodes - 1) == 0:  # At powers of two, so that dives grow rare.
            self._dive(iterate, node.state)
        if self.best is None and self.nodes == 1:
            no_blocks = self._solve(np.full(len(node.state), EXCLUDED))
            invalid = no_blocks and no_blocks.exact and not self._offer_if_valid(no_blocks)
            if invalid and not iterate.relaxed.balanced:
                return []  # Neither any mix of the blocks nor their absence balances the markets.
        return [Node(child, node.bound) for child in self._branch(node.state, iterate)]

    def _solve(self, decisions: Ints, node: Node[Ints] | None = None) -> MasterIterate | None:
        """Return None if the relaxation cannot beat the cutoff, and an inexact iterate if the
        search must stop. Each iterate tightens the bound of `node`, if there is one."""
        if not self.relaxation.enter(decisions):
            if node:
                node.bound = -np.inf
            return None
        while True:
            iterate = self.relaxation.step(self.cutoff)
            if node:
                node.bound = min(node.bound, iterate.bound)
            if iterate.bound <= self.cutoff:
                return None
            if iterate.exact or self._should_stop():
                return iterate

    def _branch(self, decisions: Ints, iterate: MasterIterate) -> Iterator[Ints]:
        mix, decisions = iterate.mix, np.where(decisions == FREE, iterate.decided, decisions)
        candidates = decisions == FREE
        if (fractional := mix.fractional & candidates).any():
            block = int(np.argmin(np.where(fractional, np.abs(mix.accepted - 0.5), np.inf)))
            yield from (_with(decisions, block, state) for state in (ACCEPTED, EXCLUDED))
            return
        if iterate.relaxed.balanced and not self.relaxation.has_shared_group:
            candidates &= mix.accepted > 0.5
        # Each child differs from this selection in one block, and agrees in those before it.
        for block in np.flatnonzero(candidates).tolist():
            present = ACCEPTED if mix.accepted[block] > 0.5 else EXCLUDED
            yield _with(decisions, block, -present)
            decisions = _with(decisions, block, present)

    def _dive(self, iterate: MasterIterate, decisions: Ints) -> None:
        decisions = np.where(decisions == EXCLUDED, EXCLUDED, FREE)
        for depth in count():
            mix = iterate.mix
            dropped = mix.fractional if depth < _FREE_DIVE_STEPS else mix.accepted < 1 - WHOLE
            decisions = np.where(dropped, EXCLUDED, decisions)
            deeper = self._solve(decisions)
            if not (deeper and deeper.exact and deeper.relaxed.balanced):
                return
            if not (iterate := deeper).mix.fractional.any():
                self._offer_if_valid(iterate)
                return

    def _offer_if_valid(self, iterate: MasterIterate) -> bool:
        """Return whether the iterate balances with whole blocks, at prices that suit them."""
        whole = not iterate.mix.fractional.any()
        if valid := whole and iterate.relaxed.balanced and self.relaxation.has_prices(iterate):
            welfare = iterate.relaxed.welfare
            self.offer(iterate.mix, welfare, _SAME_WELFARE * abs(welfare))
        return valid


def _with(decisions: Ints, block: int, state: int) -> Ints:
    changed = decisions.copy()
    changed[block] = state
    return changed
