"""Tables as frozen dataclasses of equally long arrays, which refer to each other by position."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from tieline_protocol.arrays import Bools, Floats, Ints, Names

_DTYPES = {Names: np.str_, Ints: np.int64, Floats: np.float64, Bools: np.bool_}


def optional(neutral: float | bool | str) -> Any:
    """Declare a column that a constructor may leave out, and that then holds `neutral`."""
    return field(default=None, metadata={"neutral": neutral})


@dataclass(frozen=True)
class Rows:
    def __post_init__(self) -> None:
        for column in fields(self):
            if getattr(self, column.name) is None:
                neutral = np.full(len(self), column.metadata["neutral"])
                object.__setattr__(self, column.name, neutral)

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    @classmethod
    def empty(cls) -> Self:
        return cls(**{f.name: np.empty(0, _DTYPES[f.type]) for f in fields(cls)})  # type: ignore[index]

    def take(self, rows: Ints | Bools) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def join(self, *others: Self) -> Self:
        names, tables = [f.name for f in fields(self)], (self, *others)
        return replace(self, **{n: np.concatenate([getattr(t, n) for t in tables]) for n in names})


def in_range(positions: Ints, count: int) -> bool:
    """Tell whether `positions` is a vector of valid rows of a table with `count` rows."""
    return positions.ndim == 1 and bool(((positions >= 0) & (positions < count)).all())


def number_names(names: Names, known: list[str]) -> Ints:
    """Return each name's position in `known`, to which new names are appended in order."""
    # Long tables repeat a name over many rows, so only the first of each run is looked up.
    starts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]][: len(names)])
    runs = names[starts].tolist()
    rank = {name: row for row, name in enumerate(dict.fromkeys([*known, *runs]))}
    known[:] = rank
    codes = np.fromiter(map(rank.__getitem__, runs), np.int64, len(runs))
    return np.repeat(codes, np.diff(np.r_[starts, len(names)]))
