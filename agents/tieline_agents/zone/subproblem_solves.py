"""A zone's side of a run: its open subproblems and its finished schedules.

A subproblem is one period or a window of linked ones, and is numbered by its first period. A case
without a periods table has only subproblem 0, which is opened without a span and never retired.
"""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.horizon import RollingHorizon
from tieline_agents.data.offers import market_range, rounded_outwards, with_cost_steps
from tieline_agents.data.period_grids import each_period, in_period, period_names, periods_of
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables, stack_periods
from tieline_agents.zone.own_check import check_result
from tieline_agents.zone.secure_solve import SecureSolve
from tieline_agents.zone.security_state import SecurityState
from tieline_agents.zone.solve import ZoneSolve
from tieline_agents.zone.zone_data import Zone
from tieline_agents.zone.zone_model import ModelBuilder, ZoneModel
from tieline_protocol.border import Border
from tieline_protocol.codec import encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.sequential import ReportRange
from tieline_protocol.messages.subproblems import CloseSubproblem, OpenPeriods, PeriodsOpened
from tieline_protocol.messages.zones import CheckResult, CheckSchedule, Open
from tieline_protocol.periods import Span


class ZoneSubproblems:
    def __init__(self, zone: Zone, build_model: ModelBuilder) -> None:
        self._zone, self._build_model = zone, build_model
        self._names, self._weights = period_names(zone.grid), periods_of(zone.grid).weights
        self._is_linked = zone.is_linked
        self._solves: dict[int, ZoneSolve] = {}
        self._done: dict[int, tuple[Grid, Schedule]] = {}
        """The grid that was solved and its schedule, by period."""
        self._border: Border | None = None
        self._horizon: RollingHorizon | None = None
        """A run that links its periods has a horizon, even if they make a single window."""
        self._latest_model: dict[bytes, ZoneModel] = {}
        """A sweep sends the same `Open` again and again, so its model is kept under its bytes."""

    def survey(self, request: OpenPeriods) -> PeriodsOpened:
        """Check the zone's periods against the public ones, and say whether it links them."""
        periods, public = periods_of(self._zone.grid), request.periods
        if self._names != public.names:
            raise InputError("its periods are not the public ones")
        hours_and_weights = [periods.hours, periods.weights]
        if not np.allclose(hours_and_weights, [public.hours, public.weights], atol=0):
            raise InputError("the hours or the weights of its periods are not the public ones")
        if self._is_linked and request.day_ahead:
            kind = "storage" if len(self._zone.grid.storage) else "ramp limits"
            raise InputError(f"it has {kind}, which atc cannot model")
        self._weights = public.weights
        return PeriodsOpened(self._is_linked)

    def answer(self, subproblem: int, request: Request, security: SecurityState | None) -> Reply:
        if not 0 <= subproblem < len(self._weights):
            raise ProtocolError("there is no such period")
        match request, self._solves.get(subproblem):
            case ReportRange(), _:
                grid = in_period(self._zone.grid, subproblem)
                return rounded_outwards(market_range(with_cost_steps(grid)))
            case Open(span=span), _ if span is None or span.start == subproblem:
                self._solves[subproblem] = self._open(request, security)
                self._border = request.border
                return self._solves[subproblem].model.equivalent
            case CloseSubproblem(), ZoneSolve() as solve:
                self._retire(subproblem, solve)
                return Done()
            case _, ZoneSolve() as solve:
                return solve.answer(request)
        raise ProtocolError("that period is not open")

    def check(self, request: CheckSchedule) -> CheckResult:
        periods, linked = self._finished(), self._horizon is not None
        assert self._border is not None
        return check_result(self._zone, self._border, periods, linked, request)

    def _finished(self) -> list[tuple[Grid, Schedule]]:
        """Return each period's grid and schedule, with the zone's own data and not a window's."""
        done = self._done
        if not self._names and (solve := self._solves.get(0)):
            done = {0: (solve.model.grid, solve.schedule())}
        if self._border is None or len(done) < len(self._weights):
            raise ProtocolError("some periods have not been solved")
        if self._horizon is None:
            return [done[period] for period in sorted(done)]
        linked_grid = self._zone.with_half_ties(self._border)[0]
        return list(zip(each_period(linked_grid), self._horizon.schedules(), strict=True))

    def schedules(self) -> list[Schedule]:
        return [schedule for _, schedule in self._finished()]

    def schedule(self) -> Schedule | PeriodSchedules:
        schedules = self.schedules()
        return PeriodSchedules(schedules, self._weights) if self._names else schedules[0]

    def tables(self) -> dict[str, Columns]:
        tables = [schedule_tables(grid, schedule) for grid, schedule in self._finished()]
        return stack_periods(self._names, tables)

    def _open(self, request: Open, security: SecurityState | None) -> ZoneSolve:
        if (request.span is not None) != bool(self._names):
            raise ProtocolError("the span does not fit the zone's periods")
        zone = self._during(request.span) if request.span else self._zone
        if request.problem.secure:
            if security is None:
                raise ProtocolError("no outages have been prepared")
            return SecureSolve(self._build_model, zone, request, security)
        if request.span:
            return ZoneSolve(self._build_model(zone, request), request.problem)
        if (key := encode(request)) not in self._latest_model:
            self._latest_model = {key: self._build_model(zone, request)}
        return ZoneSolve(self._latest_model[key], request.problem)

    def _during(self, span: Span) -> Zone:
        if not span.linked:
            if self._is_linked or self._horizon is not None:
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
        grid, schedules = solve.model.grid, [solve.schedule()]
        if self._horizon is not None:
            schedules = schedules[0].rows()
            self._horizon.add(schedules)
        self._done |= enumerate(zip(each_period(grid), schedules, strict=True), subproblem)
        del self._solves[subproblem]
