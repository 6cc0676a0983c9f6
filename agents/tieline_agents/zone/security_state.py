"""A zone's outages and base case, which last through the stages of a security-constrained run."""

from collections.abc import Sequence

import numpy as np

from tieline_agents.data.base_case import BaseCase, redispatch_accounts, set_point_status
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import each_period, period_names
from tieline_agents.data.rows import in_range
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns, stack_periods
from tieline_agents.files.tables.ids import padded_as
from tieline_agents.security.factors import OutageFactors, selected_outages
from tieline_agents.security.reduction import ZoneReduction
from tieline_agents.security.screening import Loadings
from tieline_agents.security.watching import Screening
from tieline_agents.zone.zone_data import Zone
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.security import (
    OpenOutageRun,
    OutageEffects,
    Reduction,
    SetExternalEquivalent,
    SetForeignOutages,
)


class SecurityState:
    def __init__(self, zone: Zone, request: OpenOutageRun) -> None:
        self.zone, self.options, self.border = zone, request.security, request.border
        self.grid, midpoints = zone.with_half_ties(request.border)
        """The zone's grid with its half ties, which are its last lines."""
        ac_count = request.border.ac_count
        self.reduction = ZoneReduction(self.grid.network(), midpoints[:ac_count])
        sends = request.border.tie_ends(zone.name).sign[:ac_count] > 0
        self.is_tie: Bools = np.arange(len(self.grid.lines)) >= len(zone.grid.lines)
        self.is_responsible: Bools = np.r_[np.ones(len(zone.grid.lines), np.bool_), sends]
        """The lines whose outages and limits this zone handles. A tie's are its `from_zone`'s."""
        self._screened: dict[int, dict[str, Columns]] = {}
        """The tables of the latest screening, by period."""
        self._set_points = set_point_status(zone.grid)
        self._base = None if self._set_points == "lacking" else BaseCase.given(self.grid)
        self._factors: OutageFactors | None = None

    def report_reduction(self) -> Reduction:
        return Reduction(
            pieces=self.reduction.pieces,
            reactance=self.reduction.reactance,
            set_points=self._set_points,
        )

    @property
    def factors(self) -> OutageFactors:
        if self._factors is None:
            raise ProtocolError("the zone has no external equivalent yet")
        return self._factors

    @property
    def base(self) -> BaseCase:
        if self._base is None:
            raise ProtocolError("there is no base case yet")
        return self._base

    def adopt(self, base: BaseCase) -> Done:
        self._base = base
        return Done()

    def set_external_equivalent(self, request: SetExternalEquivalent) -> OutageEffects:
        count, outside, ids = self.border.ac_count, request.outside, self.grid.lines.ids
        fits = request.admittance.shape == (count, count) and outside.shape == (count,)
        if not (fits and in_range(outside, count)):
            raise ProtocolError("the external equivalent does not fit the zone's ties")
        listed = padded_as(np.array(self.zone.outages, np.str_), ids.tolist())
        selected = selected_outages(self.options.outages, ids, self.is_tie, listed)
        may_fail = selected & self.is_responsible
        factors = OutageFactors(self.reduction, request.admittance, outside, may_fail)
        self._factors = factors
        return OutageEffects(
            changes=factors.changes,
            count=len(factors.lines),
            skipped=len(factors.skipped),
            skipped_ties=factors.skipped[self.is_tie[factors.skipped]] - len(self.zone.grid.lines),
            listed=np.flatnonzero(np.isin(listed, ids[may_fail])),
        )

    def set_foreign_outages(self, request: SetForeignOutages) -> Done:
        if request.changes.shape[1:] != (self.border.ac_count,):
            raise ProtocolError("the changes do not fit the zone's ties")
        self.factors.foreign = request.changes
        return Done()

    def emergency_limits(self, grid: Grid) -> Floats:
        """Return the limits in MW by period and line, infinite on ties that another zone has."""
        limits = np.array([period.lines.emergency_limits() for period in each_period(grid)])
        return np.where(self.is_responsible, limits, np.inf)

    def exceeded_tie_limits(
        self, grid: Grid, flows: Floats, foreign_lost_flows: Floats, tolerance: float
    ) -> Floats:
        """Return this zone's limits on ties that another zone monitors, if an outage exceeds them.

        The result is in MW, by period of `grid` and AC tie, and infinite for all the other ties.
        """
        exceeded, factors = np.full((len(flows), self.border.ac_count), np.inf), self.factors
        if self.grid.periods is None:  # Only a series can make the two ends differ.
            return exceeded
        incoming = self.is_tie & ~self.is_responsible
        ties = incoming[self.is_tie]
        changes = np.vstack([factors.changes, factors.foreign])[:, ties]
        lost_flows = np.hstack([factors.numbered_flows(flows), foreign_lost_flows])
        for period, period_grid in enumerate(each_period(grid)):
            exports = lost_flows[period, :, np.newaxis] * changes - flows[period, incoming]
            worst = np.abs(exports).max(axis=0, initial=0)
            limits = period_grid.lines.emergency_limits()[incoming]
            exceeded[period, ties] = np.where(worst > limits + tolerance, limits, np.inf)
        return exceeded

    def _outage_names(self, outages: Sequence[int]) -> list[str]:
        ids = self.grid.lines.ids[self.factors.lines].tolist()
        return [ids[k] if k < len(ids) else f"elsewhere {k - len(ids) + 1}" for k in outages]

    def tables(self, schedules: Sequence[Schedule]) -> dict[str, Columns]:
        """Return the operator's tables of its lines' worst outages and of its redispatch costs."""
        parts = [dict(tables) for _, tables in sorted(self._screened.items())]
        for part, grid, schedule in zip(parts, each_period(self.grid), schedules, strict=False):
            if schedule.base_cost.size:
                accounts = redispatch_accounts(grid, schedule, self.options.premium)
                part["redispatch"] = {name: [by_bus.sum()] for name, by_bus in accounts.items()}
        tables = stack_periods(period_names(self.grid), parts) if parts else {}
        return tables | {"skipped_outages": {"line": self.grid.lines.ids[self.factors.skipped]}}

    def record_screening(self, first_period: int, screening: Screening, limits: Floats) -> None:
        """Keep a screening for `tables`. Its periods count from `first_period`."""

        def table(loadings: Loadings, row: int) -> Columns:
            in_period = loadings.take(loadings.period == row)
            return {
                "outage": np.array(self._outage_names(in_period.outage.tolist()), np.str_),
                "line": self.grid.lines.ids[in_period.line],
                "mw": in_period.mw,
                "emergency_capacity": limits[row, in_period.line],
                "overload": np.maximum(np.abs(in_period.mw) - limits[row, in_period.line], 0),
            }

        for row in range(len(limits)):
            self._screened[first_period + row] = {
                "worst_outages": table(screening.heaviest, row),
                "overloads": table(screening.overloads, row),
            }
