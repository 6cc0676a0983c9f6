"""Read the periods table, and find the period of each row of another table."""

from collections import Counter
from itertools import pairwise

import numpy as np

from tieline_agents.data.grid import Periods
from tieline_agents.files.grid_tables.grid_schemas import PERIODS, SERIES_TABLES
from tieline_agents.files.tables import Schema, Table, TableSet, Text
from tieline_agents.files.tables.ids import first_rows
from tieline_agents.files.tables.period_names import distinct_names, find_periods, times_of
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.skipped_hour import blank_skipped_rows, skipped_times, without_rows
from tieline_agents.files.tables.spelling import is_remark, plain
from tieline_agents.files.tables.times import AGAIN, HOUR
from tieline_protocol.arrays import Bools, Ints, Names
from tieline_protocol.errors import listed


def read_periods(tables: TableSet, schema: Schema = PERIODS) -> Periods | None:
    """Read the periods table, if any. A fault raises at once, as other tables refer to it."""
    if schema.name not in tables:
        return None
    table = _period_table(tables, schema)
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no periods. Add some, or remove the table.")
    ids, hours = distinct_names(table.text("period")), table.numbers("hours")
    _reject_repeats(table, ids, ids != "")
    table.reject(hours == 0, "hours", "is zero. Use a positive number.")
    tables.check()
    if len(repeats := ids[ids != table.text("period")]):
        tables.problems.notice(
            f"{table.place}: the clock is taken to go back, so that {listed(repeats, most=4)} "
            "repeats a local time. In every table, the first row of that time is the earlier."
        )
    _check_times(table, ids)
    weights = np.where(table.blank("weight"), hours, table.numbers("weight"))
    return Periods(ids=ids, hours=hours, weights=weights)


def states_hours(tables: TableSet, schema: Schema = PERIODS) -> bool:
    """Return whether there is a periods table with an hours column."""
    # A separate TableSet, so that faults in a market's list of periods are not reported here.
    sheet = TableSet(tables.path).sheet(schema, required=False)
    return sheet is not None and "hours" in schema.match(sheet.header)


def series_values(sheet: Sheet) -> list[int]:
    """Return the positions of the columns that hold the values of a series."""
    return [
        position
        for position, cell in enumerate(sheet.header)
        if plain(cell) not in ("", "period") and not is_remark(cell)
    ]


def period_of_rows(table: Table, periods: Names, within: Names | None = None) -> Ints:
    """Return each row's period, or -1 where it is blank or unknown.

    Every period needs just one row, unless the column `within` tells its rows apart.
    """
    names = table.text("period")
    match = find_periods(names, periods, within)
    position = match.positions
    if match.assumed:
        table.problems.notice(f"{table.place}: to match the periods, {match.assumed}.")
    table.reject(
        (position < 0) & (names != ""),
        "period",
        f"is not in the periods table, which runs from {periods[0]} to {periods[-1]}. Add it "
        "there, or correct it here.",
    )
    if within is None:
        _reject_repeats(table, position, position >= 0)
        report_missing(table, np.delete(periods, position[position >= 0]))
    return position


def report_missing(table: Table, missing: Names) -> None:
    if table.complete and len(missing):
        table.problems.add(
            f"{table.place}: there is no row for period {listed(missing, most=5)}. Add one for "
            "each."
        )


def _reject_repeats(table: Table, period: Names | Ints, known: Bools) -> None:
    first = first_rows(period)
    table.reject(
        (first != np.arange(len(table))) & known,
        "period",
        lambda row: f"is already in row {table.rows[first[row]]}. Keep one.",
    )


def _period_table(tables: TableSet, schema: Schema) -> Table:
    """Read the table. Drop the hour skipped in spring if its length or a series is blank there."""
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
        for name in SERIES_TABLES:
            if series := unchecked.sheet(Schema(name, (Text("period"),)), required=False):
                blank += blank_skipped_rows(series, series_values(series)).values()
        if blank:
            candidates = np.array(sorted(skipped))
            positions = find_periods(np.array(blank), candidates).positions
            gone = set(candidates[positions[positions >= 0]].tolist())
            rows = {row: name for row, name in enumerate(map(str.strip, names)) if name in gone}
            sheet = without_rows(sheet, rows, tables.problems)
    return Table(schema, sheet, tables.problems)


def _check_times(table: Table, ids: Names) -> None:
    """Give notices if periods that are times run backwards, or are not an hour apart."""
    readings = []
    for month_first in (False, True):
        times = [time for time in times_of(ids.tolist(), month_first) if time]
        if len(times) == len(ids) and len({time.tzinfo is None for time in times}) == 1:
            readings.append([(b - a).total_seconds() for a, b in pairwise(times)])
    if not readings or len(ids) < 2:
        return
    # Of day first and month first, the order with the shorter steps is the one meant.
    steps = min(readings, key=lambda gaps: sum(map(abs, gaps)))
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
