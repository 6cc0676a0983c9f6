"""Branch and bound over the blocks of periods that belong together.

A selection is valid if some prices suit it and leave no family at a loss. If the best selection of
a node is not valid, no superset of it in that node is (Madani and Van Vyve): the superset could
drop down to more welfare than the node holds. So the node's children each reject an accepted block.
That fails where the members of a group can share it, as a further one displaces part of another.
Then there are also children that each accept one more block.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.central.blocks.dives import ValidSelection, as_valid, improvements, valid_below
from tieline.central.blocks.relaxation import RelaxedDay, RelaxedSelection
from tieline.central.blocks.rules import ACCEPTED, FREE, REJECTED
from tieline_numerics.tree_search import Node, TreeSearch
from tieline_protocol.arrays import Floats, Ints

_MIN_MOVE = 0.05
"""The least change of a ratio that a branch is taken to make."""
_NODES_PER_DIVE = 50


@dataclass(frozen=True, kw_only=True)
class Branch:
    block: int
    accepts: bool
    move: float
    """The change that the branch forces on the block's ratio."""


class PseudoCosts:
    def __init__(self, volumes: Floats, min_ratio: Floats) -> None:
        """`volumes` measure how far each block can move prices, and decide the first branches."""
        self._volumes, self._min_ratio = np.where(volumes > 0, volumes, np.inf), min_ratio
        self._sums, self._counts = np.zeros((2, 2, len(volumes)))
        """Sums and counts of the welfare lost per MW moved, by direction and block."""

    def branches(self, blocks: Ints, ratios: Floats) -> tuple[Branch, Branch]:
        """Return both branches of the block that should lower the bound most on both sides."""
        moves = np.maximum([ratios[blocks], self._min_ratio[blocks] - ratios[blocks]], _MIN_MOVE)
        usual = self._sums.sum() / max(self._counts.sum(), 1) or 1.0
        costs = (self._sums[:, blocks] + usual) / (self._counts[:, blocks] + 1)
        volumes = np.nan_to_num(self._volumes[blocks], posinf=0.0)
        best = int(np.argmax((costs * moves * volumes).prod(axis=0)))
        block, (down, up) = int(blocks[best]), moves[:, best]
        return (
            Branch(block=block, accepts=True, move=up),
            Branch(block=block, accepts=False, move=down),
        )

    def record(self, branch: Branch, loss: float) -> None:
        place = int(branch.accepts), branch.block
        self._sums[place] += max(loss, 0.0) / branch.move / self._volumes[branch.block]
        self._counts[place] += 1


_State = tuple[Ints, Branch | None]
"""A node's decision on each block, and the branch that led to it if pseudo-costs chose that."""


class BlockTree(TreeSearch[_State, ValidSelection]):
    def __init__(self, relaxation: RelaxedDay, volumes: Floats) -> None:
        """`volumes` say how far each block can move prices."""
        super().__init__(Node((relaxation.rules.undecided(), None), np.inf), maximise=True)
        self.relaxation, self._rules = relaxation, relaxation.rules
        self._costs = PseudoCosts(volumes, self._rules.min_ratio)
        self._solved = 0
        """The number of nodes whose relaxation beat the incumbent."""
        self._improving: Iterator[ValidSelection] | None = None
        self._improving_work = 0

    def advance(self) -> None:
        """Try to improve the incumbent, while that takes under 2/3 of the work, or expand a node.

        An `OutOfTimeError` leaves `best` and `gap` true.
        """
        lp = self.relaxation.lp
        if self._improving and 3 * self._improving_work < 2 * lp.work:
            before, better = lp.work, next(self._improving, None)
            self._improving_work += lp.work - before
            if better is None:
                self._improving = None
            else:
                self.offer(better, better.welfare)
        else:
            self.step(self._promising_children)

    def _promising_children(self, node: Node[_State]) -> list[Node[_State]]:
        """A node may have a child for every block, so hopeless ones are not even stored."""
        return [child for child in self._expand(node) if child.bound > self.cutoff]

    def _expand(self, node: Node[_State]) -> Iterator[Node[_State]]:
        decisions, branch = node.state
        relaxed = self.relaxation.solve(decisions, self.objective)
        if branch and (relaxed or self.best):
            welfare = relaxed.welfare if relaxed else self.objective
            self._costs.record(branch, node.bound - welfare)
        if relaxed is None:
            return
        self._solved += 1
        if not len(fractional := self._rules.below_minimum(relaxed.ratios, decisions)):
            with self.relaxation.exactly():
                if self.relaxation.curves.sloped:
                    relaxed = self.relaxation.solve(decisions, self.objective)
                if relaxed is None:
                    return
                if not len(fractional := self._rules.below_minimum(relaxed.ratios, decisions)):
                    yield from self._accept_or_branch(decisions, relaxed)
                    return
        if self._solved % _NODES_PER_DIVE == 1:
            self._offer(valid_below(self.relaxation, np.minimum(decisions, FREE), self.objective))
        decisions = self._fixed_by_gains(decisions, relaxed)
        for branch in self._costs.branches(fractional, relaxed.ratios):
            decision = ACCEPTED if branch.accepts else REJECTED
            if (child := self._rules.decided(decisions, branch.block, decision)) is not None:
                yield Node((child, branch), relaxed.welfare)

    def _accept_or_branch(
        self, decisions: Ints, relaxed: RelaxedSelection
    ) -> Iterator[Node[_State]]:
        """Offer the node's best selection if it is valid, and otherwise branch on it."""
        relaxation, rules = self.relaxation, self._rules
        candidate = as_valid(relaxation, decisions, relaxed)
        accepted = candidate.accepted
        if not (decisions == ACCEPTED).any() or relaxation.has_prices(relaxed, accepted):
            self._offer(candidate)
            return
        if self._solved % 5 == 0:
            self._offer(valid_below(relaxation, np.where(accepted, FREE, REJECTED), self.objective))
        rest: Ints | None = self._fixed_by_gains(decisions, relaxed)
        may_help = accepted | (rules.has_shared_group & (rules.min_ratio > 0))
        free = np.flatnonzero(may_help & (rest == FREE))
        losses = self._reduced_costs(relaxed)
        for block in free[np.argsort(-relaxed.gains[free], kind="stable")].tolist():
            if rest is not None:
                present = ACCEPTED if accepted[block] else REJECTED
                if (child := rules.decided(rest, block, -present)) is not None:
                    yield Node((child, None), relaxed.welfare - losses[block])
                rest = rules.decided(rest, block, present)

    def _reduced_costs(self, relaxed: RelaxedSelection) -> Floats:
        """Return each block's reduced cost: the least welfare lost by deciding against its gain."""
        gains, rules = relaxed.gains, self._rules
        return np.where(gains > 0, gains, -gains * rules.min_ratio) * ~rules.related

    def _fixed_by_gains(self, decisions: Ints, relaxed: RelaxedSelection) -> Ints:
        """Decide the free blocks whose other choice cannot beat the incumbent."""
        settled = self._reduced_costs(relaxed) > relaxed.welfare - self.objective + relaxed.noise
        choice = np.where(relaxed.gains > 0, ACCEPTED, REJECTED).astype(np.int8)
        return np.where(settled & (decisions == FREE), choice, decisions)

    def _offer(self, valid: ValidSelection | None) -> None:
        if valid and self.offer(valid, valid.welfare):
            self._improving = improvements(self.relaxation, valid)
