"""The central dispatch over periods: all at once, or window after window."""

from collections.abc import Callable
from dataclasses import replace

from tieline.inputs.territory import Territory
from tieline_agents.data.horizon import RollingHorizon
from tieline_agents.data.period_grids import is_linked
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.methods.agreement import Agreement, PeriodAgreements, by_row
from tieline_coordinator.stages.windows import in_span
from tieline_protocol.model import Model
from tieline_protocol.periods import PeriodList

_UNLINKED_AT_ONCE = 12
"""Periods that nothing links need not share a problem. A few do, to build the model less often."""


def dispatch_periods(
    territory: Territory,
    periods: PeriodList,
    horizon: int | None,
    solve: Callable[[Territory, Model], tuple[Agreement, Schedule]],
    model: Model,
) -> tuple[PeriodAgreements, PeriodSchedules]:
    """Raises `Stop` if some window is infeasible."""
    linked = is_linked(territory.grid)
    parts: list[Agreement] = []
    # Alone in its problem, a period without weight is still dispatched at least cost.
    unlinked = _UNLINKED_AT_ONCE if periods.weights.all() else 1
    length = (horizon or len(periods)) if linked else unlinked
    rolling = RollingHorizon(territory.grid, length)
    for span in periods.windows(length):
        window = replace(territory, grid=rolling.next_window())
        try:
            agreement, schedule = solve(window, replace(model, span=span))
        except Stop as stop:
            raise in_span(stop, periods, span) if linked else stop from None
        parts += by_row(agreement)
        rolling.add(schedule.rows())
    agreements = PeriodAgreements.of(parts, periods.weights, linked)
    return agreements, PeriodSchedules(rolling.schedules(), periods.weights)
