"""A table as a frozen dataclass of equally long arrays."""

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
