"""A solved grid model, before it has been checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop.outcome import Outcome
from tieline_coordinator.methods.agreement import Agreement


@dataclass(frozen=True, eq=False)
class Solved:
    outcome: Outcome
    schedule: Schedule | None = None
    schedules: PeriodSchedules | None = None
    """Over periods, in place of `schedule`."""
    hours: float = 1.0
    """For which the answer's cost per hour counts."""

    @property
    def agreement(self) -> Agreement | None:
        answer = self.outcome.answer
        return (
            answer if isinstance(answer, Agreement) and self.outcome.status == "converged" else None
        )

    @property
    def by_period(self) -> Sequence[Schedule]:
        """Empty if the zones have kept their schedules."""
        if self.schedules is not None:
            return self.schedules.periods
        return [] if self.schedule is None else [self.schedule]

    @property
    def cost(self) -> float | None:
        return self.hours * self.agreement.total_cost if self.agreement else None


Description = tuple[dict[str, Columns], dict[str, Any]]
"""A result's tables, and its figures."""
