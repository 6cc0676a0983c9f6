"""Drop the blank rows that ENTSO-E writes for the hour that the clock skips in spring."""

from collections.abc import Sequence

import numpy as np

from tieline_agents.files.tables.problems import Problems
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import is_empty, plain
from tieline_agents.files.tables.times import is_skipped, read_times
from tieline_protocol.errors import listed


def skipped_times(names: Sequence[str]) -> set[str]:
    """Return the names that a European clock skips, whether the day or the month comes first."""
    distinct = {name.strip() for name in set(names)}
    return {
        name
        for month_first in (False, True)
        for name, time in read_times(distinct, month_first=month_first)[0].items()
        if is_skipped(time)
    }


def blank_skipped_rows(sheet: Sheet, values: Sequence[int]) -> dict[int, str]:
    """Map each row that lies in a skipped hour, and has no `values`, to its period.

    `values` are column positions. A row with values is kept, as its time may be in UTC.
    """
    header = [plain(cell) for cell in sheet.header]
    if "period" not in header or not values:
        return {}
    names = sheet.column(header.index("period"))
    if not (skipped := skipped_times(names)):
        return {}
    columns = [sheet.column(position) for position in values]
    return {
        row: name
        for row, name in enumerate(map(str.strip, names))
        if name in skipped and all(is_empty(column[row]) for column in columns)
    }


def without_skipped_hour(sheet: Sheet, values: Sequence[int], problems: Problems) -> Sheet:
    """Return the sheet without its `blank_skipped_rows`, and give a notice."""
    return without_rows(sheet, blank_skipped_rows(sheet, values), problems)


def without_rows(sheet: Sheet, skipped: dict[int, str], problems: Problems) -> Sheet:
    """Drop rows from a sheet, with a notice. `skipped` maps each of them to its period."""
    if not skipped:
        return sheet
    problems.notice(
        f"{sheet.place}: left out period {listed(dict.fromkeys(skipped.values()), most=4)}, which "
        "has no values, as the clock skips it when summer time begins."
    )
    return sheet.take(~np.isin(np.arange(len(sheet.rows)), list(skipped)))
