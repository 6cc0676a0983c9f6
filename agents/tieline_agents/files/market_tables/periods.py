"""Which rows of a network table hold in which of the orders' periods."""

from datetime import timedelta

import numpy as np

from tieline_agents.files.market_tables.orders import ONLY_PERIOD
from tieline_agents.files.tables import Table, Text
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.times import match_times, read_times
from tieline_protocol.arrays import Ints
from tieline_protocol.text import listed

PERIOD = Text("period", required=False, default="")
UNUSED_PERIODS = "rows whose period has no orders."
"""Ends a notice, by which a caller that expects such rows can drop it."""


def period_rows(
    table: Table, periods: tuple[str, ...], *, spread: bool, utc: bool = False
) -> tuple[Ints, Ints]:
    """The rows that hold, in order, and the period of each: -1 if it is for all.

    Periods match by name, or as times. With `spread`, a row for an hour also holds in the later
    quarters of that hour, and so comes up once for each. With `utc`, the table's times are in UTC.
    """
    column = respelt(table.text("period"), periods)
    names, name_of_row = np.unique(column, return_inverse=True)
    position = {name: number for number, name in enumerate(periods)}
    holds = {name: [position[name]] if name in position else [] for name in names.tolist()}
    holds |= {"": [-1]} if "" in holds else {}
    if utc or holds.keys() - {""} != position.keys():
        holds |= _as_times(table, [name for name in holds if name], position, spread, utc)
    counts = np.array([len(own) for own in holds.values()], np.int64)
    unused = counts[name_of_row] == 0
    if unused.all():
        example = f"Check its spelling against theirs, such as {periods[0]}."
        table.reject(unused, "period", f"has no orders, nor has any other here. {example}")
    elif unused.any():
        table.problems.notice(f"{table.place}: ignored {unused.sum():,} {UNUSED_PERIODS}")
    rows = np.repeat(np.arange(len(column)), counts[name_of_row])
    # The n-th copy of a row gets the n-th of its name's periods, which lie end to end here.
    copy = np.arange(len(rows)) - np.searchsorted(rows, rows)
    held = np.array([period for own in holds.values() for period in own], np.int64)
    first_held = counts.cumsum() - counts
    return rows, held[first_held[name_of_row[rows]] + copy]


def _as_times(
    table: Table, names: list[str], position: dict[str, int], spread: bool, utc: bool
) -> dict[str, list[int]]:
    """The periods of each of the table's names that is a time. What is assumed goes in a notice."""
    place, notice = table.place, table.problems.notice
    rows, guessed = read_times(names, utc)
    if not rows:
        return {}
    if list(position) == [ONLY_PERIOD] and len(names) == 1:
        notice(f"{place}: its one time, {names[0]}, is taken for the case's one period.")
        return {names[0]: [0]}
    orders, also_guessed = read_times(position)
    match = match_times(orders, rows, spread)
    if match.twice and match.rows_of:
        table.problems.add(
            f"{place}: its times cannot be matched to the orders', as the local time "
            f"{match.twice[0]} comes twice on that day. Give the times their offsets from UTC, "
            "such as +02:00 and +01:00."
        )
    holds: dict[str, list[int]] = {name: [] for name in rows}
    for period, own in match.rows_of.items():
        for name in own:
            holds[name].append(position[period])
    other = next(((p, own[0]) for p, own in match.rows_of.items() if p not in own), None)
    example = f" So its {other[1]} holds for the orders' {other[0]}." if other else ""
    if match.clock and match.rows_of:
        notice(
            f"{place}: its times or the orders' have no offset from UTC, and are taken to be "
            f"{match.clock}.{example} If that is wrong, add the offsets, such as +02:00."
        )
    if other and (guessed or also_guessed):
        notice(f"{place}: dates with the year last are read with the day first.{example}")
    if match.minutes:
        notice(
            f"{place}: its times are steps of {match.minutes} minutes, so each row holds for all "
            "the periods that begin within its step."
        )
    starts = {rows[name] for name, own in holds.items() if own}
    if finer := [
        name
        for name, time in rows.items()
        if not holds[name] and time - timedelta(minutes=time.minute) in starts
    ]:
        notice(
            f"{place}: only the rows at the start of a period limit it, and not those of "
            f"{listed(finer, most=3)}."
        )
    return holds
