"""A grid over its periods. One that has no periods table has a single period of one hour."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid, Periods
from tieline_protocol.arrays import Bools, Floats

RAMP_COLUMNS = ("ramp_up", "ramp_down")
RAMPED_TABLES = ("generators", "dc_lines")

VARYING = {
    "loads": ("demand", "voll"),
    "generators": (
        *("minimum", "capacity", "cost", "cost_quadratic", "cost_constant", *RAMP_COLUMNS),
        *("reserve_up", "reserve_down", "premium_up", "premium_down", "output"),
    ),
    "renewables": ("capacity",),
    "lines": ("capacity", "shift", "emergency_capacity"),
    "dc_lines": ("minimum", "capacity", "cost", "loss_fixed", "loss_rate", "flow", *RAMP_COLUMNS),
    "storage": (
        *("charge_minimum", "charge_capacity", "discharge_minimum", "discharge_capacity"),
        *("energy_minimum", "energy_capacity", "charge_efficiency", "discharge_efficiency"),
        *("cost", "cost_quadratic", "standing_loss", "inflow", "spill_cost", "holding_cost"),
    ),
}
"""The columns that may have a series, by table. A loss rate may have one only on a line that has
`linear_losses` or never runs in reverse."""


def periods_of(grid: Grid) -> Periods:
    """Return the grid's periods: one of one hour, with an empty id, if it has no periods table."""
    return grid.periods or Periods(ids=np.array([""]), hours=np.ones(1), weights=np.ones(1))


def period_names(grid: Grid) -> tuple[str, ...]:
    """Return the ids in the grid's periods table, or none if it has no such table."""
    return tuple(grid.periods.ids.tolist()) if grid.periods else ()


def by_period(grid: Grid, name: str) -> Floats:
    """Return a column such as "loads.demand", with a row for each period."""
    periods, (table, column) = periods_of(grid), name.split(".")
    values = np.tile(getattr(getattr(grid, table), column), (len(periods), 1))
    if (series := periods.series.get(name)) is not None:
        values[:, series.rows] = series.values
    return values


def in_period(grid: Grid, period: int) -> Grid:
    """Return the grid as it is in one period, without a periods table."""
    if (periods := grid.periods) is None:
        return grid
    single = replace(grid, periods=None)
    for name, series in periods.series.items():
        table, column = name.split(".")
        rows = getattr(single, table)
        values = getattr(rows, column).copy()
        values[series.rows] = series.values[period]
        single = replace(single, **{table: replace(rows, **{column: values})})
    return replace(single, scenarios=periods.scenarios[period]) if periods.scenarios else single


def each_period(grid: Grid) -> Iterator[Grid]:
    return (in_period(grid, period) for period in range(len(periods_of(grid))))


def during(grid: Grid, span: slice) -> Grid:
    """Return the grid over some of its periods. Initial levels and outputs precede the first."""
    return grid if grid.periods is None else replace(grid, periods=grid.periods.during(span))


def ramp_limited(grid: Grid, table: str) -> Bools:
    """Mark the rows of one of `RAMPED_TABLES` that have a ramp limit in some period."""
    limits = (by_period(grid, f"{table}.{column}") for column in RAMP_COLUMNS)
    return np.asarray(np.isfinite(np.minimum(*limits)).any(axis=0))


def has_ramp_limits(grid: Grid) -> bool:
    return any(ramp_limited(grid, table).any() for table in RAMPED_TABLES)


def is_linked(grid: Grid) -> bool:
    """Tell whether storage or ramp limits link the periods. Neither counts without the table."""
    return grid.periods is not None and (len(grid.storage) > 0 or has_ramp_limits(grid))
