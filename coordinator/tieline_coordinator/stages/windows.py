"""The stage that solves a case's periods window by window.

Storage and ramp limits link periods, and a window of linked periods is one problem. Periods that
nothing links are problems of their own, and a window of them is solved in shared rounds.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tieline_coordinator.loop.batching import SubproblemStopped, solve_batched
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Budget, Rounds
from tieline_coordinator.methods.agreement import Agreement, PeriodAgreements, by_row
from tieline_coordinator.methods.coupled_zones import Solve
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.subproblems import CloseSubproblem, OpenPeriods, PeriodsOpened
from tieline_protocol.model import Model
from tieline_protocol.periods import PeriodList, Span

_MAX_BATCHED = 256
"""Cap on the unlinked periods in a window, since each holds a compiled problem in every zone."""


@dataclass(frozen=True, eq=False)
class PeriodScenarios(Record):
    names: tuple[str, ...]
    probabilities: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Calendar(Record):
    """The public facts about a case's periods. Every case has at least one."""

    periods: PeriodList
    scenarios: tuple[PeriodScenarios, ...] = ()
    """Each period's scenarios. It is empty if the border's scenarios hold in all periods."""
    horizon: int | None = None
    """The number of periods in a window, if the user has chosen fewer than all."""
    implicit: bool = False
    """True for a case without a periods table. Messages and results do not name its one period."""

    @staticmethod
    def one_hour() -> "Calendar":
        hour = PeriodList(names=("",), hours=np.ones(1), weights=np.ones(1))
        return Calendar(periods=hour, implicit=True)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the periods as messages and results give them."""
        return () if self.implicit else self.periods.names

    def windows(self, linked: bool, unlinked_length: int) -> list[Span]:
        """Return the plan of windows. The horizon sets their length if the periods are linked."""
        length = (self.horizon or len(self.periods)) if linked else unlinked_length
        return self.periods.windows(length)

    def border_in(self, border: Border, period: int) -> Border:
        if not self.scenarios:
            return border
        scenarios = self.scenarios[period]
        return replace(border, scenarios=scenarios.names, probabilities=scenarios.probabilities)

    def locate(self, stop: Stop, span: Span, linked: bool) -> Stop:
        """Return the stop with the names of the periods whose solve it ended."""
        if self.implicit:
            return stop
        advice = ""
        if stop.status == "infeasible" and linked and len(span.shares) < len(self.periods):
            advice = (
                "The horizon may be the cause: a window starts from what the one before has left, "
                "and cyclic storage cannot move energy out of it. Try a longer horizon, or none."
            )
        return stop.within(f"{self.periods.describe(span)}:", advice)

    def join(self, parts: list[Agreement], linked: bool) -> Agreement:
        """Return the agreement over all periods, from each period's."""
        if self.implicit:
            return parts[0]
        return PeriodAgreements.of(parts, self.periods.weights, linked)


@dataclass(frozen=True, eq=False)
class Windows:
    """The stage that applies `solve` to every window of the calendar."""

    solve: Solve
    calendar: Calendar
    budget: Budget
    """The round limit of each window's solve."""

    def __call__(self, rounds: Rounds, border: Border, model: Model) -> Agreement:
        calendar, periods = self.calendar, self.calendar.periods
        if calendar.implicit:
            return self.solve(rounds, border, model)
        survey = dict.fromkeys(border.zones, OpenPeriods(periods, model.day_ahead, model.staged))
        linked = any(zone.linked for zone in rounds.exchange(survey, PeriodsOpened).values())
        parts: list[Agreement] = []
        for window in calendar.windows(linked, calendar.horizon or _MAX_BATCHED):
            spans = {span.start: span for span in ([window] if linked else _each_period(window))}
            solves = {k: partial(self._solve_span, border, model, spans[k]) for k in spans}
            try:
                agreements = solve_batched(rounds, solves, self.budget)
            except SubproblemStopped as failed:
                raise calendar.locate(failed.stop, spans[failed.subproblem], linked) from None
            for agreement in agreements.values():
                parts += by_row(agreement) if linked else [agreement]
        return calendar.join(parts, linked)

    def _solve_span(self, border: Border, model: Model, span: Span, rounds: Rounds) -> Agreement:
        if not span.linked:
            border = self.calendar.border_in(border, span.start)
        agreement = self.solve(rounds, border, replace(model, span=span))
        rounds.exchange(dict.fromkeys(border.zones, CloseSubproblem()), Done)
        return agreement


def _each_period(window: Span) -> list[Span]:
    return [Span(k, np.ones(1), linked=False) for k in range(window.start, window.rows.stop)]
