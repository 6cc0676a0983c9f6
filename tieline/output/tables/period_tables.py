"""Join tables that come in parts: from each period, or from each operator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tieline_agents.data.schedule_tables import Columns, stack_periods
from tieline_protocol.periods import PeriodList

_BY_PERIOD = ("cost", "load", "generation", "storage_output", "lowest_price", "highest_price")
"""Figures that become columns of the table `periods`."""
_LARGEST = ("max_overload_mw", "imbalance_mw", "ambiguous")
"""Figures of which a run reports the worst over its periods."""
_SUMMED = ("total_cost", "checked_cost")
"""Figures that are per hour in each period, and are summed with the periods' weights."""


def period_tables(
    periods: PeriodList, parts: Sequence[tuple[Mapping[str, Columns], Mapping[str, Any]]]
) -> tuple[dict[str, Columns], dict[str, Any]]:
    """Return the run's tables and figures. `parts` has that pair for each period."""

    def column(name: str) -> list[Any]:
        return [figures[name] for _, figures in parts]

    known = {name for name in parts[0][1] if all(name in figures for _, figures in parts)}
    summary: dict[str, Any] = {"period": periods.names, "hours": periods.hours}
    if (periods.weights != periods.hours).any():
        summary["weight"] = periods.weights
    summary |= {name: np.array(column(name)) for name in _BY_PERIOD if name in known}
    values = {name: max(column(name)) for name in _LARGEST if name in known}
    values |= {name: float(periods.weights @ column(name)) for name in _SUMMED if name in known}
    return {"periods": summary, **stack_periods(periods.names, [part[0] for part in parts])}, values


def concatenated(parts: list[dict[str, Columns]]) -> dict[str, Columns]:
    """Stack the tables of the same name, one part below the other.

    A column that only some parts have, such as the orders' `price_end`, is NaN in the others.
    """
    names = dict.fromkeys(name for part in parts for name in part)
    grouped = {name: [part[name] for part in parts if name in part] for name in names}
    return {
        name: {
            key: np.concatenate([_column(table, key) for table in tables])
            for key in max(tables, key=len)
        }
        for name, tables in grouped.items()
    }


def _column(table: Columns, key: str) -> Any:
    return table[key] if key in table else np.full(np.shape(next(iter(table.values()))), np.nan)
