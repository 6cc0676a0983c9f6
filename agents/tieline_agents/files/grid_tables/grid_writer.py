"""Write a `Grid` as tables that `read_grid` turns back into the same grid."""

import csv
import math
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.data.grid import Grid, Periods, Scenarios, Series
from tieline_agents.data.period_grids import by_period, periods_of
from tieline_agents.data.rows import Rows
from tieline_agents.files.grid_tables import grid_schemas
from tieline_agents.files.grid_tables.scenarios import within_capacity
from tieline_agents.files.tables import Schema
from tieline_agents.files.tables.table_set import FORMAT, FORMAT_VERSION
from tieline_protocol.arrays import Floats, Names
from tieline_protocol.errors import InputError

_Columns = Mapping[str, npt.NDArray[Any]]

# Leaving out one of these columns means something other than the schema's default.
_ALWAYS_WRITTEN = {
    ("generators", "cost"),
    ("dc_lines", "minimum"),
    ("ties", "minimum"),
    ("periods", "hours"),
}


def write_grid(grid: Grid, folder: str | os.PathLike[str]) -> None:
    """Write or remove every grid table, so that no earlier grid's is left."""
    points, periods, path = grid.cost_points, grid.periods, Path(folder)
    owners = grid.generators.ids[points.generator]
    costs = {"cost": np.where(grid.generators.has_cost, grid.generators.cost, np.nan)}
    tables = [
        *network_tables(grid),
        (grid_schemas.RAMPED_GENERATORS, {**_columns(grid, grid.generators, "generator"), **costs}),
        (grid_schemas.COST_POINTS, {"generator": owners, "mw": points.mw, "cost": points.cost}),
        (grid_schemas.LOADS, _columns(grid, grid.loads, "load")),
        (grid_schemas.RENEWABLES, _columns(grid, grid.renewables, "renewable")),
    ]
    if len(grid.storage):
        tables.append((grid_schemas.STORAGE, _columns(grid, grid.storage, "storage")))
    renewables = grid.renewables.ids.tolist()
    if periods is None:
        tables.append(scenario_table(grid.scenarios, None, renewables))
    else:
        tables.append((grid_schemas.PERIODS, period_columns(periods)))
        if not _follows_capacity(grid, periods):
            # Without static scenarios, a reader takes the first period's, cut to capacity.
            first = [within_capacity(s, grid.renewables.capacity) for s in periods.scenarios[:1]]
            static = None if first and _equal(first[0], grid.scenarios) else grid.scenarios
            tables.append(scenario_table(static, periods, renewables))
    try:
        write_format(path, grid)
        for name in (*grid_schemas.GRID_TABLES, *grid_schemas.GRID_SERIES):
            (path / f"{name}.csv").unlink(missing_ok=True)
        for schema, values in tables:
            write_table(path, schema, values)
        for key, series in periods.series.items() if periods else ():
            table, column = key.split(".")
            ids = getattr(grid, table).ids
            write_series(path, table, column, series, ids, periods_of(grid).ids)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write ({error.strerror}).") from None


def network_tables(grid: Grid) -> list[tuple[Schema, _Columns]]:
    return [
        (grid_schemas.BUSES, _columns(grid, grid.buses, "bus")),
        (grid_schemas.LINES, in_degrees(_columns(grid, grid.lines, "line"))),
        (grid_schemas.RAMPED_DC_LINES, _columns(grid, grid.dc_lines, "line")),
    ]


def period_columns(periods: Periods) -> _Columns:
    weights = np.where(periods.weights == periods.hours, np.nan, periods.weights)
    return {"period": periods.ids, "hours": periods.hours, "weight": weights}


