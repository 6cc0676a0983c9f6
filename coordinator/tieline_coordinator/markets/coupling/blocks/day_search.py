"""One day's branch and bound over which blocks are accepted.

A relaxation that accepts only whole blocks is a selection. If no prices suit it, none suit a larger
selection in the same node either (Madani and Van Vyve), so some accepted block must go. That fails
where the members of a group can share it, as a further one displaces part of another. A node that
has only rejected blocks has its own prices, so diving by rejections ends in a valid answer.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from tieline_coordinator.markets.coupling.blocks.column_generation import (
    ACCEPTED,
    EXCLUDED,
    FREE,
    Mix,
    Priced,
    Relaxation,
)
from tieline_coordinator.markets.coupling.coupling_tolerances import SAME_WELFARE, WHOLE
from tieline_protocol.arrays import Ints

_FREE_DIVES = 4
"""For so many steps of a dive, blocks that are not accepted may still come in."""


@dataclass(order=True, kw_only=True)
class _Node:
    priority: tuple[float, int]
    bound: float = field(compare=False)
    decisions: Ints = field(compare=False)


class DaySearch:
    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation = relaxation
        self.best: Mix | None = None
        self.welfare = -np.inf
        """Of the best valid selection so far."""
        self.nodes = 0
        self._order, self._open = count(), list[_Node]()
        self._current = self._closed = -np.inf
        """The bound of the node in hand, and the highest of those that were given up."""
        self._push(np.inf, np.full(relaxation.block_count, FREE))

    @property
    def bound(self) -> float:
        waiting = self._open[0].bound if self._open else -np.inf
        return max(self.welfare, self._current, self._closed, waiting)

    @property
    def finished(self) -> bool:
        return not self._open and self._current == -np.inf

    def run(self, enough: Callable[[], bool]) -> None:
        """Until the day is solved, or `enough` says so."""
        while self._open and not (self.nodes and enough()):
            node = heapq.heappop(self._open)
            self._current, self.nodes = node.bound, self.nodes + 1
            if self._current > self._cutoff and (
                found := self._solve(node.decisions, enough, bounding=True)
            ):
                if not found.exact:
                    return
                self._branch(node.decisions, found, enough)
            else:
                self._closed = max(self._closed, self._current)
            self._current = -np.inf

    @property
    def _cutoff(self) -> float:
        return self.welfare + SAME_WELFARE * abs(self.welfare) if self.best else -np.inf

    def _solve(
        self, decisions: Ints, enough: Callable[[], bool], bounding: bool = False
    ) -> Priced | None:
        """None if it cannot beat the best so far. It is not exact if the search has had enough.

        It is `bounding` if it solves the node in hand, whose bound then follows its steps.
        """
        if not self.relaxation.enter(decisions):
            self._current = -np.inf if bounding else self._current
            return None
        while True:
            found = self.relaxation.step(self._cutoff)
            if bounding:
                self._current = min(self._current, found.bound)
            if found.bound <= self._cutoff:
                return None
            if found.exact or enough():
                return found

    def _branch(self, decisions: Ints, found: Priced, enough: Callable[[], bool]) -> None:
        mix, bound = found.mix, self._current
        if self._is_valid(found):
            self._closed = max(self._closed, bound)
            return
        if self.nodes & (self.nodes - 1) == 0:  # At powers of two, so that dives grow rare.
            self._dive(found, decisions, enough)
        if self.best is None and self.nodes == 1:
            alone = self._solve(np.full(len(decisions), EXCLUDED), enough)
            if alone and alone.exact and not (self._is_valid(alone) or found.relaxed.balanced):
                return  # Neither any mix of the blocks nor their absence balances the markets.
        decisions = np.where(decisions == FREE, found.decided, decisions)
        if (fractional := mix.fractional & (decisions == FREE)).any():
            block = int(np.argmin(np.where(fractional, np.abs(mix.accepted - 0.5), np.inf)))
            for state in (ACCEPTED, EXCLUDED):
                self._push(bound, _with(decisions, block, state))
            return
        if not found.relaxed.balanced or self.relaxation.has_shared_group:
            candidates = np.flatnonzero(decisions == FREE)
        else:
            candidates = np.flatnonzero((mix.accepted > 0.5) & (decisions == FREE))
        # Each child differs from this selection in one block, and agrees in those before it.
        for block in candidates.tolist():
            present = ACCEPTED if mix.accepted[block] > 0.5 else EXCLUDED
            self._push(bound, _with(decisions, block, -present))
            decisions = _with(decisions, block, present)

    def _dive(self, found: Priced, decisions: Ints, enough: Callable[[], bool]) -> None:
        decisions = np.where(decisions == EXCLUDED, EXCLUDED, FREE)
        for depth in count():
            mix = found.mix
            dropped = mix.fractional if depth < _FREE_DIVES else mix.accepted < 1 - WHOLE
            decisions = np.where(dropped, EXCLUDED, decisions)
            deeper = self._solve(decisions, enough)
            if not (deeper and deeper.exact and deeper.relaxed.balanced):
                return
            if not (found := deeper).mix.fractional.any():
                self._is_valid(found)
                return

    def _is_valid(self, found: Priced) -> bool:
        """If it is, it becomes the best."""
        if found.mix.fractional.any() or not found.relaxed.balanced:
            return False
        if not self.relaxation.has_prices(found):
            return False
        if found.relaxed.welfare > self.welfare:
            self.best, self.welfare = found.mix, found.relaxed.welfare
        return True

    def _push(self, bound: float, decisions: Ints) -> None:
        priority = -bound, -next(self._order)  # The highest bound first, and of those the newest.
        heapq.heappush(self._open, _Node(priority=priority, bound=bound, decisions=decisions))


def _with(decisions: Ints, block: int, state: int) -> Ints:
    changed = decisions.copy()
    changed[block] = state
    return changed
