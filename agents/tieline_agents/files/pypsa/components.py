"""One kind of PyPSA component at one snapshot, with PyPSA's defaults filled in."""

from functools import cached_property

import numpy as np

from tieline_agents.files.pypsa.attributes import CURVE, KINDS, VARYING, Default, generic
from tieline_agents.files.pypsa.files import Tables, cells
from tieline_agents.files.pypsa.snapshots import Snapshot
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.ids import positions_in, repeated
from tieline_agents.files.tables.numbers import NumberCells
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_TRUE, _FALSE = ("true", "1", "1.0", "1,0", "yes"), ("false", "0", "0.0", "0,0", "no")
_BLANK = ("", "nan")


class Component:
    """The rows that are in service. An attribute is its time series' value, if it has one.

    Only the attributes that `KINDS` lists can be read, so that the two cannot drift apart.
    """

    def __init__(self, tables: Tables, name: str, snapshot: Snapshot, problems: Problems) -> None:
        self.name, self.tables, self.problems = name, tables, problems
        self.defaults = KINDS[name].defaults()
        self.sheet = tables.sheet(name)
        self._position = snapshot.position
        self._numbers: dict[str, Floats] = {}
        self._read_series: dict[str, Sheet] = {}
        self._all = np.array(cells(self.sheet, "name"), np.str_)
        self._rows = np.arange(len(self._all))
        if repeated(self._all).any() and any(cells(self.sheet, "scenario")):
            raise InputError(
                f"{tables.place(name)} has rows for several scenarios, and a stochastic network "
                "cannot be read. Export one of them: `n.get_scenario(name)`."
            )
        if "active" in self.defaults:
            self.keep(self.flags("active"))
        if snapshot.period is not None and "lifetime" in self.defaults:
            built, life = self.numbers("build_year"), self.numbers("lifetime", infinite=True)
            self.keep((built <= snapshot.period) & (snapshot.period < built + life))
        unclear = repeated(self.ids) | (self.ids == "")
        if name != "network":  # Nothing refers to the network by its name.
            self.reject(unclear, "is blank, or listed twice. Give it its own name.")

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def ids(self) -> Names:
        return self._all[self._rows]

    @cached_property
    def attributes(self) -> list[str]:
        """Those that are given, in a column or in a table of their own."""
        spelling = {plain(name): name for name in self.defaults}
        columns = [spelling.get(plain(cell), cell.strip()) for cell in self.sheet.header]
        prefix = f"{self.name}-"
        own = [name.removeprefix(prefix) for name in self.tables.names if name.startswith(prefix)]
        return list(dict.fromkeys(columns + own))

    def keep(self, rows: Bools) -> None:
        """Take the other rows out of service."""
        self._rows = self._rows[rows]
        self._numbers = {name: values[rows] for name, values in self._numbers.items()}

    def text(self, attribute: str) -> Names:
        given = np.array(cells(self.sheet, attribute), np.str_)[self._rows]
        default = self._default(attribute)
        return np.where(given == "", default, given) if isinstance(default, str) else given

    def flags(self, attribute: str) -> Bools:
        words = np.strings.lower(self.text(attribute))
        unclear = ~np.isin(words, [*_TRUE, *_FALSE, *_BLANK])
        self.reject(unclear, f"has neither True nor False for {attribute}. Write one of these.")
        return ~np.isin(words, _FALSE) if self._default(attribute) else np.isin(words, _TRUE)

    def numbers(self, attribute: str, *, infinite: bool = False) -> Floats:
        """`infinite` allows such values."""
        if attribute not in self._numbers:
            values = self._read_numbers(attribute)
            if not infinite:
                self.reject(np.isinf(values), f"has an infinite {attribute}. Correct it.")
                values = np.where(np.isinf(values), float(self._default(attribute)), values)
            self._numbers[attribute] = values
        return self._numbers[attribute]

    def varies(self, attribute: str) -> Bools:
        """The rows that have a time series of it."""
        series = self._series(attribute)
        return np.isin(self.ids, [name.strip() for name in series.header[1:]] if series else [])

    def differs(self, attribute: str) -> Bools:
        """The rows in which an attribute is not at PyPSA's default."""
        default = self._default(attribute)
        if attribute.endswith(CURVE):
            return np.isin(self.ids, self.tables.sheet(f"{self.name}-{attribute}").header[1:])
        if isinstance(default, bool):
            return np.asarray(self.flags(attribute) != default)
        if isinstance(default, str):
            return ~np.isin(self.text(attribute), [default, "nan"])
        values = self.numbers(attribute, infinite=True)
        return np.isfinite(values) if np.isnan(default) else np.asarray(values != default)

    def positions(self, attribute: str, buses: "Component") -> Ints:
        """Of the buses that an attribute names."""
        found = positions_in(buses.ids, self.text(attribute))
        place = self.tables.place(buses.name)
        self.reject(found < 0, f"has a {attribute} that is not in {place}. Correct it.")
        return found

    def reject(self, faulty: Bools, why: str) -> None:
        rows, ids = self.sheet.rows[self._rows], self.ids
        self.problems.add_each(
            faulty, lambda k: f"{self.tables.place(self.name, rows[k])}: {quote(ids[k])} {why}"
        )

    def mention(self, rows: Bools, treatment: str, remark: str = "") -> None:
        """Name these rows in a notice, if there are any."""
        if rows.any():
            self.problems.notice(f"{treatment}: {self.name} {listed(self.ids[rows])}{remark}.")

    def mention_strangers(self, sheet: Sheet) -> None:
        """Name the columns of a series or of curves that belong to no row."""
        if strangers := {name.strip() for name in sheet.header[1:]} - {"", *self._all.tolist()}:
            self.problems.notice(
                f"{sheet.place}: ignored {listed(sorted(strangers))}, not in "
                f"{self.tables.place(self.name)}."
            )

    def _default(self, attribute: str) -> Default:
        return self.defaults[generic(self.name, attribute)]

    def _read_numbers(self, attribute: str) -> Floats:
        default = float(self._default(attribute))
        values = self._parsed(self.text(attribute).tolist(), self.sheet, attribute)
        if (series := self._series(attribute)) is not None:
            row = dict(zip(map(str.strip, series.header[1:]), series.cells[1:], strict=False))
            texts = [row.get(name, "").strip() for name in self.ids.tolist()]
            varying = self._parsed(texts, series, attribute)
            gaps = self.varies(attribute) & np.isnan(varying)
            values = np.where(np.isnan(varying), values, varying)
            # To PyPSA a gap is no set point or limit at all, whatever the static value.
            if np.isnan(default) or attribute == "p_set":
                values = np.where(gaps, np.nan, values)
            if not np.isnan(default):
                taken = "zero" if attribute == "p_set" else "the static value"
                self.mention(gaps, f"The series of {attribute} has a gap, taken as {taken}")
        return np.where(np.isnan(values), default, values)

    def _series(self, attribute: str) -> Sheet | None:
        name = f"{self.name}-{attribute}"
        if generic(self.name, attribute) not in VARYING or name not in self.tables.names:
            return None
        if name not in self._read_series:
            self._read_series[name] = self.tables.series(name, self._all.tolist(), self._position)
            self.mention_strangers(self._read_series[name])
        return self._read_series[name]

    def _parsed(self, texts: list[str], sheet: Sheet, attribute: str) -> Floats:
        values, unclear = parse_numbers(texts, sheet)
        self.reject(unclear, f"has a {attribute} that is not one clear number. Correct it.")
        return values


def parse_numbers(texts: list[str], sheet: Sheet) -> tuple[Floats, Bools]:
    """The values, NaN for a blank, and the cells that are neither blank nor a number."""
    values = NumberCells(texts, percent=False).resolve([], sheet.delimiter)[0]
    given = np.array([text.lower() not in _BLANK for text in texts], np.bool_)
    return values, np.isnan(values) & given
