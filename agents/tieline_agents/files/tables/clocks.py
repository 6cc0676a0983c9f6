"""Put times with and without an offset from UTC on one clock, so that they can be compared."""

from bisect import bisect_left
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from tieline_agents.files.tables.times import HOUR, MARKET_TIME, Times
from tieline_protocol.arrays import Floats

_Clock = Callable[[datetime], datetime]
"""A function that gives a naive time its offset from UTC."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The instants of two sets of times, in seconds and in the order of each set.

    A local time that the clock skips is NaN.
    """

    first: Floats
    second: Floats
    clock: str = ""
    """The clock assumed for the times without an offset, if the others have one."""
    ambiguous: tuple[str, ...] = ()
    """The times that this clock shows twice as summer time ends, and that may be either."""


def alignments(first: Times, second: Times) -> list[Alignment]:
    """Return the ways to put two sets of times on one clock, the likeliest first."""
    first, second = _on_one_clock(first), _on_one_clock(second)
    times = [*first.values(), *second.values()]
    aware = [time for time in times if time.tzinfo]
    if len(aware) in (0, len(times)):
        seconds = _seconds(times)
        return [Alignment(first=seconds[: len(first)], second=seconds[len(first) :])]
    clocks = {"Central European Time (CET or CEST)": _in_zone(ZoneInfo(MARKET_TIME))}
    clocks["UTC"] = _in_zone(UTC)
    if any(time.utcoffset() for time in aware):
        # Someone wrote local times, so that is the likeliest clock of the times without offsets.
        clocks = {"local times, as the others are": _clock_of(aware)} | clocks
    candidates = []
    for name, clock in clocks.items():
        first_seconds, first_ambiguous = _on_clock(first, clock)
        second_seconds, second_ambiguous = _on_clock(second, clock)
        ambiguous = (*first_ambiguous, *second_ambiguous)
        candidates.append(Alignment(first_seconds, second_seconds, name, ambiguous))
    return candidates


def instants(times: Times) -> Floats:
    """Return the times in seconds. Any without an offset take the clock of those with one."""
    return _seconds(list(_on_one_clock(times).values()))


def _on_one_clock(times: Times) -> Times:
    aware = [time for time in times.values() if time.tzinfo]
    if len(aware) in (0, len(times)):
        return times
    clock = _clock_of(aware)
    return {name: time if time.tzinfo else clock(time) for name, time in times.items()}


def _seconds(times: list[datetime]) -> Floats:
    """Return the timestamps of times that either all have an offset, or all have none.

    Without offsets, each repeated hour delays the times after it.
    """
    seconds = np.array([time.replace(tzinfo=time.tzinfo or UTC).timestamp() for time in times])
    is_repeat = np.array([time.fold and not time.tzinfo for time in times], bool)
    repeated_hours = np.unique(seconds[is_repeat] // HOUR)
    delay = np.searchsorted(repeated_hours, seconds // HOUR) + is_repeat
    return np.asarray(seconds + HOUR * delay)


def _in_zone(zone: tzinfo) -> _Clock:
    return lambda time: time.replace(tzinfo=zone)


def _clock_of(aware: Collection[datetime]) -> _Clock:
    """Return the market's clock if these times are on it, else the nearest time's offset."""
    market = ZoneInfo(MARKET_TIME)
    if all(time.astimezone(market).utcoffset() == time.utcoffset() for time in aware):
        return _in_zone(market)
    by_wall_time: dict[datetime, list[datetime]] = {}
    for time in sorted(aware):
        by_wall_time.setdefault(time.replace(tzinfo=None), []).append(time)
    walls = sorted(by_wall_time)

    def nearest(time: datetime) -> datetime:
        after = bisect_left(walls, time)
        wall = min(walls[max(after - 1, 0) : after + 1], key=lambda other: abs(other - time))
        later = time.fold if abs(wall - time) < timedelta(hours=1) else time > wall
        return time.replace(tzinfo=by_wall_time[wall][-1 if later else 0].tzinfo)

    return nearest


def _on_clock(times: Times, clock: _Clock) -> tuple[Floats, list[str]]:
    """Return the times in seconds, and the names that may mean either of two instants."""
    marked_as_later = {time for time in times.values() if time.fold and not time.tzinfo}
    seconds, ambiguous = [], []
    for name, time in times.items():
        if time.tzinfo:
            seconds.append(time.timestamp())
            continue
        early, late = (clock(time.replace(fold=fold)).timestamp() for fold in (0, 1))
        seconds.append(np.nan if late < early else (early, late)[time.fold])
        if early < late and time not in marked_as_later:
            ambiguous.append(name)
    return np.array(seconds), ambiguous
