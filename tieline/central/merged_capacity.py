"""Calculate flow-based domains on the merged grid, and check any domain against that grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.central.secure_dispatch import CentralSecurity
from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.period_grids import in_period
from tieline_agents.security.elements import LabelledRows, MonitoredLines
from tieline_agents.security.outage_check import missed_outage_rows
from tieline_agents.security.outage_rows import outage_rows
from tieline_agents.security.patterns import zone_patterns
from tieline_agents.zone.domain_rows import listed_weights
from tieline_coordinator.stages.security.domains import (
    Domain,
    Domains,
    ac_borders,
    synchronous_areas,
)
from tieline_coordinator.stages.security.flow_based import joined_notes, spans
from tieline_numerics.domain.check import DomainCheck
from tieline_numerics.domain.domain_lp import net_position_limits
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.domain_messages import CapacityTerms, KeyNotes
from tieline_protocol.messages.link import ListedKeys


@dataclass(frozen=True, eq=False, kw_only=True)
class _Span:
    """The flows of the periods that are calculated together."""

    periods: range
    monitored: list[MonitoredLines]
    lost_flows: Floats
    """The flow in MW on each outaged line before it fails, by period, pattern and outage."""
    notes: list[KeyNotes]
    """The notes on each zone's shift keys (GSKs)."""


class CentralCapacity:
    """A capacity calculation on the merged grid. Its rows have the labels of `LabelledRows`."""

    def __init__(
        self, scopf: CentralSecurity, base: BaseCase, terms: CapacityTerms, table: ListedKeys | None
    ) -> None:
        self._scopf, self._base, self._terms, self._table = scopf, base, terms, table
        zoned, grid = scopf.zoned, scopf.zoned.grid
        self._tie_ends = ends = zoned.tie_buses[: zoned.border.ac_count].ravel()
        self._network = grid.network()
        self._areas = synchronous_areas(
            zoned.border.zones, grid.buses.zone[ends], self._network.islands[ends]
        )

    def domains(self) -> Domains:
        areas, factors = self._areas, self._scopf.factors
        links, domains, notes = ac_borders(self._scopf.zoned.border), [], []
        for span in self._spans():
            notes.append(span.notes)
            intact = [period.intact for period in span.monitored]
            if not len(factors):
                domains += [Domain.of([rows], areas, links, None) for rows in intact]
                continue
            limits = np.array([net_position_limits(rows.ptdf, rows.ram, areas) for rows in intact])
            after = outage_rows(span.monitored, factors, span.lost_flows, limits)
            for *parts, box in zip(intact, after, limits, strict=True):
                domains.append(Domain.of(parts, areas, links, box))
        return Domains(
            periods=tuple(domains),
            areas=areas,
            notes=tuple(map(joined_notes, zip(*notes, strict=True))),
            outages=self._scopf.counts,
        )

    def find_missing_row(self, domains: Domains, slack_mw: float) -> tuple[int, Ints] | None:
        """Return the period and labels of a row that the domains overload by over `slack_mw`.

        Every line and outage of the merged grid is tried, without the presolve.
        """
        for span in self._spans():
            claimed = [domains.periods[period] for period in span.periods]
            checks = [DomainCheck(d.ptdf, d.ram, self._areas, slack_mw) for d in claimed]
            intact = []
            for monitored, check in zip(span.monitored, checks, strict=True):
                rows = monitored.all_intact()
                intact.append(rows.take(check.restore(rows.ptdf, rows.ram)))
            after = missed_outage_rows(span.monitored, self._scopf.factors, span.lost_flows, checks)
            for period, *parts in zip(span.periods, intact, after, strict=True):
                if len(labels := LabelledRows.joined(parts).labels):
                    return period, labels[0]
        return None

    def _spans(self) -> Iterator[_Span]:
        zoned, factors, terms = self._scopf.zoned, self._scopf.factors, self._terms
        grid, zones, network = zoned.grid, zoned.border.zones, self._network
        ends = self._tie_ends
        # A zone trades from its buses in the synchronous area that its AC ties reach.
        trading = [
            np.isin(network.islands, network.islands[ends[inside[ends]]]) & inside
            for inside in grid.buses.zone == np.array(zones)[:, np.newaxis]
        ]
        weights = listed_weights(grid, self._table)
        is_tie = np.isin(np.arange(len(grid.lines)), zoned.ac_ties)
        for span in spans(len(self._base.output), len(zones), len(factors)):
            grids = [in_period(grid, row) for row in span] if grid.periods else [grid]
            during = self._base.during(slice(span.start, span.stop))
            patterns = [
                zone_patterns(grids, during, buses, terms.shift_keys, weights) for buses in trading
            ]
            monitored, lost_flows = [], []
            for row, period_grid in enumerate(grids):
                balanced = np.sum([zone.balanced[row] for zone in patterns], axis=0)
                flows = network.contributions(
                    np.array([*(zone.keys[row] for zone in patterns), balanced])
                )
                flows[-1:] += network.circulation(-period_grid.network().shift[np.newaxis])
                limits = period_grid.lines.capacity, period_grid.lines.emergency_limits()
                monitored.append(MonitoredLines(flows, limits, is_tie, terms, self._areas))
                lost_flows.append(factors.lost_flows(flows))
            yield _Span(
                periods=span,
                monitored=monitored,
                lost_flows=np.array(lost_flows),
                notes=[zone.notes for zone in patterns],
            )
