"""Read period names that are times, or intervals such as ENTSO-E's `02:00 - 03:00`."""

import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

MARKET_TIME = "Europe/Brussels"
"""The clock of the European day-ahead market: CET, and CEST in summer."""
AGAIN = " (2)"
"""The suffix on the name of a local time that the clock shows for the second time."""
HOUR = 3600  # Seconds.

_TIME = re.compile(
    r"(?:(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:T|,? +))?(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)?"
    r" *([AP]M)? *\(?(Z|UTC|GMT|[CEW]ES?T|[+-]\d\d(?::?\d\d)?)?\)?",
    re.IGNORECASE | re.ASCII,
)
_INTERVAL = re.compile(r"(?<=\S) +[-\u2013] +|(?<=^\d\d:\d\d)[-\u2013]|/(?=\d{4}-\d\d-\d\dT)")
_CLOCK_LABEL = re.compile(r" *\([CEW]ET/[CEW]EST\)$")
"""ENTSO-E's mark for local time, which says nothing of the offset."""
_NAMED_OFFSETS = {"Z": "+00", "UTC": "+00", "GMT": "+00", "WET": "+00", "WEST": "+01"}
_NAMED_OFFSETS |= {"CET": "+01", "CEST": "+02", "EET": "+02", "EEST": "+03"}
_EUROPE = ("Europe/Lisbon", MARKET_TIME, "Europe/Helsinki")
_AUTUMN_DAY, _SPRING_DAY = date(2001, 10, 28), date(2001, 3, 25)
"""Days on which Europe's clocks changed. A time without a date may lie on either, and is put on
the first, so that it can come twice."""

Times = Mapping[str, datetime]
"""Times by name. One without an offset is naive, and the later of two equal ones has `fold` 1."""


def read_times(
    names: Iterable[str], utc: bool = False, month_first: bool = False
) -> tuple[Times, bool]:
    """Return the start of each name that is a time, and whether day first was only assumed.

    With `utc`, a time without an offset is in UTC. `month_first` holds where the dates leave the
    order open.
    """
    matches = {name: match for name in names if (match := _TIME.fullmatch(_ends(name)[0]))}
    slashed = [m for m in matches.values() if m[1] and len(m[1]) < 4 and m[2] != "."]
    day_second, day_first = (any(int(m[part]) > 12 for m in slashed) for part in (3, 1))
    settled, month_first = day_second or day_first, day_second or (month_first and not day_first)
    times = {}
    for name, match in matches.items():
        first, mark, middle, last, hour, minute, second, am_pm, zone = match.groups("")
        if not first:
            year, month, day = _AUTUMN_DAY.isoformat().split("-")
        elif len(first) == 4:
            year, month, day = first, middle, last
        else:
            year = f"20{last}" if len(last) == 2 else last
            month, day = (first, middle) if month_first and mark != "." else (middle, first)
        hours = int(hour) % 12 + 12 * (am_pm.upper() == "PM") if am_pm else int(hour)
        if name.endswith("(UTC)") or (utc and not zone):
            zone = "UTC"
        offset = _NAMED_OFFSETS.get(zone.upper(), zone)
        try:
            time = datetime.fromisoformat(
                f"{year}-{month:0>2}-{day:0>2}T{hours:02}:{minute}:{second:0>2}{offset}"
            )
        except ValueError:
            continue
        times[name] = time.replace(fold=int(name.endswith(AGAIN)))
    for name in _second_of_two(times):
        times[name] = times[name].replace(fold=1)
    return times, not settled and any(int(m[1]) != int(m[3]) for m in slashed)


def stated_seconds(name: str) -> float:
    """Return the length of an interval that is shorter than a day, and 0 for any other name."""
    first, last = _ends(name)
    last = last.replace("24:00", "00:00")
    times = read_times([first, last])[0]
    if first not in times or last not in times:
        return 0.0
    start, end = times[first], times[last]
    if start.tzinfo and end.tzinfo:
        return (end - start).total_seconds() % (24 * HOUR)
    start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
    if end <= start and comes_twice(start):  # As in 02:45 - 02:00, when the clock goes back.
        end += timedelta(hours=1)
    return (end - start).total_seconds() % (24 * HOUR)


def has_date(time: datetime) -> bool:
    return time.date() != _AUTUMN_DAY


def fold_seconds(time: datetime, zone: tzinfo) -> float:
    """Return the seconds between the two instants of a local time, negative if it is skipped."""
    early, late = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return late - early


def comes_twice(time: datetime) -> bool:
    """Return whether a European clock shows this time twice, as summer time ends."""
    return time.month == 10 and any(shift > 0 for shift in _european_folds(time))


def is_skipped(time: datetime) -> bool:
    """Return whether a European clock skips this time, as summer time begins."""
    if not has_date(time):
        time = datetime.combine(_SPRING_DAY, time.timetz())
    return time.month == 3 and any(shift < 0 for shift in _european_folds(time))


def _second_of_two(times: Times) -> list[str]:
    """Return the later of intervals with one start, such as 02:45 - 03:00 after 02:45 - 02:00."""
    going_back, going_on = set(), []
    for name, time in times.items():
        if comes_twice(time) and (end := _TIME.fullmatch(_ends(name)[1])) and end[6] == "00":
            if int(end[5]) == time.hour:
                going_back.add(time)
            elif int(end[5]) == time.hour + 1:
                going_on.append(name)
    return [name for name in going_on if times[name] in going_back]


def _european_folds(time: datetime) -> list[float]:
    return [] if time.tzinfo else [fold_seconds(time, ZoneInfo(name)) for name in _EUROPE]


def _ends(name: str) -> tuple[str, str]:
    """Return the start and the end of an interval. The end of any other name is blank."""
    start, *end = _INTERVAL.split(_CLOCK_LABEL.sub("", name.removesuffix(AGAIN)), maxsplit=1)
    return start, "".join(end)
