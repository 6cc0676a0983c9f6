"""Valid selections, found by rejecting blocks until the relaxation accepts none in part.

No block is forced in, so the LP's own prices leave none at a loss.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.central.blocks.relaxation import RelaxedDay, RelaxedSelection
from tieline.central.blocks.rules import FREE, REJECTED
from tieline_protocol.arrays import Bools, Floats, Ints

_SHARE_AT_ONCE = 0.2
"""Of the blocks that break a rule. Once these are out, many of the others come right."""
_GAINS_AT_ONCE = 20
"""Improvements before the selection is solved exactly, which is dear on linear orders."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Valid:
    welfare: float
    accepted: Bools
    ratios: Floats
    gains: Floats


def dive(
    relaxation: RelaxedDay, decisions: Ints, cutoff: float, spared: int = -1
) -> tuple[Ints, RelaxedSelection] | None:
    """The block `spared` is rejected last. None if the welfare cannot exceed `cutoff`."""
    rules = relaxation.rules
    while found := relaxation.solve(decisions, cutoff):
        broken = rules.broken(found.ratios, decisions)
        if not len(broken):
            return decisions, found
        broken = broken[np.lexsort((found.ratios[broken], broken == spared))]
        fewer = rules.decided(decisions, broken[: int(_SHARE_AT_ONCE * len(broken)) + 1], REJECTED)
        assert fewer is not None
        decisions = fewer
    return None


def valid_below(relaxation: RelaxedDay, decisions: Ints, cutoff: float) -> Valid | None:
    """The end of a dive from these rejections, if its welfare exceeds `cutoff`."""
    end = dive(relaxation, decisions, cutoff)
    with relaxation.exactly():
        if end and relaxation.curves.sloped:
            end = dive(relaxation, end[0], cutoff)
        return as_valid(relaxation, *end) if end else None


def as_valid(relaxation: RelaxedDay, decisions: Ints, found: RelaxedSelection) -> Valid:
    """`found` must be the last solve."""
    return Valid(
        welfare=found.welfare,
        accepted=relaxation.rules.selection(found.ratios, decisions),
        ratios=relaxation.exact_ratios(found),
        gains=found.gains,
    )


def improvements(relaxation: RelaxedDay, best: Valid) -> Iterator[Valid]:
    """Gives each paradoxically rejected block another chance, at the cost of the others, until
    none helps. Yields the best so far after each try."""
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
                decisions, found = end
                accepted = rules.selection(found.ratios, decisions)
                welfare, gains, pending, improved = found.welfare, found.gains, pending + 1, True
        elif improved:
            tried[:], improved = False, False
        else:
            return
        yield best
