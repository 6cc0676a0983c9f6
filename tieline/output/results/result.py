"""What every result has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop.outcome import Status

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Columns", "Facts", "Result", "ratio", "relative_gap"]

Facts = list[tuple[str, object]]
"""Labelled figures. Those that are None are not shown."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Only a result whose status is `converged` is an answer. Otherwise `message` says why not."""

    case: str
    status: Status | Literal["undeclared"]
    method: str
    rounds: int
    seconds: float
    message: str
    notices: tuple[str, ...]
    settings: Mapping[str, object] = field(repr=False)
    bytes_exchanged: int
    solve_seconds: float = 0.0
    """From the first round to the last, without reading and set-up."""
    critical_path_seconds: float = 0.0
    """With the local runtime: `solve_seconds`, had each agent had a core of its own."""
    folder: Path | None = None
    _partitioned: bool = field(default=False, repr=False)
    _tables: Mapping[str, Columns] = field(repr=False)

    _command: ClassVar[str]
    _title: ClassVar[str]
    _summary: ClassVar[tuple[str, ...]] = ()
    """The tables that the terminal shows."""
    _terminal_rows: ClassVar[int] = 30
    _private: ClassVar[tuple[str, ...]] = ()
    """The JSON keys that a partitioned case does not have."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """Every table, as it is written to a run folder."""
        return {name: self._frame(name) for name in self._tables}

    @property
    def history(self) -> "DataFrame":
        """The figures that the method watched, by round."""
        return self._frame("history", "round")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        shared = ("status", "method", "rounds", "seconds")
        rest = (
            "case",
            "message",
            "notices",
            "bytes_exchanged",
            "solve_seconds",
            "critical_path_seconds",
        )
        plain: dict[str, Any] = _plain(self._pick(*shared) | self._answer() | self._pick(*rest))
        return {k: v for k, v in plain.items() if not (self._partitioned and k in self._private)}

    def _answer(self) -> dict[str, object]:
        """The JSON keys that this kind of result adds."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        """The figures at the head of the terminal's summary and of the page."""
        raise NotImplementedError

    def _shown(self) -> tuple[str, ...]:
        return self._summary

    def _outcome(self) -> str:
        rounds = f"{self.rounds:,} round{'s' * (self.rounds != 1)}"
        if self.converged:
            return f"converged in {rounds}" if self.rounds else "solved"
        after = f" after {rounds}" if self.rounds else ""
        return f"no answer ({self.status.replace('_', ' ')}){after}"

    def _pick(self, *names: str) -> dict[str, object]:
        return {name: getattr(self, name) for name in names}

    def _frame(self, name: str, *index: str) -> "DataFrame":
        """Empty if the run has no such table."""
        from pandas import DataFrame

        frame = DataFrame(dict(self._tables.get(name, {})))
        return frame.set_index(list(index)) if index and name in self._tables else frame

    def _by(self, name: str, key: str, value: str) -> dict[str, object]:
        """One column of a table, by another. Empty if the run has no such table."""
        table = self._tables.get(name, {})
        keys, values = (_plain(table.get(column, [])) for column in (key, value))
        return dict(zip(keys, values, strict=False))

    def _records(self, name: str) -> list[dict[str, object]]:
        table = self._tables.get(name, {})
        return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def relative_gap(value: float | None, reference: float | None) -> float | None:
    """From a reference of exactly zero, it is the difference itself."""
    if value is None or reference is None:
        return None
    return (value - reference) / (abs(reference) or 1.0)


def ratio(value: float | None) -> str | None:
    return None if value is None else f"{value + 0.0:.1e}"


def _plain(value: Any) -> Any:
    """As JSON can hold it: what is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
