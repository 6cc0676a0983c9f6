"""Puts an operator's grid on the periods of a run."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Scenarios
from tieline_agents.data.period_grids import during, in_period, periods_of
from tieline_agents.files.grid_tables.scenarios import same_outcomes
from tieline_agents.files.tables.period_names import find_periods, times_of
from tieline_agents.files.tables.problems import Problems
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_SAME_LENGTH = 1e-6
"""Relative. A third of an hour may have been rounded in one of the files."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PublicPeriods:
    """All of it is from the public folder, apart from the user's choice."""

    every: Periods
    """With no series. Scenarios have only names and probabilities."""
    scenarios: Scenarios
    """Those that hold in all periods, if `every` has none."""
    span: slice
    """The periods of `every` that the run covers."""

    @property
    def chosen(self) -> Periods:
        every, span = self.every, self.span
        return Periods(
            ids=every.ids[span],
            hours=every.hours[span],
            weights=every.weights[span],
            scenarios=every.scenarios[span],
        )


def span_of_chosen(own: Periods, public: PublicPeriods, place: str, problems: Problems) -> slice:
    """Where the run's periods are among the zone's own, which `place` lists."""
    # Among all of them, as only both times of a repeated hour show which is which.
    found, chosen = find_periods(own.ids, public.every.ids), public.chosen
    positions = found.positions - (public.span.start or 0)
    if len(missing := chosen.ids[~np.isin(np.arange(len(chosen)), positions)]):
        raise InputError(
            f"{place}: it lacks the public period {listed(missing, most=5)}. Its own run from "
            f"{own.ids[0]} to {own.ids[-1]}. Add them, or choose others with --periods."
        )
    if found.assumed:
        problems.notice(f"{place}: to match the public periods, {found.assumed}.")
    start = int(np.argmax(positions == 0))
    span = slice(start, start + len(chosen))
    for number, position in enumerate(np.r_[positions[span], -1][: len(chosen)].tolist()):
        if position != number:
            raise InputError(
                f"{place}: period {chosen.ids[number]} does not come right after "
                f"{chosen.ids[number - 1]}, as it does in the public periods. Make them agree."
            )
    for name, ours, theirs in (
        ("hours", own.hours[span], chosen.hours),
        ("weight", own.weights[span], chosen.weights),
    ):
        if len(other := np.flatnonzero(~np.isclose(ours, theirs, rtol=_SAME_LENGTH, atol=0))):
            raise InputError(
                f"{place}: period {chosen.ids[other[0]]} has {name} {ours[other[0]]:g} here, and "
                f"{theirs[other[0]]:g} in the public periods. Make them agree."
            )
    return span


def on_chosen_periods(grid: Grid, public: PublicPeriods, place: str, problems: Problems) -> Grid:
    """A grid that has just one state holds it in all of them."""
    chosen = public.chosen
    if grid.periods is not None and _is_timeless(grid.periods, public.every):
        grid = in_period(grid, 0)
    if grid.periods is None:
        own = replace(chosen, scenarios=())
    else:
        own = periods_of(during(grid, span_of_chosen(grid.periods, public, place, problems)))
    periods = replace(chosen, series=own.series, scenarios=_scenarios(grid, own, public, place))
    return replace(grid, periods=periods)


def _is_timeless(own: Periods, public: Periods) -> bool:
    """As is PyPSA's one snapshot "now"."""
    if len(own) > 1 or any(times_of(own.ids.tolist())):
        return False
    unlisted = find_periods(own.ids, public.ids).positions[0] < 0
    return bool(unlisted and (own.ids[0] == "now" or not own.series))


def _scenarios(
    grid: Grid, own: Periods, public: PublicPeriods, place: str
) -> tuple[Scenarios, ...]:
    """Those of each period. Where neither side has them by period, the border settles them."""
    chosen = public.chosen
    if not (own.scenarios or chosen.scenarios):
        return ()
    theirs = chosen.scenarios or (public.scenarios,) * len(chosen)
    ours = own.scenarios or (grid.scenarios,) * len(chosen)
    if not len(grid.renewables) and all(len(one) == 1 for one in ours):
        return theirs
    for name, one, other in zip(chosen.ids.tolist(), ours, theirs, strict=True):
        if not same_outcomes(one, other):
            raise InputError(
                f"{place}: in period {name}, the zone's scenarios differ from the public ones in "
                "name, order or probability. Make them agree."
            )
    return ours
