"""The rows of a flow-based domain that some lines give, intact and after each outage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline_agents.security.factors import NO_EFFECT, OutageFactors
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.domain.box import Box
from tieline_protocol.domain.halfspaces import centred
from tieline_protocol.domain.redundancy import Presolver
from tieline_protocol.messages.capacity import CapacityTerms

INTACT = -1
"""In place of an outage."""
_ROUNDING = 1e-8
"""Of a zone-to-zone PTDF. The power flow gives couplers a little reactance, which leaves this."""
_CLEARANCE = 1.001
"""The intact limits are widened by this, so that their rounding cannot hide a row."""
_FAR = 1e100
"""MW, in place of an infinite flow, which a factor of zero could not multiply."""
_ROWS_AT_ONCE = 50_000


class LabelledRows(NamedTuple):
    ptdf: Floats
    ram: Floats
    labels: Ints
    """A row for each: its line, its direction as +1 or -1, and its outage or `INTACT`."""


def direction_names(signs: Ints) -> Names:
    return np.where(signs > 0, "forward", "backward")


@dataclass(frozen=True, eq=False)
class _Flows:
    """Of some lines, or the lost flows of some outages, as functions of the net positions."""

    ptdf: Floats
    at_zero: Floats
    """The MW at zero net positions."""

    @staticmethod
    def of(patterns: Floats, areas: Ints) -> "_Flows":
        # Centring takes out the slack bus, which is not the same for any two parties.
        return _Flows(centred(patterns[:-1].T, areas), patterns[-1])

    @cached_property
    def spread(self) -> Floats:
        """The largest zone-to-zone PTDF."""
        return np.asarray(np.ptp(self.ptdf, axis=1))

    def swings(self, box: Box) -> dict[int, Floats]:
        """By direction, the most that net positions within the box add to each flow."""
        return {sign: np.minimum(box.bound(sign * self.ptdf), _FAR) for sign in (1, -1)}


class Monitored:
    """Some lines in one period."""

    def __init__(
        self,
        patterns: Floats,
        ratings: tuple[Floats, Floats],
        is_tie: Bools,
        terms: CapacityTerms,
        areas: Ints,
    ) -> None:
        """`patterns` are flows by pattern and line. `ratings` are MW, intact and after outages."""
        self.flows, self.areas, self.terms = _Flows.of(patterns, areas), areas, terms
        self.capacity, self.emergency = ratings
        self.threshold = np.maximum(np.where(is_tie, 0, terms.threshold) - _ROUNDING, _ROUNDING)

    @cached_property
    def intact(self) -> LabelledRows:
        """Without the rows that the others imply."""
        counted = np.isfinite(self.capacity) & (self.flows.spread >= self.threshold)
        line = np.repeat(np.flatnonzero(counted), 2)
        sign = np.tile([1, -1], len(line) // 2)
        presolver = Presolver(self.areas)
        presolver.add(
            sign[:, None] * self.flows.ptdf[line],
            self.ram(self.capacity[line], sign * self.flows.at_zero[line]),
            np.column_stack([line, sign, np.full(len(line), INTACT)]),
        )
        return LabelledRows(*presolver.rows())

    def ram(self, limit: Floats, flow_at_zero: Floats) -> Floats:
        """The remaining available margin in MW. The flow is signed in the limit's direction."""
        terms = self.terms
        return np.maximum(limit * (1 - terms.margin) - flow_at_zero, limit * terms.min_ram)


def outage_rows(
    periods: list[Monitored], factors: OutageFactors, lost_flows: Floats, limits: Floats
) -> list[LabelledRows]:
    """For each period, the rows after outages that cut into its intact rows and its `limits`.

    `lost_flows` are by period, pattern and outage. `limits` are those of the net positions, which
    the intact rows of all parties must imply.
    """
    screens = [_Screen(*period) for period in zip(periods, lost_flows, limits, strict=True)]
    lines = np.flatnonzero(np.isfinite([period.emergency for period in periods]).any(axis=0))
    for outages, block in factors.blocks(lines):
        size = np.abs(block)
        for screen in screens:
            screen.add(lines, outages, block, size)
    return [screen.rows() for screen in screens]


