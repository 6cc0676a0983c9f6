"""Read one kind of PyPSA component at the chosen snapshots, with PyPSA's defaults filled in."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from tieline_agents.files.pypsa.attributes import CURVE, VARYING, Default, Kind, generic_name
from tieline_agents.files.pypsa.pypsa_files import Tables, TimeSeries, cells, parse_numbers
from tieline_agents.files.pypsa.snapshots import Snapshots
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.ids import positions_in, repeated
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.errors import InputError, listed

_TRUE, _FALSE = ("true", "1", "1.0", "1,0", "yes"), ("false", "0", "0.0", "0,0", "no")
_BLANK = ("", "nan")


class Component:
    """The rows of a component's table that are in service.

    Only the attributes that its `Kind` lists can be read, so that the two cannot drift apart.
    """

    def __init__(
        self, tables: Tables, name: str, kind: Kind, snapshots: Snapshots, problems: Problems
    ) -> None:
        self.name, self.kind, self.snapshots = name, kind, snapshots
        self.tables, self.problems = tables, problems
        self.defaults = kind.defaults()
        self.sheet = tables.sheet(name)
        self._numbers: dict[str, Floats] = {}
        self._read_series: dict[str, TimeSeries] = {}
        self._all_ids = np.array(cells(self.sheet, "name"), np.str_)
        self._rows = np.arange(len(self._all_ids))
        if repeated(self._all_ids).any() and any(cells(self.sheet, "scenario")):
            raise InputError(
                f"{tables.place(name)} has rows for several scenarios, and a stochastic network "
                "cannot be read. Export one of them: `n.get_scenario(name)`."
            )
        if "active" in self.defaults:
            self.keep(self.flags("active"))
        if (year := snapshots.investment_period) is not None and "lifetime" in self.defaults:
            built, life = self.numbers("build_year"), self.numbers("lifetime", infinite=True)
            self.keep((built <= year) & (year < built + life))
        unclear = repeated(self.ids) | (self.ids == "")
        if name != "network":  # Nothing refers to the network by its name.
            self.reject(unclear, "is blank, or listed twice. Give it its own name.")

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def ids(self) -> Names:
        return self._all_ids[self._rows]

    @cached_property
    def attributes(self) -> list[str]:
        """The attributes that the file gives, in a column or in a table of their own."""
        spelling = {plain(name): name for name in self.defaults}
        columns = [spelling.get(plain(cell), cell.strip()) for cell in self.sheet.header]
        prefix = f"{self.name}-"
        series = [n.removeprefix(prefix) for n in self.tables.names if n.startswith(prefix)]
        return list(dict.fromkeys(columns + series))

    def keep(self, rows: Bools) -> None:
        """Take the other rows out of service."""
        self._rows = self._rows[rows]
        self._numbers = {name: values[:, rows] for name, values in self._numbers.items()}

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
        """Return an attribute that has no time series. `infinite` allows infinite values."""
        (values,) = self.by_snapshot(attribute, infinite=infinite)
        return np.asarray(values)

    def by_snapshot(self, attribute: str, *, infinite: bool = False) -> Floats:
        """Return an attribute with a row per snapshot, or a single row if it has no series."""
        if attribute not in self._numbers:
            values = self._read_numbers(attribute)
            if not infinite and (faulty := np.isinf(values)).any():
                self.reject(faulty, f"has an infinite {attribute}. Correct it.")
                values = np.where(faulty, float(self._default(attribute)), values)
            self._numbers[attribute] = values
        return self._numbers[attribute]

    def varies(self, attribute: str) -> Bools:
        """Mark the rows that have a time series of the attribute."""
        series = self._series(attribute)
        return np.isin(self.ids, series.owners if series else [])

    def differs(self, attribute: str) -> Bools:
        """Mark the rows in which an attribute is not at PyPSA's default."""
        default = self._default(attribute)
        if attribute.endswith(CURVE):
            return np.isin(self.ids, self.tables.sheet(f"{self.name}-{attribute}").header[1:])
        if isinstance(default, bool):
            return np.asarray(self.flags(attribute) != default)
        if isinstance(default, str):
            return ~np.isin(self.text(attribute), [default, "nan"])
        values = self.by_snapshot(attribute, infinite=True)
        return _in_any_snapshot(np.isfinite(values) if np.isnan(default) else values != default)

    def positions(self, attribute: str, buses: "Component") -> Ints:
        """Return the row in `buses` of the bus that each row names in the attribute."""
        rows = positions_in(buses.ids, self.text(attribute))
        place = self.tables.place(buses.name)
        self.reject(rows < 0, f"has a {attribute} that is not in {place}. Correct it.")
        return rows

    def reject(self, faulty: Bools, why: str) -> None:
        """Record a fault per marked row. If only some snapshots are marked, name the first."""
        rows, ids, periods = self.sheet.rows[self._rows], self.ids, self.snapshots.periods

        def describe(k: int) -> str:
            subject, when = quote(ids[k]), np.atleast_2d(faulty)[:, k]
            if periods is not None and not when.all():
                subject += f" in snapshot {periods.ids[when][0]}"
            return f"{self.tables.place(self.name, rows[k])}: {subject} {why}"

        self.problems.add_each(_in_any_snapshot(faulty), describe)

    def mention(self, rows: Bools, treatment: str, remark: str = "") -> None:
        """List in a notice the rows that are marked in any snapshot, if there are any."""
        if rows.any():
            named = listed(self.ids[_in_any_snapshot(rows)])
            self.problems.notice(f"{treatment}: {self.name} {named}{remark}.")

    def mention_unknown_columns(self, place: str, owners: Iterable[str]) -> None:
        """List in a notice the columns of a series or of curves that belong to no row."""
        if unknown := {name.strip() for name in owners} - {"", *self._all_ids.tolist()}:
            self.problems.notice(
                f"{place}: ignored {listed(sorted(unknown))}, not in "
                f"{self.tables.place(self.name)}."
            )

    def _default(self, attribute: str) -> Default:
        return self.defaults[generic_name(self.name, attribute)]

    def _read_numbers(self, attribute: str) -> Floats:
        default = float(self._default(attribute))
        article = "an" if attribute[0] in "aeiou" else "a"
        no_number = f"has {article} {attribute} that is not one clear number. Correct it."
        static, unclear = parse_numbers(self.text(attribute).tolist(), self.sheet)
        self.reject(unclear, no_number)
        static = np.where(np.isnan(static), default, static)
        series = self._series(attribute)
        if series is None or not (has_series := self.varies(attribute)).any():
            return static[np.newaxis]
        column_of = {owner: column for column, owner in enumerate(series.owners)}
        columns = [column_of.get(name, 0) for name in self.ids.tolist()]
        self.reject(series.unclear[:, columns] & has_series, no_number)
        values = np.where(has_series, series.values[:, columns], static)
        gaps = np.isnan(values)
        # To PyPSA a gap is no set point or limit at all, whatever the static value.
        if np.isnan(default):
            return values
        taken = "zero" if attribute == "p_set" else "the static value"
        self.mention(gaps, f"The series of {attribute} has a gap, taken as {taken}")
        return np.where(gaps, default if attribute == "p_set" else static, values)

    def _series(self, attribute: str) -> TimeSeries | None:
        name = f"{self.name}-{attribute}"
        varying = generic_name(self.name, attribute) in VARYING and not self.name.endswith("_types")
        if not varying or name not in self.tables.names:
            return None
        if name not in self._read_series:
            rows, all_rows = self.snapshots.rows, self.snapshots.periods is not None
            series = self.tables.series(name, self._all_ids.tolist(), rows, all_rows=all_rows)
            self.mention_unknown_columns(series.place, series.owners)
            self._read_series[name] = series
        return self._read_series[name]


def _in_any_snapshot(marked: Bools) -> Bools:
    return np.asarray(np.atleast_2d(marked).any(axis=0))
