"""Declare the columns of a table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from tieline_agents.files.tables import value_limits
from tieline_agents.files.tables.spelling import by_whole_number, plain, without_decimals

_YES_OR_NO = dict.fromkeys(["1", "1.0", "true", "yes", "y", "on"], "yes")
_YES_OR_NO |= dict.fromkeys(["0", "0.0", "false", "no", "n", "off"], "no")


@dataclass(frozen=True)
class Text:
    """A column of ids or names, kept as typed apart from surrounding spaces."""

    name: str
    required: bool = True
    """True if the header must have this column."""
    default: str | None = None
    """The value of a blank cell or an absent column. None makes a blank cell a fault."""
    padded: bool = False
    """True if trailing spaces are part of the value, as in the ids of UCTE-DEF and PSS/E."""


@dataclass(frozen=True)
class Number:
    """A column of numbers. `negative`, `infinite` and `minus_infinite` allow such values."""

    name: str
    required: bool = True
    default: float | None = None
    negative: bool = True
    infinite: bool = False
    minus_infinite: bool = False
    percent: bool = False
    """True if 30% may stand for 0.3."""


@dataclass(frozen=True)
class Choice:
    """A column that takes one of a few words, in any case. `Table.text` gives the meanings."""

    name: str
    meanings: Mapping[str, str]
    """The meaning of each accepted word, which is in lower case."""
    required: bool = True
    default: str | None = None


@dataclass(frozen=True)
class Flag(Choice):
    """A column of yes or no, and yes unless stated. `Table.flags` gives the values."""

    meanings: Mapping[str, str] = field(default_factory=_YES_OR_NO.copy)
    required: bool = False
    default: str | None = "yes"


Column = Text | Number | Choice
ID_COLUMNS = ("bus", "from_bus", "to_bus", "line", "tie", "generator", "load")


@dataclass(frozen=True)
class Schema:
    name: str
    """The name of the file without its suffix, or of the sheet."""
    columns: tuple[Column, ...]
    header_optional: bool = False
    """True if a file without a header is read as having the columns in this order."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def required(self) -> list[str]:
        return [column.name for column in self.columns if column.required]

    def match(self, header: Sequence[str]) -> list[str | None]:
        """Return the column that each header cell names, or None."""
        cells = [cell.strip()[: value_limits.CELL_CHARACTERS + 1] for cell in header]
        names = [self._spellings.get(cell) or self._spellings.get(plain(cell)) for cell in cells]
        # A column that is named after an id may be headed 1.0 for 1, unless another is headed 1.
        taken = set(names)
        numbered = (self._numbered.get(without_decimals(cell)) for cell in cells)
        return [
            name or (None if other in taken else other)
            for name, other in zip(names, numbered, strict=True)
        ]

    def with_padded_ids(self) -> "Schema":
        """Return the schema in which the ids of a grid's elements keep their trailing spaces."""
        columns = (
            replace(c, padded=True) if isinstance(c, Text) and c.name in ID_COLUMNS else c
            for c in self.columns
        )
        return replace(self, columns=tuple(columns))

    def fit(self, header: Sequence[str]) -> int:
        """Count the columns that a would-be header names."""
        return len(set(self.match(header)) - {None})

    @cached_property
    def _numbered(self) -> dict[str, str]:
        return by_whole_number(self.names)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        # Columns named after the user's ids may differ only by case, and then must match exactly.
        uses = Counter(plain(name) for name in self.names)
        loose = {plain(name): name for name in self.names if plain(name) and uses[plain(name)] == 1}
        return loose | {name: name for name in self.names}
