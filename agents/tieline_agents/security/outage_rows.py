"""The rows after outages that a domain needs, from among all pairs of a line and an outage."""

from collections.abc import Iterator

import numpy as np

from tieline_agents.security.elements import INTACT, Flows, LabelledRows, MonitoredLines
from tieline_agents.security.factors import NO_EFFECT, OutageFactors
from tieline_agents.security.outage_check import missed_outage_rows
from tieline_numerics.domain.check import DomainCheck
from tieline_numerics.domain.halfspaces import Box
from tieline_numerics.domain.redundancy import Presolver
from tieline_protocol.arrays import Bools, Floats, Ints

_CLEARANCE = 1.001
"""The intact limits are widened by this, so that their rounding cannot hide a row."""
_FAR = 1e100
"""Stand-in for an infinite flow in MW, which a factor of zero could not multiply."""
_ROWS_AT_ONCE = 2_000
"""The rows of one batch. Each batch shrinks the domain, and so rules out more of the next."""
_ROWS_PER_LP = 8
"""An LP tightens a line's swing once this many more of its rows have passed the screening."""


def outage_rows(
    periods: list[MonitoredLines], factors: OutageFactors, lost_flows: Floats, limits: Floats
) -> list[LabelledRows]:
    """Return each period's rows after outages that cut into its intact rows and its `limits`.

    `lost_flows` are by period, pattern and outage. `limits` are those of the net positions, which
    the intact rows of all parties must imply. Every row that is left out has passed the safety
    check.
    """
    extents = _CLEARANCE * np.abs(limits)
    given = [_given_rows(*period) for period in zip(periods, extents, strict=True)]
    screens = [_Screen(*period) for period in zip(periods, lost_flows, extents, given, strict=True)]
    lines = np.flatnonzero(np.isfinite([period.emergency for period in periods]).any(axis=0))
    for outages, block in factors.blocks(lines):
        size = np.abs(block)
        for screen in screens:
            screen.add(lines, outages, block, size)
    kept = [screen.rows() for screen in screens]
    domains = map(LabelledRows.joined, zip(given, kept, strict=True))
    checks = [DomainCheck(domain.ptdf, domain.ram, periods[0].areas) for domain in domains]
    restored = missed_outage_rows(periods, factors, lost_flows, checks)
    return list(map(LabelledRows.joined, zip(kept, restored, strict=True)))


def _given_rows(monitored: MonitoredLines, extents: Floats) -> LabelledRows:
    """Return the intact rows, and the net position limits as rows. None of them is sent again."""
    zones = np.eye(len(extents))
    labels = np.full((2 * len(extents), 3), INTACT)
    sides = LabelledRows(np.vstack([-zones, zones]), extents.T.ravel(), labels)
    return LabelledRows.joined([monitored.intact, sides])


def _swings(flows: Flows, box: Box) -> dict[int, Floats]:
    """Return, by direction, the most MW that net positions within the box add to each flow."""
    return {sign: np.minimum(box.bound(sign * flows.ptdf), _FAR) for sign in (1, -1)}


class _Screen:
    """A screening that collects one period's rows from one block of LODFs after another."""

    def __init__(
        self, monitored: MonitoredLines, lost_flows: Floats, extents: Floats, given: LabelledRows
    ) -> None:
        self._monitored, self._lost = monitored, Flows.of(lost_flows, monitored.areas)
        box = Box(extents * [-1, 1], monitored.areas)
        self._swings, self._lost_swings = _swings(monitored.flows, box), _swings(self._lost, box)
        """A swing is a bound on the MW that trade in the domain adds to a flow, by direction."""
        self._passed = {sign: np.zeros(len(monitored.emergency), np.int64) for sign in (1, -1)}
        """The number of rows passed since each line's last LP, by direction."""
        self._presolver = Presolver(monitored.areas)
        self._presolver.add(*given)

    def add(self, lines: Ints, outages: Ints, block: Floats, size: Floats) -> None:
        """`block` has the factors, by line and outage, and `size` their absolute values."""
        monitored, lost = self._monitored, self._lost
        for row, sign, column in self._candidates(lines, outages, block, size):
            line, outage, factor = lines[row], outages[column], block[row, column]
            ptdf = monitored.flows.ptdf[line] + factor[:, None] * lost.ptdf[outage]
            at_zero = monitored.flows.at_zero[line] + factor * lost.at_zero[outage]
            rows = LabelledRows(
                sign[:, None] * ptdf,
                monitored.ram(monitored.emergency[line], sign * at_zero),
                np.column_stack([line, sign, outage]),
            )
            passes = np.ptp(ptdf, axis=1) >= monitored.threshold[line]
            passes &= self._may_bind(rows, factor)
            self._tighten_swings(line[passes], sign[passes])
            if (passes := passes & self._may_bind(rows, factor)).any():
                self._presolver.add(*rows.take(passes))

    def rows(self) -> LabelledRows:
        rows = LabelledRows(*self._presolver.rows())
        return rows.take(rows.labels[:, 2] != INTACT)

    def _may_bind(self, rows: LabelledRows, factor: Floats) -> Bools:
        """Return False for the rows whose RAM the swings of the line and the outage cannot fill."""
        line, sign, outage = rows.labels.T
        intact = np.where(sign > 0, self._swings[1][line], self._swings[-1][line])
        lost = np.where(sign * factor > 0, *(self._lost_swings[way][outage] for way in (1, -1)))
        return np.asarray(intact + np.abs(factor) * lost >= rows.ram)

    def _tighten_swings(self, lines: Ints, signs: Ints) -> None:
        """Count these rows, and find the swings of the lines that have many by an LP."""
        for sign, passed in self._passed.items():
            np.add.at(passed, lines[signs == sign], 1)
            if len(busy := np.flatnonzero(passed >= _ROWS_PER_LP)):
                exact = self._presolver.greatest_flows(sign * self._monitored.flows.ptdf[busy])
                self._swings[sign][busy] = np.minimum(self._swings[sign][busy], exact)
                passed[busy] = 0

    def _candidates(
        self, lines: Ints, outages: Ints, block: Floats, size: Floats
    ) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield the rows, directions and columns of the block that flow bounds cannot rule out.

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
