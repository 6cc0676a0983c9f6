"""Check one period: its schedule by a power flow, and its ATCs by clearing the market."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tieline.central.sequential_market import SequentialMarket
from tieline.inputs.angle_limits import angle_limit_notices
from tieline.inputs.zoned_grid import ZonedGrid
from tieline.output.results.result import Columns
from tieline.runs.grid_problem import GridProblem
from tieline_agents.checks.flow_check import power_flow
from tieline_agents.checks.unit_limits import broken_bound
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.loop.outcome import Stop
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

    def check_atcs(self, agreement: Agreement) -> dict[str, Any]:
        """Clear the market under the agreement's ATCs, and balance every scenario."""
        if self.problem.nonconvex:
            self.notices.append(
                "ADMM on a nonconvex model proves nothing: these ATCs may not be the best. "
                "The methods admm and newton prove a bound."
            )
        if self.problem.partitioned:
            self.notices.append(
                "The zones' price intervals support these ATCs. Clearing and balancing under them "
                "as a further check needs the whole case."
            )
            return {}
        scale = self.zoned.scale
        slack_mw = allowed_mw(agreement, scale) / 4  # A method finds a link's flow this exactly.
        try:
            cleared = self.market.evaluate_flows(agreement.link_flows, slack_mw)
        except Stop as stop:
            self._report(f"these ATCs cannot be used. {str(stop).strip().rstrip('.')}")
            return {}
        cost, what = cleared.agreement.total_cost, "clearing and balancing under these ATCs"
        self._report(cost_mismatch(agreement, scale, cost, what))
        others = self.market.alternative_costs(cleared, slack_mw)
        return {"checked_cost": cost, "ambiguous": self.note_ambiguity(others)}

    def note_ambiguity(self, other_costs: list[float]) -> bool:
        """Tell whether equal offers allow clearings with other costs, and if so give a notice."""
        if not other_costs:
            return False
        dearest = max(other_costs)
        worst = f"costs {dearest:,.8g}" if dearest < np.inf else "cannot be balanced"
        self.notices.append(
            "Equal offers make the day-ahead clearing ambiguous. The result assumes the most "
            f"favourable split; the worse of two extreme splits {worst}."
        )
        return True

    def _report(self, finding: str) -> None:
        if not self.problem.inexact_by_choice:
            self.failures.append(finding)
        elif finding:
            self.notices.append(f"The answer fails its check: {finding}.")
