"""The base class of all results, and the helpers that its subclasses share."""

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

__all__ = ["Columns", "Facts", "Result", "counted", "relative_gap", "scientific"]

Facts = list[tuple[str, object]]
"""Headline figures with their labels. A figure that is None is not shown."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a command. It is an answer only if `converged`, or else `message` says why.

    Power is in MW, money in the case's currency, and prices are per MWh. A figure that the run does
    not have is None, and such a table is empty.
    """

    case: str
    status: Status | Literal["undeclared"]
    method: str
    rounds: int
    seconds: float
    message: str
    notices: tuple[str, ...]
    settings: Mapping[str, object] = field(repr=False)
    bytes_exchanged: int
    """Size of all requests to the operators, and of their replies."""
    solve_seconds: float = 0.0
    """Time from the first round to the last. `seconds` also counts reading and set-up."""
    critical_path_seconds: float = 0.0
    """Estimate of `solve_seconds` with one core for each agent. Local runtime only."""
    folder: Path | None = None
    _partitioned: bool = field(default=False, repr=False)
    _tables: Mapping[str, Columns] = field(repr=False)

    _command: ClassVar[str]
    _title: ClassVar[str]
    _summary: ClassVar[tuple[str, ...]] = ()
    """Names of the tables that the terminal shows."""
    _terminal_rows: ClassVar[int] = 30
    _private: ClassVar[tuple[str, ...]] = ()
    """JSON keys that are left out for a partitioned case."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """Every table by name, as it is written to a run folder."""
        return {name: self._frame(name) for name in self._tables}

    @property
    def history(self) -> "DataFrame":
        """The method's residuals, gaps and other measures of progress, by round."""
        return self._frame("history", "round")

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `--json` prints."""
        values = self._pick("status", "method", "rounds", "seconds") | self._answer()
        values |= self._pick("case", "message", "notices", "bytes_exchanged")
        values |= self._pick("solve_seconds", "critical_path_seconds")
        plain: dict[str, Any] = _json_safe(values)
        return {k: v for k, v in plain.items() if not (self._partitioned and k in self._private)}

    def _answer(self) -> dict[str, object]:
        """Return the JSON entries that this kind of result adds."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        """Return the headline figures of the terminal's summary and of the HTML report."""
        raise NotImplementedError

    def _shown(self) -> tuple[str, ...]:
        return self._summary

    def _outcome(self) -> str:
        rounds = counted(self.rounds, "round")
        if self.converged:
            return f"converged in {rounds}" if self.rounds else "solved"
        after = f" after {rounds}" if self.rounds else ""
        return f"no answer ({self.status.replace('_', ' ')}){after}"

    def _pick(self, *names: str) -> dict[str, object]:
        return {name: getattr(self, name) for name in names}

    def _frame(self, name: str, *index: str) -> "DataFrame":
        """Return a table indexed by the columns `index`, or an empty frame if it is absent."""
        from pandas import DataFrame

        frame = DataFrame(dict(self._tables.get(name, {})))
        return frame.set_index(list(index)) if index and name in self._tables else frame

    def _by_period(self, name: str, *index: str) -> "DataFrame":
        """Return a table whose index starts with the period, if it has that column."""
        if "period" in self._tables.get(name, {}):
            return self._frame(name, "period", *index)
        return self._frame(name, *index)

    def _by(self, name: str, key: str, value: str) -> dict[str, object]:
        """Map a table's column `key` to its column `value`. An absent table gives {}."""
        table = self._tables.get(name, {})
        keys, values = (_json_safe(table.get(column, [])) for column in (key, value))
        return dict(zip(keys, values, strict=False))

    def _records(self, name: str) -> list[dict[str, object]]:
        table = self._tables.get(name, {})
        return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def relative_gap(value: float | None, reference: float | None) -> float | None:
    """Return (value - reference) / |reference|, or the plain difference if the reference is 0."""
    if value is None or reference is None:
        return None
    return (value - reference) / (abs(reference) or 1.0)


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def scientific(value: float | None) -> str | None:
    return None if value is None else f"{value + 0.0:.1e}"


def _json_safe(value: Any) -> Any:
    """Convert a value to the types of JSON. NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return value
