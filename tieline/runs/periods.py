"""A grid model over periods. It is solved as a whole, and then checked period by period."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from tieline.central.rolling_dispatch import dispatch_periods
from tieline.central.shortage import count_shortage
from tieline.choices import Formulation
from tieline.output.tables.period_tables import period_tables
from tieline.runs.dc_directions import without_circulation
from tieline.runs.run import R, Run, directly
from tieline.runs.solved import Description, Solved
from tieline.runs.zonal import Describe, ZonalRun
from tieline_agents.checks.unit_limits import broken_continuity
from tieline_agents.data.grid import Generators, Grid
from tieline_agents.data.period_grids import in_period, ramp_limited
from tieline_agents.data.schedule import PeriodSchedules
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import Agreement, PeriodAgreements
from tieline_coordinator.stages.windows import Calendar, PeriodScenarios
from tieline_protocol.errors import InputError
from tieline_protocol.model import Model
from tieline_protocol.periods import PeriodList
from tieline_protocol.text import listed

_MOST_NOTICES = 3
"""On single periods. A year could have thousands."""


def zonal_run(
    run: Run[R], model: Model, formulation: Formulation = "fill-order", time_limit: float = 600.0
) -> ZonalRun[R]:
    kind = ZonalRun if run.case.periods is None else PeriodRun
    return kind(run, model, formulation, time_limit)


class PeriodRun(ZonalRun[R]):
    @cached_property
    def calendar(self) -> Calendar:
        periods, horizon = self.run.case.periods, self.run.options.get("horizon")
        assert periods is not None
        names = tuple(periods.ids.tolist())
        return Calendar(
            periods=PeriodList(names=names, hours=periods.hours, weights=periods.weights),
            scenarios=tuple(
                PeriodScenarios(tuple(own.ids.tolist()), own.probability)
                for own in periods.scenarios
            ),
            horizon=int(horizon) if horizon and horizon < len(periods) else None,
        )

    def refuse_what_it_lacks(self) -> None:
        if self.model.day_ahead and not self.partitioned:
            _refuse_linked(self.territory.grid)

    def solve(self, settings: Settings, collect: bool = True) -> Solved:
        self.refuse_what_it_lacks()
        if self.run.method == "central":
            solved = self._centrally(self.calendar.horizon)
        else:
            attempt = partial(self.attempt, settings, collect, self.calendar)
            found = without_circulation(attempt, self.border, len(self.calendar.periods))
            solved = Solved(found.outcome, schedules=found.schedule, hours=self._hours)
            if solved.agreement is None and (shortage := self._counted_shortage()):
                outcome = replace(found.outcome, status="infeasible", message=shortage, answer=None)
                return Solved(outcome)
        if not self._rolls(solved.agreement):
            return solved
        self.run.notices.append(
            f"With a horizon of {self.calendar.horizon}, the schedule is feasible, but not the "
            f"optimum of all {len(self.calendar.periods):,} periods: no window looks past its end."
        )
        assert solved.agreement is not None
        unbounded = replace(solved.agreement, lower_bound=-np.inf)
        return replace(solved, outcome=replace(solved.outcome, answer=unbounded))

    def join(self, schedules: dict[str, Any]) -> PeriodSchedules:
        by_period = zip(*(own.periods for own in schedules.values()), strict=True)
        joined = [self.territory.join(dict(zip(schedules, own, strict=True))) for own in by_period]
        return PeriodSchedules(joined, self.calendar.periods.weights)

    def solve_centrally(self) -> Solved:
        self.refuse_what_it_lacks()
        return self._centrally(None)

    def optimum(self, solved: Solved) -> Solved:
        return self.solve_centrally() if self._rolls(solved.agreement) else super().optimum(solved)

    def against_central(self, agreement: Agreement, central: Solved) -> str:
        optimum = central.agreement
        if self._rolls(agreement) and optimum and agreement.total_cost >= optimum.total_cost:
            return ""
        return super().against_central(agreement, central)

    def described(self, solved: Solved, describe: Describe[R]) -> Description:
        agreement, periods, schedules = solved.agreement, self.calendar.periods, solved.schedules
        parts, notices = [], []
        for row, name in enumerate(periods.names):
            study, known = self._part(row), len(self.run.notices)
            answer = agreement.periods[row] if isinstance(agreement, PeriodAgreements) else None
            schedule = schedules.periods[row] if schedules else None
            try:
                parts.append(
                    describe(study, Solved(replace(solved.outcome, answer=answer), schedule))
                )
            except Stop as stop:
                raise Stop(stop.status, f"Period {name}: {stop}") from None
            notices += [(name, notice) for notice in self.run.notices[known:]]
            del self.run.notices[known:]
            if (found := list(filter(None, study.failed_checks))) and not any(self.failed_checks):
                self.failed_checks.append(f"in period {name}, {'; '.join(found)}")
        self._give_notices(notices)
        if agreement and schedules and not self.model.day_ahead:
            checks, grid = self.checks(agreement), self.territory.grid
            self.failed_checks.append(broken_continuity(grid, schedules.periods, checks.allowed_mw))
            self.run.notices += filter(None, [checks.wasteful_storage(grid, schedules.periods)])
        return period_tables(periods, parts)

    def _give_notices(self, notices: list[tuple[str, str]]) -> None:
        by_text: dict[str, list[str]] = {}
        for name, notice in notices:
            by_text.setdefault(notice, []).append(name)
        for notice, names in list(by_text.items())[:_MOST_NOTICES]:
            everywhere = len(set(names)) == len(self.calendar.periods)
            self.run.notices.append(notice if everywhere else f"Period {listed(names)}: {notice}")
        if more := [name for names in list(by_text.values())[_MOST_NOTICES:] for name in names]:
            self.run.notices.append(f"Period {listed(dict.fromkeys(more))} has such notices too.")

    def _centrally(self, horizon: int | None) -> Solved:
        periods, found = self.calendar.periods, []

        def solve() -> Agreement:
            if self.model.day_ahead:
                agreement, schedules = self._one_by_one()
            else:
                agreement, schedules = dispatch_periods(
                    self.territory, periods, horizon, self.central_solver, self.model
                )
            found.append(schedules)
            return agreement

        return Solved(directly(solve), schedules=next(iter(found), None), hours=self._hours)

    def _one_by_one(self) -> tuple[PeriodAgreements, PeriodSchedules]:
        periods, agreements, schedules = self.calendar.periods, [], []
        for row, name in enumerate(periods.names):
            solved = self._part(row).solve_centrally()
            if solved.agreement is None or solved.schedule is None:
                raise Stop(solved.outcome.status, f"Period {name}: {solved.outcome.message}")
            agreements.append(solved.agreement)
            schedules.append(solved.schedule)
        joined = PeriodAgreements.of(agreements, periods.weights, linked=False)
        return joined, PeriodSchedules(schedules, periods.weights)

    def _counted_shortage(self) -> str:
        """In the first period where sums prove one. A method only knows which window failed."""
        for row, name in enumerate(() if self.partitioned else self.calendar.periods.names):
            grid = _storage_as_generators(in_period(self.territory.grid, row))
            if shortage := count_shortage(replace(self.territory, grid=grid), self.model):
                return f"Period {name}: {shortage}"
        return ""

    def _part(self, period: int) -> ZonalRun[R]:
        return self.in_period(period, self.calendar.border_in(self.border, period))

    def _rolls(self, agreement: Agreement | None) -> bool:
        linked = isinstance(agreement, PeriodAgreements) and agreement.linked
        return linked and self.calendar.horizon is not None

    @property
    def _hours(self) -> float:
        return float(self.calendar.periods.weights.sum())


def _storage_as_generators(grid: Grid) -> Grid:
    """With all their power and no limit on their energy, so no feasible period is lost."""
    storage, free = grid.storage, np.zeros(len(grid.storage))
    units = Generators(
        ids=storage.ids,
        bus=storage.bus,
        minimum=storage.discharge_minimum - storage.charge_capacity,
        capacity=storage.discharge_capacity - storage.charge_minimum,
        cost=free,
        cost_quadratic=free,
        cost_constant=free,
        reserve_up=free,
        reserve_down=free,
        premium_up=free,
        premium_down=free,
    )
    return replace(grid, generators=grid.generators.join(units))


def _refuse_linked(grid: Grid) -> None:
    linking = {
        "storage": grid.storage.ids,
        "ramp limits on generator": grid.generators.ids[ramp_limited(grid, "generators")],
        "ramp limits on DC line": grid.dc_lines.ids[ramp_limited(grid, "dc_lines")],
    }
    found = [f"{what} {listed(ids)}" for what, ids in linking.items() if len(ids)]
    if found:
        raise InputError(
            f"atc solves each period by itself, so it cannot model {', nor '.join(found)}. Remove "
            "them, or use dispatch."
        )
