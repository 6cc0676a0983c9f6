"""Period names that are times, and which of one table's times are which of another's."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

MARKET_TIME = "Europe/Brussels"
"""The clock of the European day-ahead market: CET, and CEST in summer."""

_TIME = re.compile(
    r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)?"
    r" *([AP]M)? *(Z|UTC|GMT|CES?T|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_NAMED_OFFSETS = {"Z": "+00", "UTC": "+00", "GMT": "+00", "CET": "+01", "CEST": "+02"}
_HOUR = 3600

Times = Mapping[str, datetime]
"""By name. Those without an offset are naive."""


def read_times(
    names: Iterable[str], utc: bool = False, month_first: bool = False
) -> tuple[Times, bool]:
    """Those of the names that are times, and whether day before month was only assumed.

    With `utc`, a time without an offset is in UTC. `month_first` holds where the dates leave
    the order open.
    """
    found = {name: match for name in names if (match := _TIME.fullmatch(name))}
    slashed = [m for m in found.values() if len(m[1]) < 4 and m[2] != "."]
    day_second, day_first = (any(int(m[part]) > 12 for m in slashed) for part in (3, 1))
    settled, month_first = day_second or day_first, day_second or (month_first and not day_first)
    times = {}
    for name, match in found.items():
        first, mark, middle, last, hour, minute, second, half, zone = match.groups("")
        if len(first) == 4:
            year, month, day = first, middle, last
        else:
            year = f"20{last}" if len(last) == 2 else last
            month, day = (first, middle) if month_first and mark != "." else (middle, first)
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        offset = _NAMED_OFFSETS.get(zone.upper(), zone or "+00" * utc)
        try:
            times[name] = datetime.fromisoformat(
                f"{year}-{month:0>2}-{day:0>2}T{hours:02}:{minute}:{second:0>2}{offset}"
            )
        except ValueError:
            continue
    return times, not settled and any(int(m[1]) != int(m[3]) for m in slashed)


@dataclass(frozen=True, kw_only=True)
class TimeMatch:
    """One reading of the orders' times against a table's."""

    rows_of: Mapping[str, list[str]]
    """For each of the orders' times that has any, the table's times that hold for it."""
    clock: str = ""
    """What the times without an offset were taken to be, if the others have one."""
    minutes: int = 0
    """The length of the table's steps, if they also hold for periods that begin within them."""
    twice: tuple[str, ...] = ()
    """The times without an offset that this clock shows twice, as summer time ends."""


def match_times(orders: Times, rows: Times, spread: bool) -> TimeMatch:
    """The reading that gives most periods a row. With `spread`, a row lasts until the next step."""
    every = [*orders.values(), *rows.values()]
    aware = [time for time in every if time.tzinfo]
    if len(aware) in (0, len(every)):
        return _match_on_clock(orders, rows, spread, _on_clock(UTC))
    readings = []
    if any(time.utcoffset() for time in aware):
        # Someone wrote local times, so that is the likeliest clock of the times without offsets.
        by_wall_time = {time.replace(tzinfo=None): time for time in aware}
        twice = {t.replace(tzinfo=None) for t in aware if by_wall_time[t.replace(tzinfo=None)] != t}

        def local(time: datetime) -> tuple[float, bool]:
            nearest = (
                time if time in by_wall_time else min(by_wall_time, key=lambda t: abs(t - time))
            )
            zone = by_wall_time[nearest].tzinfo
            return time.replace(tzinfo=zone).timestamp(), time in twice

        readings.append(
            _match_on_clock(orders, rows, spread, local, "local times, as the others are")
        )
    central = _on_clock(ZoneInfo(MARKET_TIME))
    readings.append(
        _match_on_clock(orders, rows, spread, central, "Central European Time (CET or CEST)")
    )
    readings.append(_match_on_clock(orders, rows, spread, _on_clock(UTC), "UTC"))
    return max(readings, key=lambda reading: len(reading.rows_of))


_Clock = Callable[[datetime], tuple[float, bool]]
"""For a naive time: its instant in seconds, NaN if the clock skips it; and whether it has two."""


def _on_clock(zone: tzinfo) -> _Clock:
    def instant(time: datetime) -> tuple[float, bool]:
        early, late = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        return (early if early <= late else float("nan")), early < late

    return instant


def _match_on_clock(
    orders: Times, rows: Times, spread: bool, clock: _Clock, name: str = ""
) -> TimeMatch:
    twice = []

    def instants(times: Times) -> dict[str, float]:
        found = {}
        for text, time in times.items():
            found[text], doubtful = (time.timestamp(), False) if time.tzinfo else clock(time)
            if doubtful:
                twice.append(text)
        return found

    starting: dict[float, list[str]] = {}
    for text, instant in instants(rows).items():
        starting.setdefault(instant, []).append(text)
    step, rows_of, within = _step(rows.values()) if spread else 0, {}, False
    phase = next(iter(starting), 0.0)
    for text, instant in instants(orders).items():
        start = instant - (instant - phase) % step if step else instant
        if start in starting:
            rows_of[text], within = starting[start], within or start != instant
    return TimeMatch(rows_of=rows_of, clock=name, minutes=step // 60 * within, twice=tuple(twice))


def _step(times: Collection[datetime]) -> int:
    """In seconds: the longest market time unit on which all the times lie, or 0."""
    past = {timedelta(minutes=time.minute, seconds=time.second).seconds for time in times}
    return next((s for s in (_HOUR, _HOUR // 2, _HOUR // 4) if not any(p % s for p in past)), 0)
