"""The safety check of the rows after outages, which goes through every line and outage again.

It uses neither the screening nor the redundancy removal of `outage_rows`.
"""

from collections.abc import Sequence

import numpy as np

from tieline_agents.security.elements import Flows, LabelledRows, MonitoredLines
from tieline_agents.security.factors import OutageFactors
from tieline_numerics.domain.check import DomainCheck
from tieline_protocol.arrays import Floats, Ints

_SIGNS = (1, -1)


def missed_outage_rows(
    periods: Sequence[MonitoredLines],
    factors: OutageFactors,
    lost_flows: Floats,
    checks: Sequence[DomainCheck],
) -> list[LabelledRows]:
    """Return, for each period, the rows after outages that the domain of its check still needs.

    `lost_flows` are by period, pattern and outage.
    """
    lines = np.flatnonzero(np.isfinite([period.emergency for period in periods]).any(axis=0))
    searches = [_Search(*period) for period in zip(periods, lost_flows, checks, strict=True)]
    for outages, block in factors.blocks(lines):
        for search in searches:
            search.scan(lines, outages, block)
    return [LabelledRows.joined(search.restored) for search in searches]


class _Search:
    """A search for wrongly dropped rows in one period, through one block of LODFs after another."""

    def __init__(self, monitored: MonitoredLines, lost_flows: Floats, check: DomainCheck) -> None:
        self._monitored, self._check = monitored, check
        self._lost = Flows.of(lost_flows, monitored.areas)
        self._line_reach, self._lost_reach = (
            {sign: check.box_bounds(sign * flows.ptdf) for sign in _SIGNS}
            for flows in (monitored.flows, self._lost)
        )
        """The most MW that trade within the domain can add to each flow, by direction."""
        self._by_lp = {sign: np.zeros(len(monitored.emergency), bool) for sign in _SIGNS}
        """The lines whose reach an LP has already tightened."""
        usable = np.where(np.isinf(monitored.emergency), 1.0, 1 - monitored.terms.margin)
        self._headroom = monitored.emergency * usable - _peak(monitored.flows, self._line_reach)
        """The MW that an outage can add to each line without any risk to its limit."""
        self._lost_peak = _peak(self._lost, self._lost_reach)
        self.restored = [LabelledRows.empty(len(monitored.areas))]

    def scan(self, lines: Ints, outages: Ints, block: Floats) -> None:
        """`block` has the outage factors, by line and outage."""
        monitored, flows, lost = self._monitored, self._monitored.flows, self._lost
        change = np.abs(block) * self._lost_peak[outages]
        row, column = np.nonzero(change > self._headroom[lines, None])
        line, outage, factor = lines[row], outages[column], block[row, column]
        spread = flows.spread[line] + np.abs(factor) * lost.spread[outage]
        may_count = spread >= monitored.threshold[line]
        for sign in _SIGNS:
            self._check_pairs(sign, line[may_count], outage[may_count], factor[may_count])

    def _check_pairs(self, sign: int, line: Ints, outage: Ints, factor: Floats) -> None:
        monitored, flows, lost = self._monitored, self._monitored.flows, self._lost
        at_zero = flows.at_zero[line] + factor * lost.at_zero[outage]
        ram = monitored.ram(monitored.emergency[line], sign * at_zero)
        rising, falling = self._lost_reach[sign][outage], self._lost_reach[-sign][outage]
        margin = ram - np.abs(factor) * np.where(factor > 0, rising, falling)
        # One LP for a line clears most of its outages, since few of them change its flow much.
        reach, by_lp = self._line_reach[sign], self._by_lp[sign]
        loose = np.unique(line[(reach[line] > margin) & (margin > 0) & ~by_lp[line]])
        reach[loose] = np.minimum(reach[loose], self._check.lp_bounds(sign * flows.ptdf[loose]))
        by_lp[loose] = True

        unproved = np.flatnonzero(reach[line] > margin)
        line, outage, factor = line[unproved], outage[unproved], factor[unproved]
        ptdf = sign * (flows.ptdf[line] + factor[:, None] * lost.ptdf[outage])
        counts = np.ptp(ptdf, axis=1) >= monitored.threshold[line]
        labels = np.column_stack([line, np.full(len(line), sign), outage])
        rows = LabelledRows(ptdf, ram[unproved], labels).take(counts)
        self.restored.append(rows.take(self._check.restore(rows.ptdf, rows.ram)))


def _peak(flows: Flows, reach: dict[int, Floats]) -> Floats:
    """Return a bound on the size of each flow within the domain, in MW."""
    return np.maximum(reach[1] + flows.at_zero, reach[-1] - flows.at_zero)
