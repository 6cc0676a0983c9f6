"""Read numbers with a decimal point or a decimal comma, and with or without grouped thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline_agents.files.tables import value_limits
from tieline_agents.files.tables.sheet import StoredNumber
from tieline_protocol.arrays import Bools, Floats

_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u221e": "inf"}
    | dict.fromkeys("\xa0\u202f\u2009'\u2019", " ")
    # The full-width forms that East Asian keyboards type.
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?: \d{{3}})+"
    indian = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:\d+|{western}|{indian})(?:[{decimal}]\d*)?"
    scientific = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{scientific}|{digits}|inf|infinity)", re.ASCII)


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")


def read_both_ways(cell: str, *, percent: bool = False) -> tuple[float, float]:
    """Read a cell with a decimal point, and with a decimal comma. Either is NaN if it fails."""
    if len(cell) > value_limits.CELL_CHARACTERS:
        return math.nan, math.nan
    text = cell.translate(_TYPOGRAPHY).strip().lower()
    scale = 1
    if percent and text.endswith("%"):
        text, scale = text[:-1].rstrip(), 100
    bare = text.replace(" ", "")
    point = float(bare.replace(",", "")) if _POINT.fullmatch(text) else math.nan
    comma = float(bare.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(text) else math.nan
    return point / scale, comma / scale


def _parse_floats(cells: list[str]) -> Floats | None:
    joined = "".join(cells)
    if "_" in joined or not joined.isascii():
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


@dataclass
class NumberCells:
    """One column of numbers, read both ways until its decimal mark is known."""

    cells: list[str]
    percent: bool

    @cached_property
    def plain(self) -> Floats | None:
        """The values if all are in Python's own notation, which is by far the fastest to read."""
        return _parse_floats(self.cells)

    def _unambiguous(self) -> Floats | None:
        """Return the values if the column shows its one decimal mark, and groups no thousands."""
        cells, values, mark = self.cells, self.plain, "."
        if values is None:
            if "." in (joined := "\n".join(cells)):
                return None
            values, mark = _parse_floats(joined.replace(",", ".").split("\n")), ","
            if values is None or len(values) != len(cells):
                return None
        typed = [cell for cell in cells if mark in cell and type(cell) is not StoredNumber]
        one_way = (sum(map(math.isnan, read_both_ways(cell))) == 1 for cell in typed)
        return values if not typed or any(one_way) else None

    @cached_property
    def both_ways(self) -> tuple[Floats, Floats]:
        known = {cell: read_both_ways(cell, percent=self.percent) for cell in set(self.cells)}
        pairs = [(float(c),) * 2 if type(c) is StoredNumber else known[c] for c in self.cells]
        values = np.array(pairs, np.float64).reshape(-1, 2)
        return values[:, 0], values[:, 1]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks of the cells that can be read in only one way."""
        point, comma = map(np.isnan, self.both_ways)
        return {mark for mark, only in ((".", comma & ~point), (",", point & ~comma)) if only.any()}

    def resolve(
        self, columns: Iterable["NumberCells"], delimiter: str | None
    ) -> tuple[Floats, Bools]:
        """Return the values, and the cells that neither the column nor its table disambiguates."""
        undecided = np.zeros(len(self.cells), bool)
        if delimiter == "," and self.plain is not None:
            return self.plain, undecided
        if (values := self._unambiguous()) is not None:
            return values, undecided
        point, comma = self.both_ways
        values = np.where(np.isnan(point), comma, point)
        ambiguous = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
        if not ambiguous.any():
            return values, undecided
        marks = self.marks or set().union(*(column.marks for column in columns))
        if marks == {","}:
            return np.where(ambiguous, comma, values), undecided
        if marks != {"."}:
            undecided = ambiguous
            # Only semicolons hint at a locale that groups thousands with points.
            if not marks and delimiter != ";":
                undecided = ambiguous & np.array(["," in cell for cell in self.cells])
        return np.where(undecided, np.nan, values), undecided
