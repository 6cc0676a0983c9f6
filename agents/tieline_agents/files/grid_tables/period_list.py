"""Reads the periods table, and finds the period of each row of another table."""

from collections import Counter
from itertools import pairwise

import numpy as np

from tieline_agents.data.grid import Periods
from tieline_agents.files.grid_tables import grid_schemas as schemas
from tieline_agents.files.tables.ids import first_rows
from tieline_agents.files.tables.period_names import distinct_names, find_periods, times_of
from tieline_agents.files.tables.schema import Schema, Text
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.skipped_hour import blank_skipped_rows, skipped_times, without_rows
from tieline_agents.files.tables.spelling import is_remark, plain
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
from tieline_agents.files.tables.times import AGAIN, HOUR
from tieline_protocol.arrays import Ints, Names
from tieline_protocol.text import listed


def read_periods(tables: TableSet, schema: Schema = schemas.PERIODS) -> Periods | None:
    """With no series and no scenarios. Raises at once on a fault, as all else refers to them."""
    if schema.name not in tables:
        return None
    table = _period_table(tables, schema)
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no periods. Add some, or remove the table.")
    ids, hours = distinct_names(table.text("period")), table.numbers("hours")
    first = first_rows(ids)
    table.reject(
        (first != np.arange(len(ids))) & (ids != ""),
        "period",
        lambda row: f"is already in row {table.rows[first[row]]}. Keep one.",
    )
    table.reject(hours == 0, "hours", "is zero. Use a positive number.")
    tables.check()
    if len(again := ids[ids != table.text("period")]):
        tables.problems.notice(
            f"{table.place}: the clock is taken to go back, so that {listed(again, most=4)} "
            "repeats a local time. In every table, the first row of that time is the earlier."
        )
    _check_times(table, ids)
    weights = np.where(table.blank("weight"), hours, table.numbers("weight"))
    return Periods(ids=ids, hours=hours, weights=weights)


def states_hours(tables: TableSet, schema: Schema = schemas.PERIODS) -> bool:
    """Whether there is a periods table with an hours column."""
    # Read apart, so that a market's list, which no grid uses, can never be a fault here.
    sheet = TableSet(tables.path).sheet(schema, required=False)
    return sheet is not None and "hours" in schema.match(sheet.header)


def series_values(sheet: Sheet) -> list[int]:
    """The positions of the columns of a series that hold its values."""
    return [
        position
        for position, cell in enumerate(sheet.header)
        if plain(cell) not in ("", "period") and not is_remark(cell)
    ]


def period_of_rows(table: Table, periods: Names, within: Names | None = None) -> Ints:
    """-1 where the period is blank or unknown.

    Every period needs just one row, unless the column `within` tells its rows apart.
    """
    names = table.text("period")
    found = find_periods(names, periods, within)
    position = found.positions
    if found.assumed:
        table.problems.notice(f"{table.place}: to match the periods, {found.assumed}.")
    table.reject(
        (position < 0) & (names != ""),
        "period",
        f"is not in the periods table, which runs from {periods[0]} to {periods[-1]}. Add it "
        "there, or correct it here.",
    )
    if within is None:
        first = first_rows(position)
        table.reject(
            (first != np.arange(len(table))) & (position >= 0),
            "period",
            lambda row: f"is already in row {table.rows[first[row]]}. Keep one.",
        )
        report_missing(table, np.delete(periods, position[position >= 0]))
    return position


def report_missing(table: Table, missing: Names) -> None:
    if table.complete and len(missing):
        table.problems.add(
            f"{table.place}: there is no row for period {listed(missing, most=5)}. Add one for "
            "each."
        )


def _period_table(tables: TableSet, schema: Schema) -> Table:
    """The table without a skipped hour, if that has no length or is blank in a series."""
    if (sheet := tables.sheet(schema)) is None:
        tables.check()
    assert sheet is not None
    columns = schema.match(sheet.header)
    names = sheet.column(columns.index("period")) if "period" in columns else []
    if skipped := skipped_times(names):
        blank: list[str] = []
        if "hours" in columns and any(sheet.column(hours := columns.index("hours"))):
            blank += blank_skipped_rows(sheet, [hours]).values()
        unchecked = TableSet(tables.path)  # The faults of a series are for its reader to report.
        for name in schemas.SERIES_TABLES:
            if series := unchecked.sheet(Schema(name, (Text("period"),)), required=False):
                blank += blank_skipped_rows(series, series_values(series)).values()
        if blank:
            candidates = np.array(sorted(skipped))
            found = find_periods(np.array(blank), candidates).positions
            gone = set(candidates[found[found >= 0]].tolist())
            rows = {row: name for row, name in enumerate(map(str.strip, names)) if name in gone}
            sheet = without_rows(sheet, rows, tables.problems)
    return Table(schema, sheet, tables.problems)


def _check_times(table: Table, ids: Names) -> None:
    """Notices on periods that are times. Of day first and month first, the tighter is meant."""
    readings = []
    for month_first in (False, True):
        times = [time for time in times_of(ids.tolist(), month_first) if time]
        if len(times) == len(ids) and len({time.tzinfo is None for time in times}) == 1:
            readings.append([(b - a).total_seconds() for a, b in pairwise(times)])
    if not readings or len(ids) < 2:
        return
    steps = min(readings, key=lambda own: sum(map(abs, own)))
    notice = table.problems.notice
    # Names that are only a time of day start again at midnight.
    back = [
        ids[row + 1]
        for row, step in enumerate(steps)
        if step <= 0 and not ids[row + 1].endswith(AGAIN) and not ids[row + 1][:3].count(":")
    ]
    if back:
        notice(
            f"{table.place}: period {listed(back, most=3)} is no later than the one before it. "
            "The periods run in the order of the rows."
        )
    if not table.blank("hours").all():
        return
    counts = Counter(step for step in steps if step > 0)
    # A local clock skips one hour a year.
    skips, years = counts[2 * HOUR], 1 + len(steps) // (365 * 24)
    if skips < counts[HOUR] and skips <= years:
        del counts[2 * HOUR]
    if others := [step for step, _ in counts.most_common() if step and step != HOUR]:
        notice(
            f"{table.place}: the periods have steps of {others[0] / HOUR:g} hours, but each "
            "counts as one hour. Add an hours column to give their lengths."
        )
