"""A grid over several periods, and in each one of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Series
from tieline_protocol.arrays import Bools, Floats

VARYING = {
    "loads": ("demand", "voll"),
    "generators": (
        *("minimum", "capacity", "cost", "cost_quadratic", "cost_constant", "ramp_up", "ramp_down"),
        *("reserve_up", "reserve_down", "premium_up", "premium_down", "output"),
    ),
    "renewables": ("capacity",),
    "lines": ("capacity", "shift", "emergency_capacity"),
    "dc_lines": (
        *("minimum", "capacity", "cost", "loss_fixed", "loss_rate", "flow"),
        *("ramp_up", "ramp_down"),
    ),
    "storage": (
        *("charge_minimum", "charge_capacity", "discharge_minimum", "discharge_capacity"),
        *("energy_minimum", "energy_capacity", "charge_efficiency", "discharge_efficiency"),
        *("cost", "cost_quadratic", "standing_loss", "inflow", "spill_cost", "holding_cost"),
    ),
}
"""The columns that may have a series. A loss rate may only on a line with `linear_losses`, or one
that never runs in reverse."""


def periods_of(grid: Grid) -> Periods:
    if grid.periods is None:
        raise ValueError("the grid has no periods")
    return grid.periods


def by_period(grid: Grid, name: str) -> Floats:
    """A column such as "loads.demand", with a row for each period."""
    periods, (table, column) = periods_of(grid), name.split(".")
    values = np.tile(getattr(getattr(grid, table), column), (len(periods), 1))
    if (series := periods.series.get(name)) is not None:
        values[:, series.rows] = series.values
    return values


def in_period(grid: Grid, period: int) -> Grid:
    """The grid as it is in one period, with no periods of its own."""
    periods, single = periods_of(grid), replace(grid, periods=None)
    for name, series in periods.series.items():
        table, column = name.split(".")
        rows = getattr(single, table)
        values = getattr(rows, column).copy()
        values[series.rows] = series.values[period]
        single = replace(single, **{table: replace(rows, **{column: values})})
    return replace(single, scenarios=periods.scenarios[period]) if periods.scenarios else single


def each_period(grid: Grid) -> Iterator[Grid]:
    """A grid without periods is its own only one."""
    if grid.periods is None:
        return iter([grid])
    return (in_period(grid, period) for period in range(len(grid.periods)))


def during(grid: Grid, span: slice) -> Grid:
    """The grid over some of its periods. Initial levels and outputs hold before the first."""
    periods = periods_of(grid)
    kept = Periods(
        ids=periods.ids[span],
        hours=periods.hours[span],
        weights=periods.weights[span],
        series={name: Series(one.rows, one.values[span]) for name, one in periods.series.items()},
        scenarios=periods.scenarios[span],
    )
    return replace(grid, periods=kept)


def ramp_limited(grid: Grid, table: str) -> Bools:
    """The rows of "generators" or of "dc_lines" that have a ramp limit in some period."""
    limits = (by_period(grid, f"{table}.ramp_{direction}") for direction in ("up", "down"))
    return np.asarray(np.isfinite(np.minimum(*limits)).any(axis=0))


def has_ramp_limits(grid: Grid) -> bool:
    return any(ramp_limited(grid, table).any() for table in ("generators", "dc_lines"))


def is_linked(grid: Grid) -> bool:
    """Whether what happens in one period bears on another."""
    return len(grid.storage) > 0 or has_ramp_limits(grid)
