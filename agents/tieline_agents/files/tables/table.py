"""A table with typed columns, and the checks that point at its rows."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.files.tables import value_limits
from tieline_agents.files.tables.header import check_widths, locate_columns
from tieline_agents.files.tables.ids import first_rows, positions_in
from tieline_agents.files.tables.numbers import NumberCells, read_both_ways
from tieline_agents.files.tables.problems import Problems, quote
from tieline_agents.files.tables.schema import Choice, Number, Schema, Text
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import suggestion
from tieline_protocol.arrays import Bools, Floats, Ints, Names

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")


class Table:
    """Typed columns. A fault goes to `problems` and leaves NaN, "" or -1, so checking goes on."""

    def __init__(
        self, schema: Schema, sheet: Sheet, problems: Problems, named_by: str = ""
    ) -> None:
        """Read a sheet. Messages name a row by its number and its cell in the column `named_by`."""
        self._named_by = named_by
        self.place = sheet.place
        self.rows = sheet.rows
        """The row numbers in the file."""
        self.header = tuple(cell.strip() for cell in sheet.header)
        """The header as typed, including columns that the schema does not have."""
        self.problems = problems
        self.schema = schema
        self._positions = locate_columns(sheet, schema, problems)
        self.sheet = sheet
        self.complete = bool(self._positions) and all(map(self.has, schema.required))
        """False if a fault hides rows or columns, so that checks against it would mislead."""
        if self._positions:
            needed = max((self._positions.get(name, 0) + 1 for name in schema.required), default=0)
            check_widths(sheet, needed, problems)
        numeric = {
            c.name: NumberCells(self._cells(c.name), c.percent)
            for c in schema.columns
            if isinstance(c, Number) and self.has(c.name)
        }
        self._values: dict[str, npt.NDArray[Any]] = {
            c.name: self._read_numbers(c, numeric) if isinstance(c, Number) else self._read_text(c)
            for c in schema.columns
        }

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        return column in self._positions

    def text(self, column: str) -> Names:
        return self._values[column]

    def numbers(self, column: str) -> Floats:
        return self._values[column]

    def numbers_for(self, kind: type[Any]) -> dict[str, Any]:
        """Return the numeric columns that have the name of a field of the dataclass `kind`."""
        numeric = {column.name for column in self.schema.columns if isinstance(column, Number)}
        return {f.name: self.numbers(f.name) for f in fields(kind) if f.name in numeric}

    def flags(self, column: str) -> Bools:
        return np.asarray(self._values[column] != "no")

    def unknown_columns(self) -> dict[int, str]:
        """Return the header's names that the schema lacks, by position."""
        known = self.schema.match(self.header)
        return {k: name for k, name in enumerate(self.header) if name and not known[k]}

    def blank(self, column: str) -> Bools:
        """Mark the rows that leave this column empty."""
        if not self.has(column):
            return np.ones(len(self), bool)
        return np.array([not cell.strip() for cell in self._cells(column)], bool)

    def ids(self, column: str, *within: npt.NDArray[Any]) -> Names:
        """Return a text column, and reject a repeat among rows that agree in all of `within`."""
        ids = self.text(column)
        first = first_rows(ids, *within)
        self.reject(
            (first != np.arange(len(ids))) & (ids != ""),
            column,
            lambda row: f"is already used in row {self.rows[first[row]]}. Rename one.",
        )
        return ids

    def marked(self, rows: Ints) -> Bools:
        """Return a mask that is true in these rows."""
        return np.isin(np.arange(len(self)), rows)

    def refer(self, column: str, target: "Table", key: str) -> Ints:
        """Return for each row the row of `target` whose `key` it names, or -1."""
        names, known = self.text(column), target.text(key)
        rows = positions_in(known, names)

        def describe(row: int) -> str:
            fix = suggestion(names[row], known.tolist(), "Add it there, or correct it here.", quote)
            return f"is not in the {target.schema.name} table. {fix}"

        if target.complete:
            self.reject((rows < 0) & (names != ""), column, describe)
        return np.where(names == "", -1, rows)

    def reject(self, faulty: Bools, column: str, why: str | Callable[[int], str]) -> None:
        """Record "<file>, row <n>: <column> '<cell>' <why>" for each marked row."""
        if not faulty.any():
            return
        cells = self._cells(column) if self.has(column) else [""] * len(self)

        def describe(row: int) -> str:
            cell = cells[row].strip()
            subject = f"{column} {quote(cell)}" if cell else column
            reason = why if isinstance(why, str) else why(row)
            place = f"{self.place}, row {self.rows[row]}"
            named = column != self._named_by and self.has(self._named_by)
            if named and (name := self._cells(self._named_by)[row].strip()):
                place += f", {self._named_by} {quote(name)}"
            return f"{place}: {subject} {reason}"

        self.problems.add_each(faulty, describe)

    def _cells(self, column: str) -> list[str]:
        return self.sheet.column(self._positions[column])

    def _read_text(self, column: Text | Choice) -> Names:
        name = column.name
        if not self.has(name):
            return np.full(len(self), column.default or "")
        # Each distinct cell is cleaned once: an order book repeats a few values very many times.
        cells = self._cells(name)
        code = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))
        words = [cell.strip() if cell.isascii() else _normalised(cell) for cell in code]
        if isinstance(column, Text) and column.padded:
            pairs = zip(words, code, strict=True)
            words = [word and word + cell[len(cell.rstrip(" ")) :] for word, cell in pairs]

        def refuse(test: Callable[[str], object], why: str) -> None:
            faulty = np.array([bool(test(word)) for word in words], bool)
            self.reject(faulty[codes], name, why)
            for number in np.flatnonzero(faulty).tolist():
                words[number] = ""

        if column.default is None:
            refuse(lambda word: not word, "is blank. Fill it in, or remove the row.")
        per_row = value_limits.COLUMN_CHARACTERS // max(len(self), 1)
        longest = min(value_limits.CELL_CHARACTERS, per_row)
        refuse(lambda word: len(word) > longest, f"is over {longest} characters long. Shorten it.")
        refuse(_CONTROL.search, "holds a line break or a control character. Remove it.")
        if isinstance(column, Choice):
            meanings = column.meanings
            why = f"is not understood. Use one of: {', '.join(meanings)}."
            refuse(lambda word: word and word.casefold() not in meanings, why)
            words = [meanings.get(word.casefold(), "") for word in words]
        return np.array([word or column.default or "" for word in words], np.str_)[codes]

    def _read_numbers(self, column: Number, numeric: dict[str, NumberCells]) -> Floats:
        name, default = column.name, np.nan if column.default is None else column.default
        if not self.has(name):
            return np.full(len(self), default, np.float64)
        cells = numeric[name].cells
        values, undecided = numeric[name].resolve(numeric.values(), self.sheet.delimiter)
        values = np.where(abs(values) >= value_limits.INFINITE, np.copysign(np.inf, values), values)
        unread = np.isnan(values)
        blank = self.blank(name) if unread.any() else unread
        if column.default is None:
            self.reject(blank, name, "is blank. Fill in a number.")
        elif column.required and column.infinite and len(self) and blank.all():
            self.problems.notice(f"{self.place}: {name} is blank in every row, so has no limit.")
        self.reject(undecided, name, lambda row: _why_ambiguous(cells[row]))
        self.reject(unread & ~blank & ~undecided, name, lambda row: _why_no_number(cells[row]))
        negative = (values < 0) & (not column.negative)
        self.reject(negative, name, "is negative. Use zero or more.")
        allowed = np.where(values > 0, column.infinite, column.minus_infinite)
        infinite = np.isinf(values) & ~negative & ~allowed
        self.reject(infinite, name, "is infinite or too large. Use a finite number.")
        return np.where(blank, default, np.where(negative | infinite, np.nan, values))


def _normalised(cell: str) -> str:
    """Normalise accents: they have two encodings that look alike, and ids must match."""
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).strip())


def _why_ambiguous(cell: str) -> str:
    small, large = sorted(read_both_ways(cell, percent=True), key=abs)
    return (
        f"could mean {large:g} or {small:g}, and no other number in the table settles it. "
        f"Write {large:g}, or add a fourth decimal: {cell.strip()}0."
    )


def _why_no_number(cell: str) -> str:
    if cell.startswith("="):
        return "is a formula with no saved value. Open the file in a spreadsheet and save it."
    return "is not a number. Write digits only, such as 1234.5, with no unit."