def scenario_table(
    static: Scenarios | None, periods: Periods | None, renewables: list[str]
) -> tuple[Schema, _Columns]:
    """Return the scenarios table. The `static` scenarios go in rows without a period."""
    groups = {} if static is None else {"": static}
    if periods is not None and periods.scenarios:
        groups |= dict(zip(periods.ids.tolist(), periods.scenarios, strict=True))
    values = {
        "period": np.repeat(list(groups), [len(group) for group in groups.values()]),
        "scenario": np.concatenate([group.ids for group in groups.values()]),
        "probability": np.concatenate([group.probability for group in groups.values()]),
    }
    if renewables:
        available = np.vstack([group.available for group in groups.values()])
        values |= dict(zip(renewables, available.T, strict=True))
    return grid_schemas.scenarios_for(renewables, by_period=list(groups) != [""]), values


def write_series(
    folder: Path, table: str, column: str, series: Series, ids: Names, periods: Names
) -> None:
    values = _exact_degrees(series.values) if column in grid_schemas.ANGLES else series.values
    with (folder / f"{table}-{column}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["period", *ids[series.rows].tolist()])
        for period, row in zip(periods.tolist(), values, strict=True):
            writer.writerow([period, *map(_number, row.tolist())])


def write_format(folder: Path, grid: Grid | None = None) -> None:
    """Write format.csv. It says if ids of `grid` end in spaces, which a reader otherwise drops."""
    tables = (grid.buses, grid.lines, grid.dc_lines, grid.generators, grid.loads) if grid else ()
    padded = any(np.strings.endswith(table.ids, " ").any() for table in tables)
    folder.mkdir(parents=True, exist_ok=True)
    values = {"version": np.array([FORMAT_VERSION]), "padded_ids": np.array([padded])}
    write_table(folder, FORMAT, values)


def write_table(folder: Path, schema: Schema, values: _Columns) -> None:
    """Write a table at full precision, without optional columns that hold only their default."""
    cells = {}
    for column in schema.columns:
        if (array := values.get(column.name)) is None:
            continue
        if array.dtype == np.bool_:
            array = np.where(array, "yes", "no")
        needed = column.required or (schema.name, column.name) in _ALWAYS_WRITTEN
        if needed or column.default is None or _differs_from_default(array, column.default):
            items = array.tolist()
            cells[column.name] = items if array.dtype.kind == "U" else list(map(_number, items))
    with (folder / f"{schema.name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(cells)
        writer.writerows(zip(*cells.values(), strict=True))


def in_degrees(columns: _Columns) -> _Columns:
    return {**columns, **{name: _exact_degrees(columns[name]) for name in grid_schemas.ANGLES}}


def _columns(grid: Grid, rows: Rows, key: str) -> _Columns:
    named = {key if f.name == "ids" else f.name: getattr(rows, f.name) for f in fields(rows)}
    ends = {"bus", "from_bus", "to_bus"} & named.keys() - {key}
    return named | {name: grid.buses.ids[named[name]] for name in ends}


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value).removesuffix(".0")


def _differs_from_default(values: npt.NDArray[Any], default: float | str) -> bool:
    blank = isinstance(default, float) and math.isnan(default)
    return bool((~np.isnan(values) if blank else values != default).any())


def _equal(a: Scenarios, b: Scenarios) -> bool:
    return all(map(np.array_equal, vars(a).values(), vars(b).values()))


def _follows_capacity(grid: Grid, periods: Periods) -> bool:
    """Return whether every renewable is certain to run in full, which needs no scenarios table."""
    capacities = [grid.renewables.capacity, *by_period(grid, "renewables.capacity")]
    pairs = zip((grid.scenarios, *periods.scenarios), capacities, strict=False)
    return all(_equal(scenarios, Scenarios.certain(capacity)) for scenarios, capacity in pairs)


def _exact_degrees(radians: Floats) -> Floats:
    """Return degrees that convert back to exactly these radians, which `np.degrees` can miss."""
    near = degrees = np.degrees(radians)
    for trial in (np.nextafter(near, np.inf), np.nextafter(near, -np.inf), near, near.round(9)):
        degrees = np.where(np.radians(trial) == radians, trial, degrees)
    return degrees
