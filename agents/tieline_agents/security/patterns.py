"""A zone's generation shift keys (GSK), and its base case at a net position of zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.grid import Grid
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.messages.domain_messages import Fallback, KeyNotes, KeyRule
from tieline_protocol.scale import power_of_two

_NO_OUTPUT = 1e-6
"""Output below this share of a zone's volume counts as none: interior points leave about that."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Patterns:
    """Injections by period and bus."""

    keys: Floats
    """The shift keys sum to one, or to zero in a zone without AC ties."""
    balanced: Floats
    """The base case, less its net position spread by the keys."""
    notes: KeyNotes


def zone_patterns(
    grids: Sequence[Grid], base: BaseCase, trading: Bools, rule: KeyRule, listed: Floats
) -> Patterns:
    """Return the GSK and the balanced base case. `listed` has the user's weights by bus.

    `grids` and `base` are by period. Only the `trading` buses count, from which AC lines lead to
    another zone.
    """
    injections = np.array([base.injections(grid, t) for t, grid in enumerate(grids)]) * trading
    volume = float(np.abs(injections).sum(axis=1).max())
    keys, worst, unlimited = np.zeros(injections.shape), 0, False
    for row, grid in enumerate(grids if trading.any() else ()):
        units = grid.generators
        shiftable = trading[units.bus]
        ranges = np.where(shiftable, units.capacity - units.minimum, 0.0)
        no_capacity = np.isinf(ranges)
        ranges[no_capacity] = ranges[~no_capacity].max(initial=0) or 1.0
        output = np.maximum(base.output[row], 0) * shiftable
        by_rule = {
            "listed": listed * trading,
            "output": grid.at_buses(units.bus, output) * (output.sum() > _NO_OUTPUT * volume),
            "capacity": grid.at_buses(units.bus, ranges),
            "flat": grid.at_buses(units.bus, shiftable.astype(np.float64)),
            "buses": 1.0 * trading,
        }
        # The first rule that gives any weight holds. Its place is also its place in `Fallback`.
        order = [rule, *get_args(Fallback)[1:]]
        step = next(step for step, name in enumerate(order) if by_rule[name].any())
        keys[row] = by_rule[order[step]] / by_rule[order[step]].sum()
        worst = max(worst, step)
        unlimited |= order[step] == "capacity" and bool(no_capacity.any())
    net_positions = injections.sum(axis=1)
    notes = KeyNotes(
        fallback=get_args(Fallback)[worst],
        unlimited=unlimited,
        net_positions=net_positions,
        volume=power_of_two(volume),
    )
    return Patterns(keys=keys, balanced=injections - net_positions[:, None] * keys, notes=notes)
