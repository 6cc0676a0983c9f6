"""Find which rows of a market table hold in which of the market's periods."""

from dataclasses import dataclass
from datetime import UTC

import numpy as np

from tieline_agents.data.rows import number_names
from tieline_agents.files.tables import Table, Text
from tieline_agents.files.tables.clocks import Alignment, alignments
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.times import HOUR, Times, read_times, stated_seconds
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.errors import listed

PERIOD = Text("period", required=False, default="")
ONLY_PERIOD = "1"
"""The name of the period in a case that names none."""
UNUSED_PERIODS = "rows whose period has no orders."
"""The end of a notice, by which a caller that expects such rows can filter it out."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PeriodRows:
    """The pairs of a row and a period in which it holds, in the order of the rows."""

    rows: Ints
    period: Ints
    """Each pair's period, or -1 for a row without one."""
    counts: Ints
    """The number of pairs of each row of the table."""


def row_seconds(names: Names, owner: Ints, longest: Ints | int = HOUR) -> Ints:
    """Return the seconds for which each row holds, or 0 if its name is no time.

    An interval states its length. Otherwise it is the market time unit (MTU) of the row's `owner`
    on that day: the longest step that divides `longest`, and on which all the owner's times lie.
    """
    distinct: list[str] = []
    name = number_names(names, distinct)
    parsed = read_times(distinct)[0]
    times = [parsed.get(text) for text in distinct]
    day = np.array([time.toordinal() if time else 0 for time in times], np.int64)
    stated = np.array([stated_seconds(n) if n in parsed else 0 for n in distinct], np.int64)
    owner_day = np.unique(owner * (day.max(initial=0) + 1) + day[name], return_inverse=True)[1]
    units = np.zeros(len(names), np.int64)
    # Where the offset from UTC is half an hour, the market's hours may be local ones or UTC's.
    for clock in (times, [t.astimezone(UTC) if t and t.tzinfo else t for t in times]):
        past_the_hour = np.array([60 * t.minute + t.second if t else 0 for t in clock], np.int64)
        on_clock = np.zeros_like(units)
        np.gcd.at(on_clock, owner_day, np.gcd(past_the_hour[name], longest))
        units = np.maximum(units, on_clock)
    unit = np.where((day[name] > 0) & (np.asarray(longest) > 0), units[owner_day], 0)
    return np.where(stated[name] > 0, stated[name], unit)


def match_periods(
    table: Table, names: Names, seconds: Ints, periods: tuple[str, ...], utc: bool = False
) -> PeriodRows:
    """Match the rows' `names` with the periods: as times, or else by name.

    A row holds in every period that begins within its `seconds`. With `utc`, its times are in UTC.
    """
    distinct: list[str] = []
    name = number_names(respelt(names, periods), distinct)
    position = {text: number for number, text in enumerate(periods)} | {"": -1}
    # A row's periods are `counts` entries of `pool` from `first`. The pool holds the period of
    # each distinct name, and later also all the periods in time order.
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
        clocks = alignments(period_times, row_times)
        matches = (_TimeMatch(alignment, time, seconds[rows]) for alignment in clocks)
        match = max(matches, key=lambda candidate: candidate.covered)
        match.report(table, period_times, row_times, guessed or also_guessed)
        by_time = (match.counts > 0) | utc
        first = name.copy()
        first[rows[by_time]] = len(pool) + match.first[by_time]
        counts[rows[by_time]] = match.counts[by_time]
        pool = np.r_[pool, np.array([position[text] for text in period_times])[match.order]]
    rows = np.repeat(np.arange(len(names)), counts)
    offset = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    return PeriodRows(rows=rows, period=pool[first[rows] + offset], counts=counts)


def network_rows(
    table: Table, names: Names, seconds: Ints, periods: tuple[str, ...], utc: bool = False
) -> PeriodRows:
    """Match the rows of links or of a domain with the periods, and report those left unused."""
    matched, problems = match_periods(table, names, seconds, periods, utc), table.problems
    unused: Bools = matched.counts == 0
    if len(table) and unused.all():
        problems.add(
            f"{table.place}: it has no rows for period {listed(periods, most=3)}. Its own periods "
            f"are {listed(dict.fromkeys(names.tolist()), most=3)}. Check their spelling."
        )
    elif unused.any():
        problems.notice(f"{table.place}: ignored {unused.sum():,} {UNUSED_PERIODS}")
        _report_finer_rows(table, names, unused, utc)
    if (spread := matched.counts > 1).any():
        problems.notice(f"{table.place}: {spread_notice(seconds[spread], 'row')}")
    return matched


def spread_notice(seconds: Ints, noun: str) -> str:
    """Return the end of a notice on rows of these lengths, which hold in several periods."""
    minutes = listed(np.unique(seconds) // 60, " or ")
    return (
        f"each {noun} for a step of {minutes} minutes holds in all the periods that begin within "
        "its step."
    )


class _TimeMatch:
    """The periods that begin within each row, under one alignment of the clocks."""

    def __init__(self, alignment: Alignment, time: Ints, seconds: Ints) -> None:
        """Match the rows. `time` is the position of each row's time in `alignment.second`."""
        self._alignment, self._time = alignment, time
        self.order = np.argsort(alignment.first)
        """The periods in time order. A row has `counts` of them, from `first`."""
        starts: Floats = alignment.second[time]
        self.first, stop = np.searchsorted(
            alignment.first[self.order], [starts, starts + np.maximum(seconds, 1)]
        )
        self.counts = stop - self.first
        edges = np.bincount(self.first, minlength=len(self.order) + 1)
        edges -= np.bincount(stop, minlength=len(edges))
        self.covered = int((np.cumsum(edges) > 0).sum())
        """The number of periods that have a row."""

    def report(self, table: Table, periods: Times, rows: Times, day_guessed: bool) -> None:
        """Record what had to be assumed, and refuse times that stay ambiguous."""
        if not self.covered:
            return
        place, alignment, notice = table.place, self._alignment, table.problems.notice
        if alignment.ambiguous:
            table.problems.add(
                f"{place}: its times cannot be matched to the market's periods, as the local time "
                f"{alignment.ambiguous[0]} comes twice on that day. Give the times their offsets "
                "from UTC, such as +02:00 and +01:00."
            )
        row_names = np.array(list(rows))[self._time[self.counts > 0]]
        period_names = np.array(list(periods))[self.order[self.first[self.counts > 0]]]
        example = ""
        if len(moved := np.flatnonzero(row_names != period_names)):
            example = f" So its {row_names[moved[0]]} holds in period {period_names[moved[0]]}."
        if alignment.clock:
            notice(
                f"{place}: its times or the market's have no offset from UTC, and are taken to be "
                f"{alignment.clock}.{example} If that is wrong, add the offsets, such as +02:00."
            )
        if example and day_guessed:
            notice(f"{place}: dates with the year last are read with the day first.{example}")


def _report_finer_rows(table: Table, names: Names, unused: Bools, utc: bool) -> None:
    """Report the unused rows that lie within an hour whose first row is used."""
    used = read_times(np.unique(names[~unused]).tolist(), utc)[0]
    spare = read_times(np.unique(names[unused]).tolist(), utc)[0]
    starts = set(used.values())
    if finer := [name for name, time in spare.items() if time.replace(minute=0) in starts]:
        table.problems.notice(
            f"{table.place}: only the rows at the start of a period limit it, and not those of "
            f"{listed(finer, most=3)}."
        )
