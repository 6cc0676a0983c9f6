"""Check a grid model's answer period by period. A result that fails a check holds no answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic

import numpy as np

from tieline.output.results.result import Columns
from tieline.output.tables.period_tables import period_tables
from tieline.runs.checks.period_review import Description, PeriodReview, cost_mismatch
from tieline.runs.grid_problem import GridProblem
from tieline.runs.run import R, Run
from tieline.runs.solved import Solved
from tieline.runs.solvers.central_solver import CentralSolver
from tieline_agents.data.base_case import BaseCase
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_protocol.errors import listed

_MAX_NOTICES = 3
"""Cap on the different notices about single periods, of which a year could have thousands."""
_KEPT_AFTER_FAILURE = (
    "model",
    "nodes",
    "max_overload_mw",
    "imbalance_mw",
    "central_cost",
    "checked_cost",
    "max_outage_overload_mw",
)
"""The figures that the checks measured, which a failed result still reports."""


class Review(Generic[R]):
    def __init__(self, run: Run[R], problem: GridProblem) -> None:
        self.run, self.problem = run, problem
        self.failures: list[str] = []
        """The findings of the checks. A check that passes adds an empty string."""

    def costs(self, solved: Solved) -> dict[str, Any]:
        """Return the result's cost and its lower bound, and with `verify` the central optimum."""
        assert solved.agreement is not None
        bound, notices = solved.hours * solved.agreement.lower_bound, self.run.notices
        values = {"total_cost": solved.cost, "lower_bound": bound if bound > -np.inf else None}
        if self.run.options.get("verify"):
            central = self._central_optimum(solved)
            values["central_cost"] = central.cost
            if central.cost is None:
                notices.append(f"The central solve has no answer. {central.outcome.message}")
            self.failures.append(self.against_central(solved, central))
        if self.run.settings.stop == "primal" and self.problem.method.has_agents:
            notices.append("A stop on the primal residual alone may be far from the optimum.")
        return values

    def against_central(self, solved: Solved, central: Solved) -> str:
        """Say how the answer's cost differs from the central optimum, or return an empty string."""
        agreement, optimum = solved.agreement, central.agreement
        if agreement is None or self.problem.nonconvex or self.problem.inexact_by_choice:
            return ""
        if optimum is None:
            return "the central solve finds none" if central.outcome.status == "infeasible" else ""
        if solved.is_rolling and agreement.total_cost >= optimum.total_cost:
            return ""
        # A central search that was given a gap has only bracketed the optimum.
        nearest = float(np.clip(agreement.total_cost, optimum.lower_bound, optimum.total_cost))
        return cost_mismatch(agreement, self.problem.zoned.scale, nearest, "the central optimum")

    def each_period(self, describe: Callable[[PeriodReview], Description]) -> Description:
        """Check and describe every period, and stack their tables if the case names its periods."""
        calendar = self.problem.calendar
        if calendar.implicit:
            description = describe(period := PeriodReview(self.problem, 0))
            self.run.notices += period.notices
            self.failures += period.failures
            return description
        parts = []
        periods_by_notice: dict[str, list[str]] = {}
        for index, name in enumerate(calendar.names):
            try:
                parts.append(describe(period := PeriodReview(self.problem, index)))
            except Stop as stop:
                raise stop.within(f"Period {name}:") from None
            for notice in period.notices:
                periods_by_notice.setdefault(notice, []).append(name)
            if any(period.failures) and not any(self.failures):
                self.failures.append(f"in period {name}, {_joined(period.failures)}")
        self._give_notices(list(periods_by_notice.items()))
        return period_tables(calendar.periods, parts)

    def finish(self, outcome: Outcome, tables: dict[str, Columns], **values: Any) -> R:
        if not any(self.failures):
            return self.run.finish(outcome, tables, **values)
        message = f"The answer fails its check: {_joined(self.failures)}."
        if self.problem.method.has_agents:
            message += " Try a smaller tolerance, or another method."
        return self.run.finish(
            replace(outcome, status="stalled", message=message, answer=None),
            {},
            **{name: values[name] for name in _KEPT_AFTER_FAILURE if name in values},
        )

    def _central_optimum(self, solved: Solved) -> Solved:
        if not (self.problem.method.has_agents or solved.is_rolling):
            return solved
        base = None
        if self.problem.model.moves:  # Both redispatches must start from the same set points.
            base = replace(
                BaseCase.idle(self.problem.zoned.grid),
                output=np.vstack([schedule.set_output for schedule in solved.schedules]),
                renewable=np.vstack([schedule.set_renewable for schedule in solved.schedules]),
            )
        return CentralSolver(self.problem).optimum(base)

    def _give_notices(self, notices: list[tuple[str, list[str]]]) -> None:
        for notice, names in notices[:_MAX_NOTICES]:
            everywhere = len(set(names)) == len(self.problem.calendar.periods)
            self.run.notices.append(notice if everywhere else f"Period {listed(names)}: {notice}")
        if others := dict.fromkeys(name for _, names in notices[_MAX_NOTICES:] for name in names):
            self.run.notices.append(f"Period {listed(others)} has such notices too.")


def _joined(findings: list[str]) -> str:
    return "; ".join(filter(None, findings))
