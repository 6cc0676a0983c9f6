"""Find periods by name, however a file or a user spells their times."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tieline_agents.files.tables.ids import positions_in
from tieline_agents.files.tables.times import AGAIN, MARKET_TIME, fold_seconds, read_times
from tieline_protocol.arrays import Ints, Names
from tieline_protocol.errors import InputError

_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}", re.ASCII)
_DAY_MONTH = re.compile(r"(?P<day>\d\d?)[-. ]+(?P<month>[A-Za-z]{3,9})[-., ]+(?P<year>\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"(?P<month>[A-Za-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL = re.compile(r"[3-6][0-9]{4}([.,][0-9]+)?")
"""A date that has lost its format in a spreadsheet: the days since `_SERIAL_ZERO`."""
_SERIAL_ZERO = datetime(1899, 12, 30)
_Times = list[datetime | None]


@dataclass(frozen=True, eq=False)
class PeriodMatch:
    positions: Ints
    """Each name's position among the periods, or -1."""
    assumed: str = ""
    """The assumption that the match needed about the times, as a clause for a notice."""


def find_periods(names: Names, periods: Names, within: Names | None = None) -> PeriodMatch:
    """Match names with periods: by their spelling, or else as times.

    A local time that is repeated, among rows that agree in `within`, is the later of the two.
    """
    exact = positions_in(periods, names)
    has_repeats = bool(np.strings.endswith(periods, AGAIN).any())
    best = PeriodMatch(exact)
    if (exact >= 0).all() and not has_repeats:
        return best
    groups = [""] * len(names) if within is None else within.tolist()
    for candidate in _matches(names.tolist(), periods.tolist(), groups):
        positions = np.where(candidate.positions < 0, exact, candidate.positions)
        if _score(positions) > _score(best.positions):
            best = PeriodMatch(positions, candidate.assumed)
        if _score(best.positions) == (len(periods), len(names)):
            break
    return best


def distinct_names(names: Names) -> Names:
    """Return the names, with `AGAIN` on a local time that is repeated as summer time ends."""
    spelt, counts = names.tolist(), Counter(names.tolist())
    if len(counts) == len(spelt):
        return names
    date_orders, seen = [times_of(spelt, month_first) for month_first in (False, True)], set()
    zones: list[tzinfo] = [ZoneInfo(name) for name in sorted(available_timezones())]
    for row, name in enumerate(names.tolist()):
        if name in seen and counts[name] == 2:
            times = [time for order in date_orders if (time := order[row]) and not time.tzinfo]
            if any(fold_seconds(time, zone) > 0 for time in times for zone in zones):
                spelt[row] += AGAIN
        seen.add(name)
    return np.array(spelt, np.str_)


def times_of(names: Sequence[str], month_first: bool = False) -> _Times:
    """Return the start of each name, or None if it is no time. A date stands for its midnight."""

    def in_full(name: str) -> str:
        name = name.removesuffix(AGAIN)
        if _SERIAL.fullmatch(name):
            minutes = round(float(name.replace(",", ".")) * 24 * 60)
            return (_SERIAL_ZERO + timedelta(minutes=minutes)).isoformat()
        date = _DAY_MONTH.match(name) or _MONTH_DAY.match(name)
        if date and (month := date["month"][:3].lower()) in _MONTHS:
            year = date["year"] if len(date["year"]) == 4 else f"20{date['year']}"
            name = f"{year}-{_MONTHS.index(month) + 1}-{date['day']}{name[date.end() :]}"
        return f"{name} 00:00" if _DATE.fullmatch(name) else name

    full = list(map(in_full, names))
    times = read_times(set(full), month_first=month_first)[0]
    return [
        time.replace(fold=time.fold | name.endswith(AGAIN)) if (time := times.get(text)) else None
        for name, text in zip(names, full, strict=True)
    ]


