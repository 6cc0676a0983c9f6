"""The CSV folder of a PyPSA network, at one snapshot.

PyPSA has many columns of similar names that we do not read, so none is taken for a misspelling.
"""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tieline_agents.tables import Problems, Schema, Text
from tieline_agents.tables.csv_files import read_csv
from tieline_agents.tables.header import check_widths
from tieline_agents.tables.numbers import NumberCells
from tieline_agents.tables.problems import quote
from tieline_agents.tables.sheet import Sheet
from tieline_agents.tables.spelling import plain
from tieline_agents.tables.table import positions_in
from tieline_protocol.arrays import Bools, Floats, Names
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


def is_pypsa_folder(path: Path) -> bool:
    """PyPSA calls the id column of its buses `name`, where we have `bus`."""
    try:
        header = set(map(plain, read_sheet(path / "buses.csv", ["name", "bus"], Problems()).header))
    except InputError:
        return False
    telling = "vnom" in header or any(
        os.path.exists(path / f) for f in ("network.csv", "snapshots.csv")
    )
    return telling and "name" in header and "bus" not in header


def read_sheet(path: Path, columns: Iterable[str], problems: Problems) -> Sheet:
    """Its header is the row that names most of `columns`. Empty if there is no such file."""
    if not os.path.isfile(path):
        return Sheet.from_rows(str(path), [], 1, ",", [])
    sheet = read_csv(path, Schema(path.stem, tuple(map(Text, columns))), problems)
    check_widths(sheet, 1, problems)
    return sheet


def cells(sheet: Sheet, *names: str) -> list[str]:
    """Of the first of these columns that the sheet has, or blanks."""
    header = list(map(plain, sheet.header))
    found = [header.index(plain(name)) for name in names if plain(name) in header]
    return [cell.strip() for cell in sheet.column(found[0])] if found else [""] * len(sheet.rows)


class Component:
    """The active rows of one table. An attribute is its time series' value, if it has one."""

    def __init__(self, folder: Path, name: str, snapshot: int, problems: Problems) -> None:
        self.name, self._folder, self._snapshot, self._problems = name, folder, snapshot, problems
        self._sheet = read_sheet(
            folder / f"{name}.csv", ["name", "bus", "bus0", "bus1", "carrier"], problems
        )
        self._all = np.array(cells(self._sheet, "name"), np.str_)
        self._active = np.array(
            [cell.lower() not in ("false", "0") for cell in cells(self._sheet, "active")], np.bool_
        )
        self.ids: Names = self._all[self._active]
        repeated = positions_in(self.ids, self.ids) != np.arange(len(self))
        self.reject(repeated | (self.ids == ""), "is blank, or listed twice. Give it its own name.")

    def __len__(self) -> int:
        return len(self.ids)

    def text(self, column: str) -> Names:
        return np.array(cells(self._sheet, column), np.str_)[self._active]

    def flags(self, column: str) -> Bools:
        return np.isin(np.strings.lower(self.text(column)), ["true", "1", "1.0"])

    def numbers(self, column: str, default: float) -> Floats:
        values = self._parsed(self.text(column).tolist(), self._sheet, column)
        series = read_sheet(
            self._folder / f"{self.name}-{column}.csv", self._all.tolist(), self._problems
        )
        if names := [name.strip() for name in series.header[1:]]:
            if self._snapshot >= len(series.rows):
                raise InputError(f"{series.place}: it has no row for the snapshot. Add one.")
            if strangers := set(filter(None, names)) - set(self._all.tolist()):
                self._problems.notice(
                    f"{series.place}: ignored {listed(sorted(strangers))}, not in {self.name}.csv."
                )
            start = series.starts[self._snapshot]
            row = dict(
                zip(
                    names,
                    series.cells[start + 1 : start + series.widths[self._snapshot]],
                    strict=False,
                )
            )
            varying = self._parsed(
                [row.get(name, "").strip() for name in self.ids.tolist()], series, column
            )
            values = np.where(np.isnan(varying), values, varying)
        return np.where(np.isnan(values), default, values)

    def reject(self, faulty: Bools, why: str) -> None:
        rows = self._sheet.rows[self._active]
        self._problems.add_each(
            faulty, lambda k: f"{self.name}.csv, row {rows[k]}: {quote(self.ids[k])} {why}"
        )

    def _parsed(self, texts: list[str], sheet: Sheet, column: str) -> Floats:
        """NaN where PyPSA would take its default."""
        values = NumberCells(texts, percent=False).resolve([], sheet.delimiter)[0]
        given = np.array([text.lower() not in ("", "nan") for text in texts], np.bool_)
        self.reject(
            np.isnan(values) & given, f"has a {column} that is not one clear number. Correct it."
        )
        return values
