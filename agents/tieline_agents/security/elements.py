"""The rows (CNECs) that lines give to a flow-based domain, intact and after each outage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline_numerics.domain.halfspaces import centred
from tieline_numerics.domain.redundancy import necessary_rows
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.messages.domain_messages import CapacityTerms

INTACT = -1
"""The outage number of a row of the intact grid."""
_ROUNDING = 1e-8
"""A zone-to-zone PTDF below this is rounding, left by the small reactance that couplers get."""


class LabelledRows(NamedTuple):
    ptdf: Floats
    ram: Floats
    labels: Ints
    """Each row's line, its direction as +1 or -1, and its outage or `INTACT`."""

    @staticmethod
    def empty(zone_count: int) -> "LabelledRows":
        return LabelledRows(np.empty((0, zone_count)), np.empty(0), np.empty((0, 3), np.int64))

    @staticmethod
    def joined(parts: Sequence["LabelledRows"]) -> "LabelledRows":
        return LabelledRows(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: Ints | Bools) -> "LabelledRows":
        return LabelledRows(self.ptdf[rows], self.ram[rows], self.labels[rows])


def direction_names(signs: Ints) -> Names:
    return np.where(signs > 0, "forward", "backward")


@dataclass(frozen=True, eq=False)
class Flows:
    """Flows on lines, or lost flows of outages, as linear functions of the net positions."""

    ptdf: Floats
    at_zero: Floats
    """The MW at zero net positions."""

    @staticmethod
    def of(patterns: Floats, areas: Ints) -> "Flows":
        # Centring takes out the slack bus, which is not the same for any two parties.
        return Flows(centred(patterns[:-1].T, areas), patterns[-1])

    @cached_property
    def spread(self) -> Floats:
        """The largest zone-to-zone PTDF."""
        return np.asarray(np.ptp(self.ptdf, axis=1))


class MonitoredLines:
    """The monitored lines (CNEs) in one period."""

    def __init__(
        self,
        patterns: Floats,
        ratings: tuple[Floats, Floats],
        is_tie: Bools,
        terms: CapacityTerms,
        areas: Ints,
    ) -> None:
        """`patterns` are flows by pattern and line. `ratings` are MW, intact and after outages."""
        self.flows, self.areas, self.terms = Flows.of(patterns, areas), areas, terms
        self.capacity, self.emergency = ratings
        self.threshold = np.maximum(np.where(is_tie, 0, terms.threshold) - _ROUNDING, _ROUNDING)

    def all_intact(self) -> LabelledRows:
        """Return the rows of the intact grid, with the redundant ones."""
        counted = np.flatnonzero(np.isfinite(self.capacity) & (self.flows.spread >= self.threshold))
        line, sign = np.repeat(counted, 2), np.tile([1, -1], len(counted))
        return LabelledRows(
            sign[:, None] * self.flows.ptdf[line],
            self.ram(self.capacity[line], sign * self.flows.at_zero[line]),
            np.column_stack([line, sign, np.full(len(line), INTACT)]),
        )

    @cached_property
    def intact(self) -> LabelledRows:
        """The rows of the intact grid that the others do not imply."""
        rows = self.all_intact()
        return rows.take(necessary_rows(rows.ptdf, rows.ram, self.areas))

    def ram(self, limit: Floats, flow_at_zero: Floats) -> Floats:
        """Return the remaining available margin (RAM) in MW. The flow is signed like the limit."""
        terms = self.terms
        return np.maximum(limit * (1 - terms.margin) - flow_at_zero, limit * terms.min_ram)
