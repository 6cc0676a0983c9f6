"""A zone's side of a run over periods: its open subproblems and its finished schedules."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.horizon import RollingHorizon
from tieline_agents.data.offers import market_range, rounded_outwards, stepped
from tieline_agents.data.period_grids import each_period, in_period
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables, stacked
from tieline_agents.zone.own_check import ZoneResult
from tieline_agents.zone.secure_solve import open_solve
from tieline_agents.zone.security_state import SecurityState
from tieline_agents.zone.solve import ZoneSolve
from tieline_agents.zone.zone_data import Zone
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.sequential import ReportRange
from tieline_protocol.messages.subproblems import Retire, Survey
from tieline_protocol.messages.zones import Open
from tieline_protocol.periods import Span


class ZoneSubproblems:
    def __init__(self, zone: Zone, survey: Survey, study: SecurityState | None) -> None:
        own, public = zone.grid.periods, survey.periods
        if own is None or tuple(own.ids.tolist()) != public.names:
            raise InputError("its periods are not the public ones")
        if not np.allclose([own.hours, own.weights], [public.hours, public.weights], atol=0):
            raise InputError("the hours or the weights of its periods are not the public ones")
        self.linked = zone.is_linked
        if self.linked and survey.day_ahead:
            kind = "storage" if len(zone.grid.storage) else "ramp limits"
            raise InputError(f"it has {kind}, which atc cannot model")
        self._zone, self._periods, self._study = zone, public, study
        self._solves: dict[int, ZoneSolve] = {}
        self._done: dict[int, tuple[Grid, Schedule]] = {}
        """By period, the grid that was solved and its schedule."""
        self._border: Border | None = None
        self._horizon: RollingHorizon | None = None
        """There is one if the run links its periods, even if they make a single window."""

    def answer(self, subproblem: int, request: Request) -> Reply:
        if not 0 <= subproblem < len(self._periods):
            raise ProtocolError("there is no such period")
        match request, self._solves.get(subproblem):
            case ReportRange(), _:
                return rounded_outwards(
                    market_range(stepped(in_period(self._zone.grid, subproblem)))
                )
            case Open(span=Span() as span), _ if span.start == subproblem:
                self._solves[subproblem] = open_solve(self._during(span), request, self._study)
                self._border = request.border
                return self._solves[subproblem].problem.equivalent
            case Retire(), ZoneSolve() as solve:
                self._retire(subproblem, solve)
                return Done()
            case _, ZoneSolve() as solve:
                return solve.answer(request)
        raise ProtocolError("that period is not open")

    def result(self) -> ZoneResult:
        """The schedules of all periods, beside the zone's own data and not those of a window."""
        count = len(self._periods)
        if self._border is None or len(self._done) < count:
            raise ProtocolError("some periods have not been solved")
        periods, linked_grid = [self._done[period] for period in range(count)], None
        if self._horizon is not None:
            linked_grid = self._zone.with_half_ties(self._border)[0]
            periods = list(zip(each_period(linked_grid), self._horizon.schedules(), strict=True))
        return ZoneResult(
            zone=self._zone.name,
            border=self._border,
            periods=periods,
            period_names=self._periods.names,
            linked_grid=linked_grid,
        )

    def schedule(self) -> PeriodSchedules:
        schedules = [schedule for _, schedule in self.result().periods]
        return PeriodSchedules(schedules, self._periods.weights)

    def tables(self) -> dict[str, Columns]:
        tables = [schedule_tables(grid, schedule) for grid, schedule in self.result().periods]
        return stacked(self._periods.names, tables)

    def _during(self, span: Span) -> Zone:
        if not span.linked:
            if self.linked or self._horizon is not None:
                raise ProtocolError("the span does not fit the zone's periods")
            return self._zone.in_period(span.start)
        horizon = self._horizon or RollingHorizon(self._zone.grid, len(span.shares))
        if span.rows != horizon.next_span or len(self._done) != span.start:
            raise ProtocolError("the span is not the zone's next window")
        self._horizon = horizon
        window = replace(self._zone.during(span.rows), grid=horizon.next_window())
        if not span.start:
            return window
        dc_flows = self._done[span.start - 1][1].dc_flow[0]
        return replace(window, initial_tie_flows=dc_flows[len(window.grid.dc_lines) :])

    def _retire(self, subproblem: int, solve: ZoneSolve) -> None:
        grid, schedules = solve.problem.scope.grid, [solve.schedule()]
        if self._horizon is not None:
            schedules = schedules[0].rows()
            self._horizon.add(schedules)
        self._done |= enumerate(zip(each_period(grid), schedules, strict=True), subproblem)
        del self._solves[subproblem]
