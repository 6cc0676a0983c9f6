"""Put an operator's grid on the periods of a run."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Scenarios
from tieline_agents.data.period_grids import in_period
from tieline_agents.files.grid_tables.scenarios import same_scenarios
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.period_names import find_periods, times_of
from tieline_protocol.errors import InputError, listed

_HOURS_TOLERANCE = 1e-6
"""Relative tolerance on lengths: a third of an hour may be rounded in one of the files."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PublicPeriods:
    """The public folder's periods and scenarios, and the periods that the user chose to run."""

    every: Periods
    """All the public periods, without series. Their scenarios have only names and probabilities."""
    scenarios: Scenarios
    """The scenarios that hold in all periods, if the periods have none of their own."""
    span: slice
    """The periods that the run covers."""

    @property
    def chosen(self) -> Periods:
        return self.every.during(self.span)


def run_span(local: Periods, public: PublicPeriods, place: str, problems: Problems) -> slice:
    """Return where the run's periods are among the zone's `local` ones, which `place` lists."""
    # Match with all public periods: a repeated hour is told apart only if both times are there.
    match, chosen = find_periods(local.ids, public.every.ids), public.chosen
    positions = match.positions - (public.span.start or 0)
    if len(missing := chosen.ids[~np.isin(np.arange(len(chosen)), positions)]):
        raise InputError(
            f"{place}: it lacks the public period {listed(missing, most=5)}. Its own run from "
            f"{local.ids[0]} to {local.ids[-1]}. Add them, or choose others with --periods."
        )
    if match.assumed:
        problems.notice(f"{place}: to match the public periods, {match.assumed}.")
    start = int(np.argmax(positions == 0))
    span = slice(start, start + len(chosen))
    for number, position in enumerate(np.r_[positions[span], -1][: len(chosen)].tolist()):
        if position != number:
            raise InputError(
                f"{place}: period {chosen.ids[number]} does not come right after "
                f"{chosen.ids[number - 1]}, as it does in the public periods. Make them agree."
            )
    for name, here, there in (
        ("hours", local.hours[span], chosen.hours),
        ("weight", local.weights[span], chosen.weights),
    ):
        if (differs := ~np.isclose(here, there, rtol=_HOURS_TOLERANCE, atol=0)).any():
            first = differs.argmax()
            raise InputError(
                f"{place}: period {chosen.ids[first]} has {name} {here[first]:g} here, and "
                f"{there[first]:g} in the public periods. Make them agree."
            )
    return span


def on_run_periods(grid: Grid, public: PublicPeriods, place: str, problems: Problems) -> Grid:
    """Return the grid over the run's periods. A grid with one state has it in all of them."""
    chosen = public.chosen
    if grid.periods is not None and _is_timeless(grid.periods, public.every):
        grid = in_period(grid, 0)
    if grid.periods is None:
        local = replace(chosen, scenarios=())
    else:
        local = grid.periods.during(run_span(grid.periods, public, place, problems))
    periods = replace(chosen, series=local.series, scenarios=_scenarios(grid, local, public, place))
    return replace(grid, periods=periods)


def _is_timeless(local: Periods, public: Periods) -> bool:
    """Return whether the only period stands for any time, as PyPSA's snapshot "now" does."""
    if len(local) > 1 or any(times_of(local.ids.tolist())):
        return False
    unlisted = find_periods(local.ids, public.ids).positions[0] < 0
    return bool(unlisted and (local.ids[0] == "now" or not local.series))


def _scenarios(
    grid: Grid, local: Periods, public: PublicPeriods, place: str
) -> tuple[Scenarios, ...]:
    """Return each period's scenarios, after checking that they agree with the public ones.

    If neither side has scenarios by period there are none, and the border's are checked later.
    """
    chosen = public.chosen
    if not (local.scenarios or chosen.scenarios):
        return ()
    expected = chosen.scenarios or (public.scenarios,) * len(chosen)
    stated = local.scenarios or (grid.scenarios,) * len(chosen)
    if not len(grid.renewables) and all(len(scenarios) == 1 for scenarios in stated):
        return expected
    for name, agree in zip(chosen.ids.tolist(), map(same_scenarios, stated, expected), strict=True):
        if not agree:
            raise InputError(
                f"{place}: in period {name}, the zone's scenarios differ from the public ones in "
                "name, order or probability. Make them agree."
            )
    return stated