class _Screen:
    """Collects one period's rows, from one block of outage factors after another."""

    def __init__(self, monitored: Monitored, lost_flows: Floats, limits: Floats) -> None:
        self._monitored, self._lost = monitored, _Flows.of(lost_flows, monitored.areas)
        extents = _CLEARANCE * np.abs(limits)
        box, zones = Box(extents * [-1, 1], monitored.areas), np.eye(len(limits))
        self._swings, self._lost_swings = monitored.flows.swings(box), self._lost.swings(box)
        self._presolver = Presolver(monitored.areas)
        self._presolver.add(*monitored.intact)
        # The box's own sides prune rows too. Labelled as intact, they are never sent.
        sides = np.full((2 * len(limits), 3), INTACT)
        self._presolver.add(np.vstack([-zones, zones]), extents.T.ravel(), sides)

    def add(self, lines: Ints, outages: Ints, block: Floats, size: Floats) -> None:
        """`block` has the factors, by line and outage, and `size` their absolute values."""
        monitored, lost = self._monitored, self._lost
        for row, sign, column in self._candidates(lines, outages, block, size):
            line, outage, factor = lines[row], outages[column], block[row, column]
            ptdf = monitored.flows.ptdf[line] + factor[:, None] * lost.ptdf[outage]
            at_zero = monitored.flows.at_zero[line] + factor * lost.at_zero[outage]
            counted = np.ptp(ptdf, axis=1) >= monitored.threshold[line]
            self._presolver.add(
                (sign[:, None] * ptdf)[counted],
                monitored.ram(monitored.emergency[line], sign * at_zero)[counted],
                np.column_stack([line, sign, outage])[counted],
            )

    def rows(self) -> LabelledRows:
        ptdf, ram, labels = self._presolver.rows()
        new = labels[:, 2] != INTACT
        return LabelledRows(ptdf[new], ram[new], labels[new])

    def _candidates(
        self, lines: Ints, outages: Ints, block: Floats, size: Floats
    ) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Rows of the block, directions and columns, which bounds on the flows cannot rule out.

        They come outage by outage, so that the size of the blocks decides nothing.
        """
        monitored, lost = self._monitored, self._lost
        flows, emergency = monitored.flows, monitored.emergency
        rising, falling = (self._lost_swings[sign][outages] for sign in (1, -1))
        at_zero, spread = lost.at_zero[outages], lost.spread[outages]
        # First by line: drop those that no outage of the block can load to their limit.
        intact = (self._swings[sign] + sign * flows.at_zero for sign in (1, -1))
        heaviest = np.maximum(*intact)[lines]
        heaviest += (size * np.maximum(rising + at_zero, falling - at_zero)).max(axis=1)
        rows = np.flatnonzero(np.isfinite(emergency[lines]))
        rows = rows[heaviest[rows] >= emergency[lines[rows]] * (1 - monitored.terms.margin)]

        # Then by pair: drop those whose zone-to-zone PTDF cannot reach the threshold.
        line, size = lines[rows, None], size[rows]
        counted = flows.spread[line] + size * spread >= monitored.threshold[line]
        # An outage that a line does not feel repeats its intact row, unless its limit falls.
        counted &= (size > NO_EFFECT) | (emergency[line] < monitored.capacity[line])
        felt = counted.any(axis=1)
        rows, line, counted = rows[felt], line[felt], counted[felt]

        # Last by direction: keep those whose margin some net positions in the box could use up.
        may_bind = []
        for sign in (1, -1):
            factor = sign * block[rows]
            swing = self._swings[sign][line] + factor * np.where(factor > 0, rising, -falling)
            ram = monitored.ram(emergency[line], sign * flows.at_zero[line] + factor * at_zero)
            may_bind.append((counted & (swing >= ram)).T)
        column, row, backward = np.nonzero(np.stack(may_bind, axis=-1))
        for start in range(0, len(row), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield rows[row[part]], 1 - 2 * backward[part], column[part]
