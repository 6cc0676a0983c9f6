"""Find the order of a market's periods, and how long each lasts."""

import numpy as np

from tieline_agents.data.grid import Periods
from tieline_agents.files.grid_tables.grid_schemas import PERIODS
from tieline_agents.files.grid_tables.period_list import read_periods, states_hours
from tieline_agents.files.tables import Schema, TableSet
from tieline_agents.files.tables.clocks import instants
from tieline_agents.files.tables.period_names import find_periods
from tieline_agents.files.tables.times import HOUR, read_times, stated_seconds
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed


def listed_periods(tables: TableSet, schema: Schema = PERIODS) -> Periods | None:
    """Read the periods table if it states hours. Its notices are left to the grid's reader."""
    return read_periods(TableSet(tables.path), schema) if states_hours(tables, schema) else None


def in_time_order(names: list[str]) -> tuple[str, ...]:
    """Sort names that are all times, and keep one for each start. Other names stay as they are.

    Among names with one start, that of the shortest interval is kept, and then the first.
    """
    times = read_times(names)[0]
    if len(times) < len(set(names)):
        return tuple(names)
    starts = instants(times)
    order = np.lexsort((np.array([stated_seconds(name) for name in times]), starts))
    first = np.unique(starts[order], return_index=True)[1]
    return tuple(np.array(list(times))[order[first]].tolist())


def stated_hours(
    periods: tuple[str, ...], table: Periods | None, tables: TableSet, has_grid: bool
) -> Floats | None:
    """Return each period's hours, from the periods table or else its name. None is 1 for all."""
    hours = None if table is None else _hours_in_table(periods, table, tables, has_grid)
    if hours is None:
        hours = implied_hours(periods)
        if (hours != 1).any():
            lengths = listed((f"{length:g}" for length in np.unique(hours)), " or ")
            tables.problems.notice(
                f"By their times the periods last {lengths} hours, and welfare and rent count them "
                "so. For other lengths, give a periods table with an hours column."
            )
    return None if (hours == 1).all() else hours


def _hours_in_table(
    periods: tuple[str, ...], table: Periods, tables: TableSet, has_grid: bool
) -> Floats | None:
    """Return the table's hours for these periods, or None if it lacks any of them."""
    problems, match = tables.problems, find_periods(np.array(periods), table.ids)
    if len(missing := np.array(periods)[match.positions < 0]):
        lacks = f"{tables.path}: the periods table lacks period {listed(missing, most=3)}"
        if has_grid:
            problems.notice(f"{lacks}, so the orders do not take its hours.")
        else:
            problems.add(f"{lacks}. Add a row with its hours.")
        return None
    if match.assumed:
        problems.notice(f"{tables.path}: to match the orders with the periods, {match.assumed}.")
    if (table.weights != table.hours)[match.positions].any():
        problems.notice("The periods' column weight is ignored: a market's money follows hours.")
    hours, implied = table.hours[match.positions], implied_hours(periods)
    if len(overlapping := np.array(periods)[:-1][((hours >= 1) & (implied < 1))[:-1]]):
        problems.notice(
            f"{tables.path}: period {listed(overlapping, most=3)} counts for an hour or more, "
            "though by its time it is shorter. Check its hours, which are 1 if blank."
        )
    return hours


def implied_hours(periods: tuple[str, ...]) -> Floats:
    """Return the hours that the periods' names imply, or 1 each if they are not all times.

    A time lasts until the next, and at most an hour unless it names a longer interval. A period
    before a gap lasts as long as the one before it.
    """
    times = read_times(periods)[0]
    if len(times) < len(periods):
        return np.ones(len(periods))
    gaps = np.r_[np.diff(instants(times)), np.inf]
    shortest = length = min(gaps.min(), HOUR)
    seconds = []
    for (name, time), gap in zip(times.items(), gaps.tolist(), strict=True):
        if stated := stated_seconds(name):
            length = min(stated, gap)
        elif gap <= HOUR and (gap == shortest or 60 * time.minute % gap == 0):
            length = gap
        else:
            length = min(length, gap, HOUR)
        seconds.append(length)
    return np.asarray(np.array(seconds) / HOUR)
