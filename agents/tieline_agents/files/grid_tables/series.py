"""Read the tables named TABLE-COLUMN, which give a column's values period by period."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Series
from tieline_agents.files.grid_tables.grid_schemas import ANGLES, GRID_TABLES, SERIES_TABLES
from tieline_agents.files.grid_tables.period_list import period_of_rows, series_values
from tieline_agents.files.tables import Number, Schema, Table, Text
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.skipped_hour import without_skipped_hour
from tieline_agents.files.tables.spelling import closest, is_remark, plain, suggestion
from tieline_agents.files.tables.table_set import CSV_NAME, TableSet
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.errors import listed

_PERIOD = Text("period")


class VaryingTable:
    """A table with its series, before the rows that are out of service are dropped."""

    def __init__(self, tables: TableSet, table: Table, periods: Names) -> None:
        self.table, self.name, self.periods = table, table.schema.name, periods
        self._key = table.schema.names[0]
        self.ids = table.text(self._key)
        self.series: dict[str, Series] = {}
        """The series of each column that has one, in the units of the table."""
        self._places: dict[str, str] = {}
        for column in table.schema.columns if len(periods) else ():
            name = f"{self.name}-{column.name}"
            if isinstance(column, Number) and name in SERIES_TABLES and name in tables:
                self._read(tables, name, column)

    def values(self, column: str, rows: Ints, static: Floats | None = None) -> Floats:
        """Return a column's values by period and row. `rows` must be sorted."""
        static = self.table.numbers(column) if static is None else static
        values = np.tile(static[rows], (len(self.periods), 1))
        if (series := self.series.get(column)) is not None:
            shared = np.isin(series.rows, rows)
            values[:, np.searchsorted(rows, series.rows[shared])] = series.values[:, shared]
        return values

    def rows(self, *columns: str) -> Ints:
        """Return the rows in which any of these columns varies."""
        varying = [self.series[column].rows for column in columns if column in self.series]
        return np.unique(np.concatenate([np.empty(0, np.int64), *varying]))

    def reject(self, column: str, faulty: Bools, why: str) -> None:
        """Record a fault for each row with a `faulty` value. The mask has the series' shape."""
        series = self.series[column]

        def describe(position: int) -> str:
            period = int(faulty[:, position].argmax())
            where = self._where(series.rows[position], period, column)
            return f"{where} has {column} {series.values[period, position]:g}, which {why}"

        self.table.problems.add_each(np.asarray(faulty.any(axis=0)), describe)

    def check_order(self, low: str, high: str, static_low: Floats | None = None) -> None:
        """Record a fault for each row in which column `low` is ever above column `high`."""
        rows = self.rows(low, high)
        lower, upper = self.values(low, rows, static_low), self.values(high, rows)
        faulty = lower > upper

        def describe(position: int) -> str:
            period = int(faulty[:, position].argmax())
            more = int(faulty[:, position].sum()) - 1
            also = f", and so in {more:,} more periods" if more else ""
            return (
                f"{self._where(rows[position], period, high, low)} has {low} "
                f"{lower[period, position]:g}, above its {high} of {upper[period, position]:g}"
                f"{also}. Lower the one, or raise the other."
            )

        self.table.problems.add_each(np.asarray(faulty.any(axis=0)), describe)

    def in_service(self, running: Bools) -> dict[str, Series]:
        """Return the series of the `running` rows, renumbered and with angles in radians."""
        kept = {}
        for column, series in self.series.items():
            values = np.radians(series.values) if column in ANGLES else series.values
            if (used := running[series.rows]).any():
                kept[column] = Series((np.cumsum(running) - 1)[series.rows[used]], values[:, used])
        return kept

    def _where(self, row: int, period: int, *columns: str) -> str:
        places = [self._places[c] for c in columns if c in self._places and row in self.rows(c)]
        return (
            f"{' and '.join(places)}, period {self.periods[period]}: {self._key} "
            f"{quote(self.ids[row])}"
        )

    def _read(self, tables: TableSet, name: str, rule: Number) -> None:
        sheet = tables.sheet(Schema(name, (_PERIOD,)))
        if sheet is None or not self.table.complete:
            return
        sheet = without_skipped_hour(sheet, series_values(sheet), tables.problems)
        header, rows = self._header(sheet)
        columns = [replace(rule, name=label, required=True, default=None) for label in rows]
        faults = len(tables.problems)
        schema = Schema(name, (_PERIOD, *columns))
        table = Table(schema, replace(sheet, header=header), tables.problems, named_by="period")
        if not table.complete:
            return
        period = period_of_rows(table, self.periods)
        if not rows or len(tables.problems) > faults:
            return
        labels = sorted(rows, key=rows.__getitem__)
        values = np.column_stack([table.numbers(label) for label in labels])[np.argsort(period)]
        self.series[rule.name] = Series(np.array(sorted(rows.values()), np.int64), values)
        self._places[rule.name] = table.place

    def _header(self, sheet: Sheet) -> tuple[list[str], dict[str, int]]:
        """Return the header with each id written as "load d1", and the row of each such label.

        The prefix keeps an id from being taken for another column.
        """
        ids, header = self.ids.tolist(), [cell.strip() for cell in sheet.header]
        key = next((i for i, cell in enumerate(header) if plain(cell) == _PERIOD.name), None)
        if key is None:
            return header, {}
        row_of = {name: row for row, name in enumerate(ids)}
        cells = ["" if position == key else cell for position, cell in enumerate(header)]
        names = Schema(self.name, tuple(map(Text, filter(None, ids)))).match(cells)
        rows, unknown = {}, np.zeros(len(header), bool)
        absent, remarks = sorted(set(ids) - set(names)), []
        for position, (cell, name) in enumerate(zip(cells, names, strict=True)):
            if name is not None:
                header[position] = f"{self._key} {name}"
                rows[header[position]] = row_of[name]
            elif is_remark(cell) and not closest(cell, absent):
                header[position] = ""
                remarks.append(quote(cell))
            elif position != key:
                # An unnamed column before the period is the index that pandas saves.
                unknown[position] = bool(cell) or (position > key and sheet.has_values(position))
                header[position] = "?" if unknown[position] else ""

        def describe(position: int) -> str:
            place, cell = f"{sheet.place}, row {sheet.header_row}", cells[position]
            if not cell:
                return f"{place}: column {position + 1} has values but no id. Name it."
            fix = suggestion(cell, ids, "Add it there, or remove it here.", quote)
            return f"{place}: {quote(cell)} is not in the {self.name} table. {fix}"

        self.table.problems.add_each(unknown, describe)
        if remarks:
            self.table.problems.notice(f"{sheet.place}: ignored the column {listed(remarks)}.")
        return header, rows


