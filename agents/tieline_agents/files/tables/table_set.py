"""The tables of a case: a folder of CSV files, or a workbook with one sheet per table."""

import os
import re
from pathlib import Path

from tieline_agents.files.tables import workbooks
from tieline_agents.files.tables.csv_files import read_csv
from tieline_agents.files.tables.problems import Problems, quote
from tieline_agents.files.tables.schema import Flag, Number, Schema
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.skipped_hour import without_skipped_hour
from tieline_agents.files.tables.spelling import closest, plain
from tieline_agents.files.tables.table import Table
from tieline_protocol.errors import InputError

FORMAT_VERSION = 1
FORMAT = Schema("format", (Number("version"), Flag("padded_ids", default="no")))

TABLE_NAMES = (
    *("buses", "lines", "dc_lines", "generators", "cost_points", "loads", "renewables"),
    *("scenarios", "orders", "links", "area_links", "domain", "offers", "bids"),
    *("periods", "storage", "blocks"),
)
"""Every table of the case format. None of them is taken for a misspelling of another.

Add a new one at the end: the digests of stored runs follow this order.
"""

CSV_NAME = re.compile(r"(.+?)\s*\.csv(?:\.gz)?\s*", re.IGNORECASE)
_SHEET_SUFFIX = re.compile(r"\.csv$|(?<=^.{28})\.cs$|(?<=^.{29})\.c$", re.IGNORECASE)
"""The suffix of a sheet that is named after its file. Excel cuts a name at 31 characters."""


class TableSet:
    """A case's tables, read on request. Call `check` after reading and before using any values."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.problems = Problems()
        self._is_workbook = not os.path.isdir(self.path)
        self._sources: dict[str, list[str]] = {}
        self.entries = self._list()
        """The names of all the files or sheets."""
        for entry in self.entries:
            if self._is_workbook:
                self._sources.setdefault(plain(_SHEET_SUFFIX.sub("", entry)), []).append(entry)
            elif match := CSV_NAME.fullmatch(entry):
                self._sources.setdefault(plain(match[1]), []).append(entry)
        self._padded_ids = False
        self._read_format()

    def __contains__(self, name: str) -> bool:
        return plain(name) in self._sources

    @property
    def notices(self) -> tuple[str, ...]:
        return self.problems.notices

    def entries_of(self, *names: str) -> list[str]:
        """Return the files or sheets that hold these tables."""
        return [entry for name in names for entry in self._sources.get(plain(name), [])]

    def read(self, schema: Schema, *, required: bool = True, named_by: str = "") -> Table:
        """Return a table, with no rows if it is absent or unreadable."""
        if self._padded_ids:
            schema = schema.with_padded_ids()
        if (sheet := self.sheet(schema, required=required)) is not None:
            if "period" in schema.names:
                numbers = {column.name for column in schema.columns if isinstance(column, Number)}
                values = [k for k, name in enumerate(schema.match(sheet.header)) if name in numbers]
                sheet = without_skipped_hour(sheet, values, self.problems)
            return Table(schema, sheet, self.problems, named_by)
        complete = not required and schema.name not in self
        return _no_rows(self.path, schema, self.problems, complete=complete)

    def sheet(self, schema: Schema, *, required: bool = True) -> Sheet | None:
        """Return the bare cells, for a table whose columns are known only from its header."""
        sources = self._sources.get(plain(schema.name), [])
        if len(sources) == 1:
            if self._is_workbook:
                return _read_sheet(self.path, schema, self.problems, sources[0])
            return _read_sheet(self.path / sources[0], schema, self.problems)
        if sources:
            self.problems.add(
                f"{self.path}: {' and '.join(map(quote, sources))} are both the {schema.name} "
                "table. Keep one."
            )
        elif required:
            self.problems.add(self.describe_missing(schema.name))
        elif similar := self._similar(schema.name):
            meant = self._label(schema.name)
            self.problems.notice(f"{self.path}: {quote(similar)} is ignored. Did you mean {meant}?")
        return None

    def check(self) -> None:
        """Raise one InputError with every fault found so far."""
        self.problems.check()

    def describe_missing(self, name: str) -> str:
        similar = self._similar(name)
        hint = f" Is {quote(similar)} meant to be it?" if similar else ""
        return f"{self.path}: the {name} table is missing. Add {self._label(name)}.{hint}"

    def _label(self, name: str) -> str:
        return f"a sheet named {name}" if self._is_workbook else f"{name}.csv"

    def _similar(self, name: str) -> str | None:
        others = {plain(other) for other in TABLE_NAMES if other != name}
        for entry in self.entries:
            stem = re.split(r"[.(]", entry)[0]
            if plain(stem) not in others and closest(stem, [name]):
                return entry
        return None

    def _list(self) -> list[str]:
        if not os.path.exists(self.path):
            raise InputError(f"{self.path}: no such file or folder.")
        if self._is_workbook:
            return workbooks.sheet_titles(self.path)
        try:
            return sorted(entry.name for entry in self.path.iterdir() if not entry.is_dir())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror}).") from None

    def _read_format(self) -> None:
        if FORMAT.name not in self:
            return
        table = self.read(FORMAT)
        version = table.numbers("version")
        table.reject(
            version > FORMAT_VERSION,
            "version",
            f"is newer than format {FORMAT_VERSION}, which this Tieline reads. Upgrade Tieline.",
        )
        table.reject(version < 1, "version", f"does not exist. Use {FORMAT_VERSION}.")
        self.check()
        self._padded_ids = bool(table.flags("padded_ids").any())


def read_table(path: Path, schema: Schema, problems: Problems) -> Table:
    """Read one CSV file, or the first sheet of a workbook."""
    if (sheet := _read_sheet(path, schema, problems)) is None:
        return _no_rows(path, schema, problems, complete=False)
    return Table(schema, sheet, problems)


def _read_sheet(path: Path, schema: Schema, problems: Problems, title: str = "") -> Sheet | None:
    try:
        if title or path.suffix.lower() in workbooks.SUFFIXES:
            title = title or next(iter(workbooks.sheet_titles(path)), "")
            return workbooks.read_sheet(path, title, schema)
        return read_csv(path, schema, problems)
    except InputError as error:
        problems.add(str(error))
        return None


def _no_rows(path: Path, schema: Schema, problems: Problems, *, complete: bool) -> Table:
    sheet = Sheet.from_rows(str(path), schema.required or schema.names, 1, None, [])
    table = Table(schema, sheet, problems)
    table.complete = complete
    return table
