"""Find valid selections by rejecting blocks until none is left below its minimum ratio.

No block is forced in, so the LP's own prices leave none at a loss.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.central.blocks.relaxation import RelaxedDay, RelaxedSelection
from tieline.central.blocks.rules import FREE, REJECTED
from tieline_protocol.arrays import Bools, Floats, Ints

_SHARE_AT_ONCE = 0.2
"""Share of the blocks below their minimum that a step rejects. Many others then come right."""
_GAINS_AT_ONCE = 20
"""Improvements to collect before an exact solve, which is slow on linear orders."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ValidSelection:
    welfare: float
    accepted: Bools
    ratios: Floats
    gains: Floats


def dive(
    relaxation: RelaxedDay, decisions: Ints, cutoff: float, spared: int = -1
) -> tuple[Ints, RelaxedSelection] | None:
    """Dive, rejecting the block `spared` last. Return None if the welfare cannot beat `cutoff`."""
    rules = relaxation.rules
    while relaxed := relaxation.solve(decisions, cutoff):
        below = rules.below_minimum(relaxed.ratios, decisions)
        if not len(below):
            return decisions, relaxed
        below = below[np.lexsort((relaxed.ratios[below], below == spared))]
        fewer = rules.decided(decisions, below[: int(_SHARE_AT_ONCE * len(below)) + 1], REJECTED)
        assert fewer is not None
        decisions = fewer
    return None


def valid_below(relaxation: RelaxedDay, decisions: Ints, cutoff: float) -> ValidSelection | None:
    """Return the exact end of a dive from these rejections, if its welfare exceeds `cutoff`."""
    end = dive(relaxation, decisions, cutoff)
    with relaxation.exactly():
        if end and relaxation.curves.sloped:
            end = dive(relaxation, end[0], cutoff)
        return as_valid(relaxation, *end) if end else None


def as_valid(relaxation: RelaxedDay, decisions: Ints, relaxed: RelaxedSelection) -> ValidSelection:
    """Complete the selection of `relaxed`, which must be the relaxation's latest solution."""
    return ValidSelection(
        welfare=relaxed.welfare,
        accepted=relaxation.rules.selection(relaxed.ratios, decisions),
        ratios=relaxation.exact_ratios(relaxed),
        gains=relaxed.gains,
    )


def improvements(relaxation: RelaxedDay, best: ValidSelection) -> Iterator[ValidSelection]:
    """Give each paradoxically rejected block another chance, at the cost of the others, until none
    helps. Yield the best selection so far after each try."""
    rules, tried = relaxation.rules, np.zeros(len(best.accepted), bool)
    welfare, accepted, gains = best.welfare, best.accepted, best.gains
    pending, improved = 0, False
    while True:
        paradoxical = ~accepted & (gains > 0)
        waiting = np.flatnonzero(paradoxical & ~tried)
        if pending >= _GAINS_AT_ONCE or (pending and not len(waiting)):
            only = np.where(accepted, FREE, REJECTED)
            best, pending = valid_below(relaxation, only, best.welfare) or best, 0
        elif len(waiting):
            block = int(waiting[gains[waiting].argmax()])
            tried[block] = True
            paradoxical &= ~rules.with_ancestors(np.arange(len(tried)) == block)
            start = rules.decided(rules.undecided(), np.flatnonzero(paradoxical), REJECTED)
            assert start is not None
            if end := dive(relaxation, start, welfare, spared=block):
                decisions, relaxed = end
                accepted = rules.selection(relaxed.ratios, decisions)
                welfare, gains = relaxed.welfare, relaxed.gains
                pending += 1
                improved = True
        elif improved:
            tried[:], improved = False, False
        else:
            return
        yield best
