"""Solve a grid problem with all its data in this process: the method `central`."""

from collections.abc import Sequence
from dataclasses import replace

from tieline.central.bilevel import solve_bilevel
from tieline.central.optimal_dispatch import solve_centrally
from tieline.central.shortage import island_shortage
from tieline.inputs.zoned_grid import ZonedGrid
from tieline.runs.grid_problem import GridProblem
from tieline.runs.run import directly
from tieline.runs.solved import Solved
from tieline.runs.solvers.market_base_case import market_base_case
from tieline_agents.data.base_case import BaseCase, set_point_status
from tieline_agents.data.horizon import RollingHorizon
from tieline_agents.data.period_grids import is_linked
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import Agreement, by_row
from tieline_coordinator.stages.windows import Calendar
from tieline_protocol.model import DISPATCH, SECURE, Model

_UNLINKED_AT_ONCE = 12
"""The number of unlinked periods that share a problem, only to build the model less often."""


class CentralSolver:
    def __init__(self, problem: GridProblem) -> None:
        self._problem, self._zoned = problem, problem.zoned

    def solve(self, settings: Settings, collect: bool = True) -> Solved:
        model = self._problem.model
        return self._redispatch() if model.moves else self._solve_rolling(model)

    def optimum(self, base: BaseCase | None = None) -> Solved:
        """Solve all periods as one window, whatever the horizon. A redispatch starts at `base`."""
        calendar = replace(self._problem.calendar, horizon=None)
        return self._solve_calendar(calendar, self._problem.model, base)

    def _redispatch(self) -> Solved:
        """Go through the same stages as the agents: base case, nodal optimum and redispatch."""
        problem, grid = self._problem, self._zoned.grid
        market = nodal_cost = None
        if problem.market is not None:
            try:
                base, market = market_base_case(self._zoned, problem.market)
            except Stop as stop:
                return Solved(problem, Outcome.of(stop))
        elif set_point_status(grid) == "lacking":
            if (dispatch := self._solve_rolling(DISPATCH)).agreement is None:
                return dispatch
            base = BaseCase.of(grid, dispatch.schedules)
        else:
            base = BaseCase.given(grid)
        if problem.finds_nodal_optimum:
            if (nodal := self._solve_rolling(SECURE)).agreement is None:
                return nodal
            nodal_cost = nodal.agreement.total_cost
        if (solved := self._solve_rolling(problem.model, base)).agreement is None:
            return solved
        return solved.with_answer(replace(solved.agreement, market=market, nodal_cost=nodal_cost))

    def _solve_rolling(self, model: Model, base: BaseCase | None = None) -> Solved:
        calendar = self._problem.calendar
        if calendar.implicit and (shortage := island_shortage(self._zoned, model)):
            return Solved(self._problem, Outcome("infeasible", shortage, None))
        return self._solve_calendar(calendar, model, base).admitting_horizon()

    def _solve_calendar(self, calendar: Calendar, model: Model, base: BaseCase | None) -> Solved:
        schedules: list[Schedule] = []

        def solve() -> Agreement:
            if calendar.implicit or model.day_ahead:
                agreement, schedules[:] = self._solve_each_period(model, base)
            else:
                agreement, schedules[:] = self._solve_windows(calendar, model, base)
            return agreement

        return Solved(self._problem, directly(solve), schedules)

    def _solve_each_period(
        self, model: Model, base: BaseCase | None
    ) -> tuple[Agreement, list[Schedule]]:
        calendar, agreements, schedules = self._problem.calendar, [], []
        for span in calendar.windows(linked=False, unlinked_length=1):
            zoned = self._problem.zoned_in(span.start)
            try:
                agreement, schedule = self._solve_window(base, zoned, model)
            except Stop as stop:
                raise calendar.locate(stop, span, linked=False) from None
            agreements.append(agreement)
            schedules.append(schedule)
        return calendar.join(agreements, linked=False), schedules

    def _solve_windows(
        self, calendar: Calendar, model: Model, base: BaseCase | None
    ) -> tuple[Agreement, Sequence[Schedule]]:
        linked, weights = is_linked(self._zoned.grid), calendar.periods.weights
        # Alone in its problem, a period without weight is still dispatched at least cost.
        windows = calendar.windows(linked, _UNLINKED_AT_ONCE if weights.all() else 1)
        rolling = RollingHorizon(self._zoned.grid, len(windows[0].shares))
        parts: list[Agreement] = []
        for span in windows:
            window = replace(self._zoned, grid=rolling.next_window())
            try:
                agreement, schedule = self._solve_window(base, window, replace(model, span=span))
            except Stop as stop:
                raise calendar.locate(stop, span, linked) if linked else stop from None
            parts += by_row(agreement)
            rolling.add(schedule.rows())
        return calendar.join(parts, linked), rolling.schedules()

    def _solve_window(
        self, base: BaseCase | None, zoned: ZonedGrid, model: Model
    ) -> tuple[Agreement, Schedule]:
        problem, gap = self._problem, self._problem.run.settings.gap
        if model.merit_order:
            return solve_bilevel(zoned, problem.formulation, gap, problem.time_limit)
        if model.secure:
            return problem.central_security.solve(base, zoned, model)
        return solve_centrally(zoned, model)
