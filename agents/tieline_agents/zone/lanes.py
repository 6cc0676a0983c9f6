"""A zone's side of a run over periods: a solve for each lane, and the schedules of those done."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.horizon import continued
from tieline_agents.data.offers import market_range, rounded_outwards, stepped
from tieline_agents.data.periods import in_period, is_linked
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables, stacked
from tieline_agents.zone.data import Zone
from tieline_agents.zone.secure_solve import open_solve
from tieline_agents.zone.solve import ZoneSolve
from tieline_agents.zone.study import ZoneStudy
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.periods import Retire, Survey
from tieline_protocol.messages.sequential import ReportRange
from tieline_protocol.messages.zones import Open
from tieline_protocol.periods import Span


class ZoneLanes:
    def __init__(self, zone: Zone, survey: Survey, study: ZoneStudy | None) -> None:
        own, public = zone.grid.periods, survey.periods
        if own is None or tuple(own.ids.tolist()) != public.names:
            raise InputError("its periods are not the public ones")
        if not np.allclose([own.hours, own.weights], [public.hours, public.weights], atol=0):
            raise InputError("the hours or the weights of its periods are not the public ones")
        self.linked = is_linked(zone.grid)
        if self.linked and survey.day_ahead:
            kind = "storage" if len(zone.grid.storage) else "ramp limits"
            raise InputError(f"it has {kind}, which atc cannot model")
        self._zone, self._periods, self._study = zone, public, study
        self._solves: dict[int, ZoneSolve] = {}
        self._done: dict[int, tuple[Grid, Schedule]] = {}

    def answer(self, lane: int, request: Request) -> Reply:
        if not 0 <= lane < len(self._periods):
            raise ProtocolError("there is no such period")
        match request, self._solves.get(lane):
            case ReportRange(), _:
                return rounded_outwards(market_range(stepped(in_period(self._zone.grid, lane))))
            case Open(span=Span() as span), _ if span.start == lane:
                self._solves[lane] = open_solve(self._during(span), request, self._study)
                return self._solves[lane].problem.equivalent
            case Retire(), ZoneSolve() as solve:
                self._retire(lane, solve)
                return Done()
            case _, ZoneSolve() as solve:
                return solve.answer(request)
        raise ProtocolError("that period is not open")

    def schedule(self) -> PeriodSchedules:
        return PeriodSchedules(
            [one for _, one in self._before(len(self._periods))], self._periods.weights
        )

    def tables(self) -> dict[str, Columns]:
        done = self._before(len(self._periods))
        return stacked(self._periods.names, [schedule_tables(*pair) for pair in done])

    def _during(self, span: Span) -> Zone:
        if span.rows.stop > len(self._periods) or (self.linked and not span.linked):
            raise ProtocolError("the span does not fit the zone's periods")
        if not span.linked:
            return self._zone.in_period(span.start)
        window, earlier = self._zone.during(span.rows), self._before(span.start)
        return replace(window, grid=continued(window.grid, [one for _, one in earlier]))

    def _retire(self, lane: int, solve: ZoneSolve) -> None:
        grid, schedule = solve.problem.scope.grid, solve.schedule()
        if grid.periods is None:
            self._done[lane] = grid, schedule
        else:
            for row, own in enumerate(schedule.rows()):
                self._done[lane + row] = in_period(grid, row), own
        del self._solves[lane]

    def _before(self, stop: int) -> list[tuple[Grid, Schedule]]:
        if any(period not in self._done for period in range(stop)):
            raise ProtocolError("some periods have not been solved")
        return [self._done[period] for period in range(stop)]
