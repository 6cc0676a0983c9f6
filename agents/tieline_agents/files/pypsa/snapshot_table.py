"""Hold one of a grid's tables while it is read, with the columns that may differ by snapshot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from tieline_agents.data.grid import Series
from tieline_agents.data.rows import Rows
from tieline_protocol.arrays import Bools, Floats, Ints

_Table = TypeVar("_Table", bound=Rows)


@dataclass(frozen=True)
class SnapshotTable(Generic[_Table]):
    rows: _Table
    """The table in the first snapshot."""
    varying: Mapping[str, Floats]
    """Values by column name, with a row for every snapshot or a single row that holds in all."""

    @classmethod
    def of(cls, kind: type[_Table], **columns: Any) -> Self:
        """Build a table of type `kind`. Columns with two dimensions are the varying ones."""
        varying = {name: values for name, values in columns.items() if values.ndim == 2}
        return cls(kind(**columns | _first(varying)), varying)

    def with_columns(self, **columns: Any) -> Self:
        varying = {name: values for name, values in columns.items() if values.ndim == 2}
        kept = {name: values for name, values in self.varying.items() if name not in columns}
        return type(self)(replace(self.rows, **columns | _first(varying)), kept | varying)

    def column(self, name: str) -> Floats:
        return self.varying.get(name, getattr(self.rows, name)[np.newaxis])

    def take(self, rows: Ints | Bools) -> Self:
        varying = {name: values[:, rows] for name, values in self.varying.items()}
        return type(self)(self.rows.take(rows), varying)

    def join(self, other: Self) -> Self:
        varying = {}
        for name in {**self.varying, **other.varying}:
            parts = self.column(name), other.column(name)
            count = max(map(len, parts))
            varying[name] = np.hstack([np.broadcast_to(p, (count, p.shape[1])) for p in parts])
        return type(self)(self.rows.join(other.rows), varying)

    def series(self, table: str) -> dict[str, Series]:
        """Return series for the rows whose values do vary, under the grid's name `table`."""
        series = {}
        for name, values in self.varying.items():
            if len(rows := np.flatnonzero((values != values[0]).any(axis=0))):
                series[f"{table}.{name}"] = Series(rows, values[:, rows])
        return series


def _first(varying: Mapping[str, Floats]) -> dict[str, Floats]:
    # A copy, since a view would keep all the snapshots in memory.
    return {name: values[0].copy() for name, values in varying.items()}
