"""Solving a grid model by any method: what `dispatch`, `atc` and the sweeps have in common."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic

import numpy as np

from tieline.central.bilevel import solve_bilevel
from tieline.central.grid_checks import Checks
from tieline.central.one_way import proved_one_way
from tieline.central.optimal_dispatch import solve_centrally
from tieline.central.sequential_market import SequentialMarket
from tieline.central.shortage import count_shortage
from tieline.choices import Formulation
from tieline.inputs.angle_limits import unenforced_limits_broken
from tieline.inputs.outages import OutageChoices
from tieline.inputs.partitioned import Partitioned
from tieline.inputs.territory import Territory
from tieline.output.results.result import Columns
from tieline.runs.dc_directions import DcSolve, circulation_by_zone, without_circulation
from tieline.runs.run import R, Run, directly
from tieline.runs.secure import Securing
from tieline.runs.solved import Description, Solved
from tieline.runtimes.interface import Factories
from tieline_agents.checks.power_flow import power_flow
from tieline_agents.checks.unit_limits import broken_bound
from tieline_agents.data.grid import Grid
from tieline_agents.data.key_table import KeyTable
from tieline_agents.data.offers import STEPS_NOTICE, stepped
from tieline_agents.data.period_grids import in_period
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.zone.zone_agent import ZoneAgent
from tieline_coordinator.job import THESIS_METHODS, GridJob
from tieline_coordinator.loop.outcome import Outcome
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.stages.security.passes import INSECURE
from tieline_coordinator.stages.windows import Calendar
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.model import Model


class ZonalRun(Generic[R]):
    def __init__(
        self,
        run: Run[R],
        model: Model,
        formulation: Formulation = "fill-order",
        time_limit: float = 600.0,
        whole: "ZonalRun[R] | None" = None,
    ) -> None:
        """With `whole`, it is for one period of that run."""
        self.run, self.model = run, model
        self._formulation, self._time_limit = formulation, time_limit
        self.failed_checks: list[str] = []
        self.securing: Securing | None = None
        self.partitioned = run.case.partitioned
        self.border: Border = (whole or self)._public_border
        if len(self.border.zones) == 1 and run.method != "central":
            run.notices.append(
                "The case has one zone. To split it, give --zones a number or a file."
            )

    @cached_property
    def _public_border(self) -> Border:
        return self.partitioned.border() if self.partitioned else self.territory.border

    @cached_property
    def territory(self) -> Territory:
        """Raises `InputError` for a partitioned case."""
        return self._cut(self.run.case.loaded_grid)

    def in_period(self, period: int, border: Border) -> "ZonalRun[R]":
        """The same run, on one of its periods. `border` is the public one there."""
        part = ZonalRun(self.run, self.model, self._formulation, self._time_limit, self)
        part.border = border
        if not self.partitioned:
            part.territory = self._cut(in_period(self.territory.grid, period))
            part.border = part.territory.border
        return part

    def _cut(self, grid: Grid) -> Territory:
        if grid.periods is None and self.model.merit_order and grid.generators.cost_quadratic.any():
            self.run.notices.append(STEPS_NOTICE)
            grid = stepped(grid)
        return Territory.of(grid)

    def secure(self, choices: OutageChoices) -> Securing:
        """Hold every later solve against these outages."""
        choices = choices.for_case(self.run.case)
        self.run.notices += choices.notices
        territory = None if self.partitioned else self.territory
        self.securing = Securing(choices=choices, territory=territory)
        return self.securing

    @property
    def weights(self) -> Floats:
        """The hours for which each period's cost counts."""
        periods = self.run.case.periods
        return np.ones(1) if periods is None else periods.weights

    def refuse_what_it_lacks(self) -> None:
        """Raises `InputError` if the case has something that the model cannot do without."""

    def solve(self, settings: Settings, collect: bool = True) -> Solved:
        """The schedule is there if it is to be collected, and the zones do not keep it at home."""
        if not self.partitioned and (shortage := count_shortage(self.territory, self.model)):
            return Solved(Outcome("infeasible", shortage, None))
        if self.run.method == "central":
            return self.solve_centrally()
        attempt = without_circulation(partial(self.attempt, settings, collect, None), self.border)
        return Solved(attempt.outcome, attempt.schedule)

    def attempt(
        self,
        settings: Settings,
        collect: bool,
        calendar: Calendar | None,
        border: Border,
        used: int,
    ) -> DcSolve:
        """One job for the agents, after others that have `used` some rounds."""
        if settings.max_rounds and used:
            if used >= settings.max_rounds:
                message = "No round is left to stop DC lines running both ways. Allow more rounds."
                return DcSolve(Outcome("round_limit", message, None), None, {})
            settings = replace(settings, max_rounds=settings.max_rounds - used)
        job = (self.securing.job if self.securing else GridJob)(
            method=self.run.method,
            settings=settings,
            model=self.model.name,
            border=border,
            calendar=calendar,
            at_home=self.partitioned is not None,
        )
        if not self.partitioned and self.territory.grid.dc_lines.loss_rate.any():
            collect = True
        outcome, schedules = self.run.coordinate(job, self._factories, collect)
        if INSECURE in outcome.message:
            outcome = replace(outcome, message=self._why_insecure(outcome.message))
        elif outcome.status == "infeasible" and not self.model.merit_order and not self.partitioned:
            advice = " The method central says which buses are short, and by how many MW."
            outcome = replace(outcome, message=outcome.message + advice)
        reports = {zone: schedule.burning for zone, schedule in schedules.items()}
        joined = self.join(schedules) if schedules else None
        return DcSolve(outcome, joined, circulation_by_zone(border, outcome, reports))

    def _why_insecure(self, message: str) -> str:
        """The coordinator knows no line's name. Where the driver has the whole case, it does."""
        if not self.partitioned:
            central = self.solve_centrally().outcome
            if central.status == "infeasible":
                return central.message
        return (
            f"{message} Give --overload-cost and --out, and each operator's results name its "
            "overloaded lines and their outages."
        )

    def join(self, schedules: dict[str, Any]) -> Schedule | PeriodSchedules:
        return self.territory.join(schedules)

    def solve_centrally(self) -> Solved:
        schedules = []

        def solve() -> Agreement:
            if self.model.merit_order:
                limits = self.run.settings.gap, self._time_limit
                search = partial(solve_bilevel, self.territory, self._formulation, *limits)
                agreement, schedule = proved_one_way(self.territory.grid, search, limits[0])
            else:
                agreement, schedule = self.central_solver(self.territory, self.model)
            schedules.append(schedule)
            return agreement

        return Solved(directly(solve), next(iter(schedules), None))

    @property
    def central_solver(self) -> Callable[[Territory, Model], tuple[Agreement, Schedule]]:
        return self.securing.solve if self.securing else solve_centrally

    @cached_property
    def market(self) -> SequentialMarket:
        return SequentialMarket(self.territory)

    def checks(self, agreement: Agreement) -> Checks:
        return Checks.of(agreement, self.territory.scale)

    @property
    def nonconvex(self) -> bool:
        return self.model.merit_order and self.run.method in THESIS_METHODS

    @property
    def known_to_be_off(self) -> bool:
        """The thesis' explicit options have their notices in place of the checks."""
        settings = self.run.settings
        chosen = settings.stop == "primal" or settings.coupling == "flow-only"
        return chosen and self.run.method != "central"

    def costs(self, solved: Solved) -> dict[str, Any]:
        """The result's cost, its bound and, if asked for, the central optimum beside them."""
        if (agreement := solved.agreement) is None:
            return {}
        bound = solved.hours * agreement.lower_bound
        values = {"total_cost": solved.cost, "lower_bound": bound if bound > -np.inf else None}
        if self.run.options.get("verify"):
            central = self.optimum(solved)
            values["central_cost"] = central.cost
            if central.cost is None:
                self.run.notices.append(
                    f"The central solve has no answer. {central.outcome.message}"
                )
            self.failed_checks.append(self.against_central(agreement, central))
        if self.run.settings.stop == "primal" and self.run.method != "central":
            self.run.notices.append(
                "A stop on the primal residual alone may be far from the optimum."
            )
        return values

    def optimum(self, solved: Solved) -> Solved:
        """The central one, to hold `solved` against."""
        return solved if self.run.method == "central" else self.solve_centrally()

    def described(self, solved: Solved, describe: "Describe[R]") -> Description:
        return describe(self, solved)

    def with_outages(self, solved: Solved, description: Description) -> Description:
        if (securing := self.securing) is None or (agreement := solved.agreement) is None:
            return description
        tables, values = securing.described(agreement, description, self.weights)
        self.run.notices += securing.notices(agreement.outages, values["skipped_outages"])
        if not self.partitioned and not self.known_to_be_off:
            allowed_mw = self.checks(agreement).allowed_mw
            self.failed_checks.append(securing.failed_check(values, agreement, allowed_mw))
        return tables, values

    def against_central(self, agreement: Agreement, central: Solved) -> str:
        if self.nonconvex or self.known_to_be_off:
            return ""
        if (optimum := central.agreement) is None:
            return "the central solve finds none" * (central.outcome.status == "infeasible")
        # A central search that was given a gap has only bracketed the optimum.
        nearest = np.clip(agreement.total_cost, optimum.lower_bound, optimum.total_cost)
        return self.checks(agreement).same_cost(float(nearest), "the central optimum")

    def physics(self, agreement: Agreement, schedule: Schedule) -> tuple[Schedule, dict[str, Any]]:
        """The schedule with the flows of a power flow, and what that finds."""
        checks, flow = self.checks(agreement), power_flow(self.territory.grid, schedule)
        self.failed_checks.append(broken_bound(self.territory.grid, schedule, checks.allowed_mw))
        if not self.known_to_be_off:
            self.failed_checks += [checks.balance(flow), checks.overload(flow)]
        elif checks.overload(flow):
            flow_only = self.run.settings.coupling == "flow-only"
            cause = "Flow-only coupling drops the voltage law across ties. " * flow_only
            self.run.notices.append(
                f"{cause}This schedule overloads a line by {flow.max_overload_mw:.4g} MW."
            )
        self.run.notices += unenforced_limits_broken(self.run.case, flow.flows)
        found = {"max_overload_mw": flow.max_overload_mw, "imbalance_mw": flow.imbalance_mw}
        return replace(schedule, flow=flow.flows), found

    def finish(self, outcome: Outcome, tables: dict[str, Columns], **values: Any) -> R:
        """The result. After a failed check it holds no answer, only what the checks measured."""
        if not (findings := "; ".join(filter(None, self.failed_checks))):
            return self.run.finish(outcome, tables, **values)
        advice = " Try a smaller tolerance, or another method." * (self.run.method != "central")
        message = f"The answer fails its check: {findings}.{advice}"
        kept = (
            "model",
            "nodes",
            "max_overload_mw",
            "imbalance_mw",
            "central_cost",
            "checked_cost",
            "max_outage_overload_mw",
        )
        return self.run.finish(
            replace(outcome, status="stalled", message=message, answer=None),
            {},
            **{name: values[name] for name in kept if name in values},
        )

    def _factories(self) -> Factories:
        listed = self.securing.choices.listed if self.securing else ()
        return zone_factories(self.partitioned or self.territory, listed)


def zone_factories(
    zones: Partitioned | Territory,
    outages: tuple[str, ...] = (),
    shift_keys: Callable[[str], KeyTable | None] = lambda _: None,
) -> Factories:
    """Where the case is whole, each zone is told only its own lines among the listed `outages`."""
    if isinstance(zones, Partitioned):
        homes = zones.factories("zone").items()
        return {z: replace(home, outages=outages, shift_keys=shift_keys(z)) for z, home in homes}
    factories = {}
    for zone in map(zones.zone, zones.border.zones):
        known = {*zone.grid.lines.ids.tolist(), *zone.tie_buses}
        own = tuple(name if name in known else "" for name in outages)
        factories[zone.name] = partial(ZoneAgent, replace(zone, outages=own), shift_keys(zone.name))
    return factories


Describe = Callable[[ZonalRun[R], Solved], Description]
"""For one period."""