def check_series_names(
    tables: TableSet, known: Iterable[str], *, has_periods: bool, prefix: str = ""
) -> None:
    """Report every file or sheet that looks like a series and will not be read as one.

    Only names that begin with `prefix` are looked at.
    """
    known, suffix = list(known), ".csv" if tables.path.is_dir() else ""
    owners = {plain(name) for name in (*GRID_TABLES, "ties")}
    columns = {plain(name.partition("-")[2]) for name in known}
    read = tables.entries_of(*known)
    if read and not has_periods:
        tables.problems.add(
            f"{tables.describe_missing('periods')} It lists the periods of {quote(read[0])}."
        )
    for entry in tables.entries:
        if entry in read or entry.startswith((".", "~")) or not plain(entry).startswith(prefix):
            continue
        is_table = not tables.path.is_dir() or CSV_NAME.fullmatch(entry)
        stem = re.split(r"[.(]", entry)[0]
        owner, dash, column = stem.partition("-")
        meant = closest(stem, known)
        if not (meant or (dash and (plain(owner) in owners or plain(column) in columns))):
            if has_periods and plain(stem.partition("_")[0]) in owners and "_" in stem:
                tables.problems.notice(f"{tables.path}: {quote(entry)} is ignored.")
            continue
        same = [name for name in known if plain(name.partition("-")[0]) == plain(owner)]
        if meant:
            hint = f"Did you mean {meant}{suffix}?"
        elif same:
            hint = f"These can vary: {', '.join(same)}."
        else:
            hint = "A series is named TABLE-COLUMN, such as loads-demand."
        if has_periods and is_table:
            tables.problems.add(
                f"{tables.path}: {quote(entry)} is no series that can be read. {hint} If it is not "
                "meant as one, rename it or move it away."
            )
        elif meant or is_table:
            tables.problems.notice(f"{tables.path}: {quote(entry)} is ignored. {hint}")
