"""The cells of one table, before they have types."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from tieline_agents.files.tables import value_limits
from tieline_protocol.arrays import Bools, Ints
from tieline_protocol.errors import InputError


class StoredNumber(str):
    """A workbook cell that holds a number, so that its decimal point is in no doubt."""


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The non-empty rows below the header. They share one flat list, as widths may differ."""

    place: str
    """The file, or the workbook and sheet, as messages name it."""
    header: Sequence[str]
    header_row: int
    delimiter: str | None
    """The delimiter of a CSV file, and None in a workbook."""
    cells: list[str]
    widths: Ints
    rows: Ints
    """The row numbers that an editor shows."""

    @classmethod
    def from_rows(
        cls,
        place: str,
        header: Sequence[str],
        header_row: int,
        delimiter: str | None,
        body: Iterable[tuple[int, list[str]]],
    ) -> Self:
        cells: list[str] = []
        widths, rows = [], []
        for number, row in body:
            if "".join(row).strip():
                cells += row
                widths.append(len(row))
                rows.append(number)
                check_extent(place, len(rows), len(cells))
        return cls(
            place=place,
            header=header,
            header_row=header_row,
            delimiter=delimiter,
            cells=cells,
            widths=np.array(widths, np.int64),
            rows=np.array(rows, np.int64),
        )

    @cached_property
    def starts(self) -> Ints:
        """The position in `cells` at which each row begins."""
        return np.cumsum(self.widths) - self.widths

    def take(self, kept: Bools) -> Self:
        cells = list(compress(self.cells, np.repeat(kept, self.widths).tolist()))
        return replace(self, cells=cells, widths=self.widths[kept], rows=self.rows[kept])

    def column(self, position: int) -> list[str]:
        """Return the cells at one position, blank where a row ends before it."""
        if len(self.widths) and position < self.widths.min() == self.widths.max():
            return self.cells[position :: self.widths[0]]
        spans = zip(self.starts.tolist(), self.widths.tolist(), strict=True)
        return [self.cells[start + position] if position < width else "" for start, width in spans]

    def has_values(self, position: int) -> bool:
        return any(map(str.strip, self.column(position)))


def check_extent(place: str, rows: int, cells: int) -> None:
    if rows > value_limits.ROWS or cells > value_limits.CELLS:
        raise InputError(
            f"{place}: exceeds the limit of {value_limits.ROWS:,} rows or "
            f"{value_limits.CELLS:,} cells. Split the case into smaller ones."
        )
