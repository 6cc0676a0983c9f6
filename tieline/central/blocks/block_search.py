"""Branch and bound over the blocks of periods that belong together.

A selection is valid if some prices suit it and leave no family at a loss. If the best selection of
a node is not valid, no superset of it in that node is (Madani and Van Vyve): the superset could
drop down to more welfare than the node holds. So the node's children each reject an accepted block.
That fails where the members of a group can share it, as a further one displaces part of another.
Then there are also children that each accept one more block.
"""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from tieline.central.blocks.dives import Valid, as_valid, improvements, valid_below
from tieline.central.blocks.pseudo_costs import Branch, PseudoCosts
from tieline.central.blocks.relaxation import RelaxedDay, RelaxedSelection
from tieline.central.blocks.rules import ACCEPTED, FREE, REJECTED
from tieline_protocol.arrays import Floats, Ints

_DIVE_EVERY = 50
"""Nodes."""


class BlockTree:
    def __init__(self, relaxation: RelaxedDay, volumes: Floats) -> None:
        """`volumes` say how far each block can move prices."""
        self.relaxation, self._rules = relaxation, relaxation.rules
        self._costs = PseudoCosts(volumes, self._rules.min_ratio)
        self.best: Valid | None = None
        self.nodes, self._order = 0, count()
        self._open: list[tuple[float, int, Ints, Branch | None]] = []
        """A heap of minus the bound, minus the age, the decisions, and the last of them."""
        self._push(np.inf, self._rules.undecided())
        self._improving: Iterator[Valid] | None = None
        self._improving_work = 0

    @property
    def welfare(self) -> float:
        return self.best.welfare if self.best else -np.inf

    @property
    def gap(self) -> float:
        """Zero once the search has ended, with an answer or without."""
        return max(-self._open[0][0] - self.welfare, 0.0) if self._open else 0.0

    def step(self) -> None:
        """Raises `OutOfTimeError`, which leaves `best` and `gap` true."""
        lp = self.relaxation.lp
        if self._improving and 3 * self._improving_work < 2 * lp.work:
            before, better = lp.work, next(self._improving, None)
            self._improving_work += lp.work - before
            if better is None:
                self._improving = None
            elif better.welfare > self.welfare:
                self.best = better
            return
        node = heapq.heappop(self._open)
        try:
            self._expand(-node[0], *node[2:])
        except Exception:
            heapq.heappush(self._open, node)
            raise

    def _expand(self, bound: float, decisions: Ints, branch: Branch | None) -> None:
        found = self.relaxation.solve(decisions, self.welfare)
        if branch and (found or self.best):
            self._costs.record(branch, bound - (found.welfare if found else self.welfare))
        if found is None:
            return
        self.nodes += 1
        if not len(broken := self._rules.broken(found.ratios, decisions)):
            with self.relaxation.exactly():
                if self.relaxation.curves.sloped:
                    found = self.relaxation.solve(decisions, self.welfare)
                if found is None:
                    return
                if not len(broken := self._rules.broken(found.ratios, decisions)):
                    return self._judge(decisions, found)
        if self.nodes % _DIVE_EVERY == 1:
            self._offer(valid_below(self.relaxation, np.minimum(decisions, FREE), self.welfare))
        decisions = self._fixed_by_gains(decisions, found)
        for branch in self._costs.branches(broken, found.ratios):
            decision = ACCEPTED if branch.accepts else REJECTED
            self._push(
                found.welfare, self._rules.decided(decisions, branch.block, decision), branch
            )

    def _judge(self, decisions: Ints, found: RelaxedSelection) -> None:
        """Takes the node's best selection if it is valid, and otherwise branches on it."""
        relaxation, rules = self.relaxation, self._rules
        candidate = as_valid(relaxation, decisions, found)
        accepted = candidate.accepted
        if not (decisions == ACCEPTED).any() or relaxation.has_prices(found, accepted):
            return self._offer(candidate)
        if self.nodes % 5 == 0:
            self._offer(valid_below(relaxation, np.where(accepted, FREE, REJECTED), self.welfare))
        rest: Ints | None = self._fixed_by_gains(decisions, found)
        may_help = accepted | (rules.has_shared_group & (rules.min_ratio > 0))
        free = np.flatnonzero(may_help & (rest == FREE))
        losses = self._least_losses(found)
        for block in free[np.argsort(-found.gains[free], kind="stable")].tolist():
            if rest is not None:
                present = ACCEPTED if accepted[block] else REJECTED
                self._push(found.welfare - losses[block], rules.decided(rest, block, -present))
                rest = rules.decided(rest, block, present)

    def _least_losses(self, found: RelaxedSelection) -> Floats:
        """What the welfare must lose if a block is decided against its gain: its reduced cost."""
        gains, rules = found.gains, self._rules
        return np.where(gains > 0, gains, -gains * rules.min_ratio) * ~rules.related

    def _fixed_by_gains(self, decisions: Ints, found: RelaxedSelection) -> Ints:
        """With the blocks decided whose other choice cannot beat the best answer."""
        settled = self._least_losses(found) > found.welfare - self.welfare + found.noise
        choice = np.where(found.gains > 0, ACCEPTED, REJECTED).astype(np.int8)
        return np.where(settled & (decisions == FREE), choice, decisions)

    def _push(self, bound: float, decisions: Ints | None, branch: Branch | None = None) -> None:
        if decisions is not None and bound > self.welfare:
            heapq.heappush(self._open, (-bound, -next(self._order), decisions, branch))

    def _offer(self, valid: Valid | None) -> None:
        if valid and valid.welfare > self.welfare:
            self.best, self._improving = valid, improvements(self.relaxation, valid)
