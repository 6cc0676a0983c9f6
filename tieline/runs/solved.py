"""The solution of a grid model, before it has been checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.runs.grid_problem import GridProblem
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.loop.outcome import Outcome
from tieline_coordinator.methods.agreement import Agreement, PeriodAgreements


@dataclass(frozen=True, eq=False)
class Solved:
    problem: GridProblem
    outcome: Outcome
    schedules: Sequence[Schedule] = ()
    """The whole grid's schedule in each period. It is empty if the zones have kept theirs."""

    @property
    def agreement(self) -> Agreement | None:
        """The answer, if the solve has converged."""
        answer, converged = self.outcome.answer, self.outcome.status == "converged"
        return answer if converged and isinstance(answer, Agreement) else None

    @property
    def hours(self) -> float:
        """The hours for which the agreement's cost per hour counts."""
        return float(self.problem.calendar.periods.weights.sum())

    @property
    def cost(self) -> float | None:
        return self.hours * self.agreement.total_cost if self.agreement else None

    @property
    def is_rolling(self) -> bool:
        """True if linked periods were solved in windows, so that the answer is not the optimum."""
        linked = isinstance(self.agreement, PeriodAgreements) and self.agreement.linked
        return linked and self.problem.calendar.horizon is not None

    def in_period(self, period: int) -> tuple[Agreement, Schedule | None]:
        assert self.agreement is not None
        return self.agreement.in_period(period), self.schedules[period] if self.schedules else None

    def with_answer(self, answer: Agreement) -> "Solved":
        return replace(self, outcome=replace(self.outcome, answer=answer))

    def admitting_horizon(self) -> "Solved":
        """Drop the lower bound of a rolling horizon, which proves nothing, and give a notice."""
        if self.agreement is None or not self.is_rolling:
            return self
        calendar = self.problem.calendar
        self.problem.run.notices.append(
            f"With a horizon of {calendar.horizon}, the schedule is feasible, but not the "
            f"optimum of all {len(calendar.periods):,} periods: no window looks past its end."
        )
        return self.with_answer(replace(self.agreement, lower_bound=-np.inf))
