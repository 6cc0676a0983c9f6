"""Tell apart the two hours that have one local name when summer time ends."""

from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.data.rows import number_names
from tieline_agents.files.tables import Table
from tieline_agents.files.tables.ids import first_rows, repeated, respelt
from tieline_agents.files.tables.times import AGAIN, comes_twice, has_date, read_times
from tieline_protocol.arrays import Bools, Ints, Names
from tieline_protocol.errors import listed


def period_names(table: Table, *keys: npt.NDArray[Any]) -> Names:
    """Return the period column, with `AGAIN` where a row repeats such an hour and its `keys`."""
    names = table.text("period")
    rows = np.flatnonzero(_repeatable_hours(names) >= 0)
    later = rows[repeated(names[rows], *(key[rows] for key in keys))]
    return _with_repeat_suffix(table, names, later)


def order_period_names(table: Table) -> Names:
    """Return the orders' period column, with `AGAIN` on the rows of the later hour."""
    names = respelt(table.text("period"), ())
    if (hour := _repeatable_hours(names)).max(initial=-1) < 0:
        return names
    period, ids = number_names(names, []), table.text("order")
    book = first_rows(table.text("zone"), table.text("side"))
    later, undivided = np.zeros((2, len(names)), bool)
    for first in np.unique(book[hour >= 0]):
        rows = np.flatnonzero(book == first)
        starts = np.r_[True, (np.diff(rows) > 1) | (np.diff(period[rows]) != 0)]
        for number in np.unique(period[rows[hour[rows] >= 0]]):
            this_time = period[rows] == number
            others = hour[rows] != hour[rows[this_time][0]]
            second = _second_hour(this_time, others, period[rows], starts, ids[rows])
            later[rows[this_time]], undivided[rows[this_time]] = second, not second.any()
    if (undivided := undivided & np.isin(period, period[later])).any():
        table.problems.notice(
            f"{table.place}: nothing shows which orders of zone "
            f"{listed(np.unique(table.text('zone')[undivided]))} are for the later "
            f"{names[undivided][0]}, so they all count for the earlier. Give offsets from UTC."
        )
    elif not later.any() and (merged := _repeated_in_market_time(names[hour >= 0])):
        table.problems.notice(
            f"{table.place}: in Central European Time {merged[0]} comes twice, but all its orders "
            "clear as one period. If they are for two, give offsets from UTC."
        )
    return _with_repeat_suffix(table, names, np.flatnonzero(later))


def _second_hour(this_time: Bools, others: Bools, period: Ints, starts: Bools, ids: Names) -> Bools:
    """Mark the rows of `this_time` that are for the later hour, among one zone's buys or sells.

    `others` are the rows of other hours, and `starts` those that begin a run of rows with one
    period. A period has any number of orders, so the later hour shows in one of three ways: an id
    is repeated, the time has twice the rows that every other has, or its rows lie in two
    neighbouring runs and those of every other time in one.
    """
    rows, run = np.flatnonzero(this_time), np.cumsum(starts[this_time])
    repeats = repeated(ids[this_time]) & (ids[this_time] != "")
    in_two_runs = run[-1] == 2 and not repeated(period[others & starts]).any()
    if in_two_runs and others.any() and not others[rows[0] : rows[-1]].any():
        return np.asarray(run == 2)
    if repeats.any():
        return np.asarray(np.logical_or.accumulate(repeats) if run[-1] == 1 else repeats)
    counts = np.unique(period[others], return_counts=True)[1]
    doubled = len(counts) and (2 * counts == len(rows)).all()
    return np.arange(len(rows)) >= (len(rows) // 2 if doubled else len(rows))


def _repeatable_hours(names: Names) -> Ints:
    """Return the hour of the day in rows whose local time may come twice, and -1 in the others.

    It is -1 throughout if the table tells the two apart itself.
    """
    distinct: list[str] = []
    codes = number_names(names, distinct)
    marked = any(name.endswith(AGAIN) for name in distinct)
    times = {} if marked else read_times(distinct)[0]
    hours = [time.hour if (time := times.get(n)) and comes_twice(time) else -1 for n in distinct]
    return np.array(hours, np.int64)[codes]


def _repeated_in_market_time(names: Names) -> list[str]:
    """Return the repeatable `names` that have a date, and lie in the hour that CET repeats."""
    times = read_times(np.unique(names).tolist())[0]
    return [name for name, time in times.items() if time.hour == 2 and has_date(time)]


def _with_repeat_suffix(table: Table, names: Names, later: Ints) -> Names:
    if not len(later):
        return names
    table.problems.notice(
        f"{table.place}: the clock is taken to go back, so that "
        f"{listed(np.unique(names[later]), most=4)} comes twice. Its first rows are the earlier, "
        f"and the name of the later ends in{AGAIN}."
    )
    return np.where(table.marked(later), np.strings.add(names, AGAIN), names)
