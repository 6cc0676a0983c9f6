"""Check one period's schedule by a power flow, and keep what that finds."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from tieline.central.sequential_market import SequentialMarket
from tieline.inputs.angle_limits import angle_limit_notices
from tieline.inputs.zoned_grid import ZonedGrid
from tieline.output.results.result import Columns
from tieline.runs.grid_problem import GridProblem
from tieline_agents.checks.flow_check import power_flow
from tieline_agents.checks.unit_limits import broken_bound
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.methods.agreement import Agreement
from tieline_protocol.scale import Scale

Description = tuple[dict[str, Columns], dict[str, Any]]
"""A result's tables, and its figures."""
_COST_TOLERANCE = 1e-4
"""The share of its cost to which any answer is meant to hold."""


def allowed_mw(agreement: Agreement, scale: Scale) -> float:
    """Return the error allowed in flows: the default, or the looser one that the method had."""
    accuracy = agreement.accuracy
    return replace(accuracy, mw=max(accuracy.mw, scale.mismatch)).allowed_mw


def cost_mismatch(agreement: Agreement, scale: Scale, other: float, what: str) -> str:
    """Say how the answer's cost per hour differs from `other`, or return an empty string."""
    cost = agreement.total_cost
    allowed = max(agreement.accuracy.cost, _COST_TOLERANCE * abs(cost), 10 * scale.noise)
    if abs(cost - other) <= allowed:
        return ""
    return f"it costs {cost:,.8g}, but {what} costs {other:,.8g}"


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

    def check_physics(
        self, agreement: Agreement, schedule: Schedule
    ) -> tuple[Schedule, dict[str, Any]]:
        """Return the schedule with the flows of a power flow, and its overload and imbalance."""
        grid, run = self.zoned.grid, self.problem.run
        flow, allowed = power_flow(grid, schedule), allowed_mw(agreement, self.zoned.scale)
        overloaded = not flow.max_overload_mw <= allowed
        self.failures.append(broken_bound(grid, schedule, allowed))
        if not self.problem.inexact_by_choice:
            if not flow.imbalance_mw <= allowed:
                self.failures.append(f"generation and load differ by {flow.imbalance_mw:.3g} MW")
            if overloaded:
                self.failures.append(f"a line is overloaded by {flow.max_overload_mw:.3g} MW")
        elif overloaded:
            notice = f"This schedule overloads a line by {flow.max_overload_mw:.4g} MW."
            if run.settings.coupling == "flow-only":
                notice = f"Flow-only coupling drops the voltage law across ties. {notice}"
            self.notices.append(notice)
        self.notices += angle_limit_notices(run.case, flow.flows)
        figures = {"max_overload_mw": flow.max_overload_mw, "imbalance_mw": flow.imbalance_mw}
        return replace(schedule, flow=flow.flows), figures
