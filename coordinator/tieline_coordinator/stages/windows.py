"""A run over periods: linked ones window after window, and others side by side."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tieline_coordinator.loop.batching import SubproblemStopped, solve_batched
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Budget, Rounds
from tieline_coordinator.methods.agreement import Agreement, PeriodAgreements, by_row
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.codec import Record
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.subproblems import Outlook, Retire, Survey
from tieline_protocol.model import Model
from tieline_protocol.periods import PeriodList, Span

_MAX_BATCHED = 256
"""Side by side. Each holds a compiled problem in every zone, so a year goes in parts."""


@dataclass(frozen=True, eq=False)
class PeriodScenarios(Record):
    names: tuple[str, ...]
    probabilities: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Calendar(Record):
    periods: PeriodList
    scenarios: tuple[PeriodScenarios, ...] = ()
    """For each period, or none if the border's own hold in all."""
    horizon: int | None = None
    """How many periods are solved at a time."""

    def border_in(self, border: Border, period: int) -> Border:
        if not self.scenarios:
            return border
        own = self.scenarios[period]
        return replace(border, scenarios=own.names, probabilities=own.probabilities)


def solve_periods(
    rounds: Rounds,
    calendar: Calendar,
    border: Border,
    model: Model,
    solve: Callable[[Border, Model, Rounds], Agreement],
    budget: Budget,
) -> PeriodAgreements:
    """`budget` is that of each solve."""
    periods = calendar.periods
    survey = dict.fromkeys(border.zones, Survey(periods, model.day_ahead, model.staged))
    linked = any(own.linked for own in rounds.exchange(survey, Outlook).values())

    def subproblem(span: Span, own: Rounds) -> Agreement:
        seen = border if span.linked else calendar.border_in(border, span.start)
        agreement = solve(seen, replace(model, span=span), own)
        own.exchange(dict.fromkeys(border.zones, Retire()), Done)
        return agreement

    if linked:
        waves = [[span] for span in periods.windows(calendar.horizon or len(periods))]
    else:
        spans = [Span(period, np.ones(1), linked=False) for period in range(len(periods))]
        width = calendar.horizon or _MAX_BATCHED
        waves = [spans[start : start + width] for start in range(0, len(spans), width)]
    parts: list[Agreement] = []
    for wave in waves:
        try:
            found = solve_batched(
                rounds, {span.start: partial(subproblem, span) for span in wave}, budget
            )
        except SubproblemStopped as stopped:
            span = next(span for span in wave if span.start == stopped.subproblem)
            raise in_span(stopped.stop, periods, span) from None
        for agreement in found.values():
            parts += by_row(agreement) if linked else [agreement]
    return PeriodAgreements.of(parts, periods.weights, linked)


def in_span(stop: Stop, periods: PeriodList, span: Span) -> Stop:
    message = f"{periods.describe(span)}: {stop}"
    if stop.status == "infeasible" and span.linked and len(span.shares) < len(periods):
        message += (
            " The horizon may be the cause: a window starts from what the one before has left, and "
            "cyclic storage cannot move energy out of it. Try a longer horizon, or none."
        )
    return Stop(stop.status, message)