def choose_periods(periods: Names, wanted: object) -> slice:
    """Select the `wanted` periods: "all", one or "FIRST..LAST", by name or position from 0."""
    word = str(wanted).strip()
    if word.lower() == "all":
        return slice(0, len(periods))
    first, dots, last = word.partition("..")
    ends = [first.strip(), last.strip()] if dots and word not in periods else [word, word]
    by_name = [int(find_periods(np.array([end]), periods).positions[0]) for end in ends]
    by_number = [int(end) if re.fullmatch("[0-9]{1,9}", end) else -1 for end in ends]
    by_number = [position if position < len(periods) else -1 for position in by_number]
    # Among periods named 1 to 24, 0..23 is two positions, and not a position and a name.
    mixed = [count if name < 0 else name for name, count in zip(by_name, by_number, strict=True)]
    start, stop = next((pair for pair in (by_name, by_number) if min(pair) >= 0), mixed)
    if min(start, stop) < 0:
        raise InputError(
            f"There is no period {ends[start >= 0]!r:.60}. Give all, one period or FIRST..LAST, "
            f"with names from {periods[0]} to {periods[-1]} or positions from 0 to "
            f"{len(periods) - 1}."
        )
    if start > stop:
        raise InputError(
            f"periods {word}: {periods[start]} comes after {periods[stop]}. Give the earlier first."
        )
    return slice(start, stop + 1)


def _score(positions: Ints) -> tuple[int, int]:
    """Count the periods that some name matches, and then the names that match a period."""
    matched = positions[positions >= 0]
    return len(np.unique(matched)), len(matched)


def _matches(names: list[str], periods: list[str], groups: list[str]) -> Iterator[PeriodMatch]:
    """Yield the match under each date order and clock, the likeliest first."""
    for period_times in _date_orders(periods):
        for row_times in (_with_folds(times, groups) for times in _date_orders(names)):
            aware = {time.tzinfo is not None for time in (*period_times, *row_times) if time}
            clocks: dict[str, tzinfo | None] = {"": UTC if aware == {True} else None}
            if len(aware) > 1:
                clocks = {
                    "on the clock of those that have one": None,
                    "Central European Time (CET or CEST)": ZoneInfo(MARKET_TIME),
                    "UTC": UTC,
                }
            for label, clock in clocks.items():
                keys = _keys(period_times, clock)
                known = {key: row for row, key in enumerate(keys) if key is not None}
                positions = [known.get(key, -1) for key in _keys(row_times, clock)]
                if clock is None:
                    # A repeated time that the periods lack is best reported as a duplicate row.
                    positions = [
                        known.get((time.replace(tzinfo=None), 0), -1) if time and row < 0 else row
                        for row, time in zip(positions, row_times, strict=True)
                    ]
                assumed = f"times without an offset from UTC are taken to be {label}"
                yield PeriodMatch(np.array(positions, np.int64), assumed if label else "")


def _date_orders(names: list[str]) -> Iterator[_Times]:
    if any(day_first := times_of(names)):
        yield day_first
    if (month_first := times_of(names, month_first=True)) != day_first:
        yield month_first


def _with_folds(times: _Times, groups: list[str]) -> _Times:
    """Mark the second of two equal local times as the later, or the first if the rows run back."""
    naive = [time for time in times if time and not time.tzinfo]
    distinct = list(dict.fromkeys(naive))
    backward = len(distinct) > 1 and all(later < earlier for earlier, later in pairwise(distinct))
    folded, seen = list(times), set()
    marked = {time for time in naive if time.fold}
    for row in reversed(range(len(times))) if backward else range(len(times)):
        if (time := times[row]) and not time.tzinfo and time not in marked:
            folded[row] = time.replace(fold=int((time, groups[row]) in seen))
            seen.add((time, groups[row]))
    return folded


def _keys(times: _Times, clock: tzinfo | None) -> list[Hashable]:
    """Return timestamps, with naive times on `clock`. Without a clock, return wall-clock times."""
    if clock is not None:
        return [time and time.replace(tzinfo=time.tzinfo or clock).timestamp() for time in times]
    earliest: dict[datetime, datetime] = {}
    for time in sorted(time for time in times if time and time.tzinfo):
        earliest.setdefault(time.replace(tzinfo=None), time)

    def wall_time(time: datetime) -> Hashable:
        wall = time.replace(tzinfo=None)
        return wall, int(time != earliest[wall]) if time.tzinfo else time.fold

    return [time and wall_time(time) for time in times]
