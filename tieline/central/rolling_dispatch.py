"""Dispatch a case centrally over its periods: all at once, or window after window."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from tieline.inputs.territory import Territory
from tieline_agents.data.horizon import RollingHorizon
from tieline_agents.data.period_grids import is_linked
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.methods.agreement import Agreement, by_row
from tieline_coordinator.stages.windows import Calendar
from tieline_protocol.model import Model

_UNLINKED_AT_ONCE = 12
"""The number of unlinked periods that share a problem, only to build the model less often."""


def dispatch_windows(
    territory: Territory,
    calendar: Calendar,
    model: Model,
    solve: Callable[[Territory, Model], tuple[Agreement, Schedule]],
) -> tuple[Agreement, Sequence[Schedule]]:
    """Return the agreement and each period's schedule. Raise `Stop` if a window is infeasible."""
    linked = is_linked(territory.grid)
    # Alone in its problem, a period without weight is still dispatched at least cost.
    windows = calendar.windows(linked, _UNLINKED_AT_ONCE if calendar.periods.weights.all() else 1)
    rolling = RollingHorizon(territory.grid, len(windows[0].shares))
    parts: list[Agreement] = []
    for span in windows:
        window = replace(territory, grid=rolling.next_window())
        try:
            agreement, schedule = solve(window, replace(model, span=span))
        except Stop as stop:
            raise calendar.locate(stop, span, linked) if linked else stop from None
        parts += by_row(agreement)
        rolling.add(schedule.rows())
    return calendar.join(parts, linked), rolling.schedules()
