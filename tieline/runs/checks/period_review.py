"""Check one period's schedule by a power flow, and keep what that finds."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from tieline.central.grid_checks import GridChecks
from tieline.central.sequential_market import SequentialMarket
from tieline.inputs.angle_limits import angle_limit_notices
from tieline.inputs.zoned_grid import ZonedGrid
from tieline.output.results.result import Columns
from tieline.runs.grid_problem import GridProblem
from tieline_agents.checks.flow_check import power_flow
from tieline_agents.checks.unit_limits import broken_bound
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.methods.agreement import Agreement

Description = tuple[dict[str, Columns], dict[str, Any]]
"""A result's tables, and its figures."""


class PeriodReview:
    def __init__(self, problem: GridProblem, index: int) -> None:
        self.problem, self.index = problem, index
        self.border = problem.calendar.border_in(problem.border, index)
        self.notices: list[str] = []
        self.failures: list[str] = []
        """The findings of the checks. A check that passes adds an empty string."""

    @cached_property
    def zoned(self) -> ZonedGrid:
        return self.problem.zoned_in(self.index)

    @cached_property
    def market(self) -> SequentialMarket:
        return SequentialMarket(self.zoned)

    def checks(self, agreement: Agreement) -> GridChecks:
        return GridChecks.of(agreement, self.zoned.scale)

    def check_physics(
        self, agreement: Agreement, schedule: Schedule
    ) -> tuple[Schedule, dict[str, Any]]:
        """Return the schedule with the flows of a power flow, and its overload and imbalance."""
        grid, run, checks = self.zoned.grid, self.problem.run, self.checks(agreement)
        flow = power_flow(grid, schedule)
        self.failures.append(broken_bound(grid, schedule, checks.allowed_mw))
        if not self.problem.inexact_by_choice:
            self.failures += [checks.balance(flow), checks.overload(flow)]
        elif checks.overload(flow):
            notice = f"This schedule overloads a line by {flow.max_overload_mw:.4g} MW."
            if run.settings.coupling == "flow-only":
                notice = f"Flow-only coupling drops the voltage law across ties. {notice}"
            self.notices.append(notice)
        self.notices += angle_limit_notices(run.case, flow.flows)
        figures = {"max_overload_mw": flow.max_overload_mw, "imbalance_mw": flow.imbalance_mw}
        return replace(schedule, flow=flow.flows), figures
