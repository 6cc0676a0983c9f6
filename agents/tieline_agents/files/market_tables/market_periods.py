"""Which rows of a market table hold in which of the market's periods."""

from dataclasses import dataclass
from datetime import UTC

import numpy as np

from tieline_agents.data.numbering import numbered
from tieline_agents.files.tables import Table, Text
from tieline_agents.files.tables.clocks import Reading, readings
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.times import HOUR, Times, read_times, stated_seconds
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.text import listed

PERIOD = Text("period", required=False, default="")
ONLY_PERIOD = "1"
"""The name of the period in a case that names none."""
UNUSED_PERIODS = "rows whose period has no orders."
"""Ends a notice, by which a caller that expects such rows can drop it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PeriodRows:
    """The pairs of a row and a period in which it holds, in the order of the rows."""

    rows: Ints
    period: Ints
    """-1 for a row without a period."""
    counts: Ints
    """The number of pairs of each row of the table."""


def row_seconds(names: Names, owner: Ints, longest: Ints | int = HOUR) -> Ints:
    """How long each row holds. That is 0 for a name that is no time.

    An interval states it. Otherwise it is the market time unit of the row's `owner` on that day:
    the longest that divides `longest`, and on which all the owner's times lie.
    """
    distinct: list[str] = []
    name = numbered(names, distinct)
    found = read_times(distinct)[0]
    times = [found.get(text) for text in distinct]
    day = np.array([time.toordinal() if time else 0 for time in times], np.int64)
    stated = np.array([stated_seconds(text) if text in found else 0 for text in distinct], np.int64)
    timetable = np.unique(owner * (day.max(initial=0) + 1) + day[name], return_inverse=True)[1]
    units = np.zeros(len(names), np.int64)
    # Where the offset from UTC is half an hour, the market's hours may be local ones or UTC's.
    for clock in (times, [t.astimezone(UTC) if t and t.tzinfo else t for t in times]):
        past = np.array([60 * time.minute + time.second if time else 0 for time in clock], np.int64)
        on_clock = np.zeros_like(units)
        np.gcd.at(on_clock, timetable, np.gcd(past[name], longest))
        units = np.maximum(units, on_clock)
    unit = np.where((day[name] > 0) & (np.asarray(longest) > 0), units[timetable], 0)
    return np.where(stated[name] > 0, stated[name], unit)


def match_periods(
    table: Table, names: Names, seconds: Ints, periods: tuple[str, ...], utc: bool = False
) -> PeriodRows:
    """Match the rows' `names` with the periods: as times, or else by name.

    A row holds in every period that begins within its `seconds`. With `utc`, its times are in UTC.
    """
    distinct: list[str] = []
    name = numbered(respelt(names, periods), distinct)
    position = {text: number for number, text in enumerate(periods)} | {"": -1}
    # Each row's periods are a stretch of `pool`, which begins with the period of each name.
    pool = np.array([position.get(text, -1) for text in distinct], np.int64)
    first, counts = name, np.array([text in position for text in distinct], np.int64)[name]
    row_times, guessed = read_times(distinct, utc)
    period_times, also_guessed = read_times(periods)
    if guessed:  # The periods may show whether the day or the month comes first.
        together, guessed = read_times([*distinct, *periods], utc)
        row_times = {text: together.get(text, time) for text, time in row_times.items()}
    if not utc:
        row_times = {text: period_times.get(text, time) for text, time in row_times.items()}
    if periods == (ONLY_PERIOD,) and len(row_times) == len(set(distinct) - {""}) == 1:
        table.problems.notice(
            f"{table.place}: its one time, {next(iter(row_times))}, is taken for the case's one "
            "period."
        )
        pool, counts = np.where(np.array(distinct) == "", -1, 0), np.ones_like(counts)
    elif row_times and period_times:
        timed = np.array([text in row_times for text in distinct], bool)
        rows = np.flatnonzero(timed[name])
        time = (np.cumsum(timed) - 1)[name[rows]]
        matches = (
            _TimeMatch(one, time, seconds[rows]) for one in readings(period_times, row_times)
        )
        match = max(matches, key=lambda one: one.covered)
        match.report(table, period_times, row_times, guessed or also_guessed)
        found = (match.counts > 0) | utc
        first = name.copy()
        first[rows[found]] = len(pool) + match.first[found]
        counts[rows[found]] = match.counts[found]
        pool = np.r_[pool, np.array([position[text] for text in period_times])[match.order]]
    rows = np.repeat(np.arange(len(names)), counts)
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    return PeriodRows(rows=rows, period=pool[first[rows] + copy], counts=counts)


def network_rows(
    table: Table, names: Names, seconds: Ints, periods: tuple[str, ...], utc: bool = False
) -> PeriodRows:
    """Matches the rows of links or of a domain with the periods, and names those left unused."""
    held, problems = match_periods(table, names, seconds, periods, utc), table.problems
    unused: Bools = held.counts == 0
    if len(table) and unused.all():
        problems.add(
            f"{table.place}: it has no rows for period {listed(periods, most=3)}. Its own periods "
            f"are {listed(dict.fromkeys(names.tolist()), most=3)}. Check their spelling."
        )
    elif unused.any():
        problems.notice(f"{table.place}: ignored {unused.sum():,} {UNUSED_PERIODS}")
        _name_finer_rows(table, names, unused, utc)
    if (spread := held.counts > 1).any():
        problems.notice(f"{table.place}: {spread_notice(seconds[spread], 'row')}")
    return held


def spread_notice(seconds: Ints, thing: str) -> str:
    """The end of a notice on rows of these lengths, which hold in several periods."""
    minutes = listed(np.unique(seconds) // 60, " or ")
    return (
        f"each {thing} for a step of {minutes} minutes holds in all the periods that begin within "
        "its step."
    )


class _TimeMatch:
    """The periods that begin within each row, under one reading of the clocks."""

    def __init__(self, reading: Reading, time: Ints, seconds: Ints) -> None:
        """`time` is the position of each row's time in the reading's second set."""
        self._reading, self._time = reading, time
        self.order = np.argsort(reading.first)
        """The periods in time order. A row has `counts` of them, from `first`."""
        starts: Floats = reading.second[time]
        self.first, stop = np.searchsorted(
            reading.first[self.order], [starts, starts + np.maximum(seconds, 1)]
        )
        self.counts = stop - self.first
        edges = np.bincount(self.first, minlength=len(self.order) + 1)
        edges -= np.bincount(stop, minlength=len(edges))
        self.covered = int((np.cumsum(edges) > 0).sum())
        """How many periods have a row."""

    def report(self, table: Table, periods: Times, rows: Times, day_guessed: bool) -> None:
        """Record what had to be assumed, and refuse times that stay ambiguous."""
        if not self.covered:
            return
        place, reading, notice = table.place, self._reading, table.problems.notice
        if reading.twice:
            table.problems.add(
                f"{place}: its times cannot be matched to the market's periods, as the local time "
                f"{reading.twice[0]} comes twice on that day. Give the times their offsets from "
                "UTC, such as +02:00 and +01:00."
            )
        ours = np.array(list(rows))[self._time[self.counts > 0]]
        theirs = np.array(list(periods))[self.order[self.first[self.counts > 0]]]
        other = np.flatnonzero(ours != theirs)[:1]
        example = "".join(f" So its {ours[k]} holds in period {theirs[k]}." for k in other)
        if reading.clock:
            notice(
                f"{place}: its times or the market's have no offset from UTC, and are taken to be "
                f"{reading.clock}.{example} If that is wrong, add the offsets, such as +02:00."
            )
        if example and day_guessed:
            notice(f"{place}: dates with the year last are read with the day first.{example}")


def _name_finer_rows(table: Table, names: Names, unused: Bools, utc: bool) -> None:
    """Name the unused rows that lie within an hour whose first row is used."""
    used, spare = (
        read_times(np.unique(names[rows]).tolist(), utc)[0] for rows in (~unused, unused)
    )
    starts = set(used.values())
    if finer := [name for name, time in spare.items() if time.replace(minute=0) in starts]:
        table.problems.notice(
            f"{table.place}: only the rows at the start of a period limit it, and not those of "
            f"{listed(finer, most=3)}."
        )
