"""Writes a `Grid` as tables that `read_grid` turns back into the same grid."""

import csv
import math
import os
from collections.abc import Container, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.data.grid import Grid, Periods, Scenarios, Series
from tieline_agents.data.period_grids import by_period, periods_of
from tieline_agents.data.rows import Rows
from tieline_agents.files.grid_tables import grid_schemas as schemas
from tieline_agents.files.grid_tables.scenarios import within_capacity
from tieline_agents.files.tables.schema import Schema
from tieline_agents.files.tables.table_set import FORMAT, FORMAT_VERSION
from tieline_protocol.arrays import Floats, Names
from tieline_protocol.errors import InputError

_Columns = Mapping[str, npt.NDArray[Any]]

# A blank here does not simply mean the schema's default.
_ALWAYS_WRITTEN = {
    ("generators", "cost"),
    ("dc_lines", "minimum"),
    ("ties", "minimum"),
    ("periods", "hours"),
}


def write_grid(
    grid: Grid, folder: str | os.PathLike[str], only: Container[str] | None = None
) -> None:
    """Write or remove every grid table, or `only` some, so that no earlier grid's is left."""

    def columns(rows: Rows, key: str) -> _Columns:
        named = {key if f.name == "ids" else f.name: getattr(rows, f.name) for f in fields(rows)}
        ends = {"bus", "from_bus", "to_bus"} & named.keys() - {key}
        return named | {name: grid.buses.ids[named[name]] for name in ends}

    points, periods, path = grid.cost_points, grid.periods, Path(folder)
    owners = grid.generators.ids[points.generator]
    costs = {"cost": np.where(grid.generators.has_cost, grid.generators.cost, np.nan)}
    tables: list[tuple[Schema, _Columns]] = [
        (schemas.BUSES, columns(grid.buses, "bus")),
        (schemas.LINES, in_degrees(columns(grid.lines, "line"))),
        (schemas.RAMPED_DC_LINES, columns(grid.dc_lines, "line")),
        (schemas.RAMPED_GENERATORS, {**columns(grid.generators, "generator"), **costs}),
        (schemas.COST_POINTS, {"generator": owners, "mw": points.mw, "cost": points.cost}),
        (schemas.LOADS, columns(grid.loads, "load")),
        (schemas.RENEWABLES, columns(grid.renewables, "renewable")),
    ]
    if not _follows_capacity(grid):
        varying = periods.scenarios if periods else ()
        first = within_capacity(varying[0], grid.renewables.capacity) if varying else None
        own = None if first is not None and _equal(first, grid.scenarios) else grid.scenarios
        tables.append(scenario_table(own, periods, grid.renewables.ids.tolist()))
    if len(grid.storage):
        tables.append((schemas.STORAGE, columns(grid.storage, "storage")))
    if periods is not None:
        tables.append((schemas.PERIODS, period_columns(periods)))
    try:
        write_format(path, grid)
        for name in (*schemas.GRID_TABLES, *schemas.GRID_SERIES):
            if only is None or name in only:
                (path / f"{name}.csv").unlink(missing_ok=True)
        for schema, values in tables:
            if only is None or schema.name in only:
                write_table(path, schema, values)
        for key, series in periods.series.items() if periods else ():
            table, column = key.split(".")
            if only is None or f"{table}-{column}" in only:
                write_series(
                    path, table, column, series, getattr(grid, table).ids, periods_of(grid).ids
                )
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write ({error.strerror}).") from None


def period_columns(periods: Periods) -> _Columns:
    weights = np.where(periods.weights == periods.hours, np.nan, periods.weights)
    return {"period": periods.ids, "hours": periods.hours, "weight": weights}


def scenario_table(
    own: Scenarios | None, periods: Periods | None, renewables: list[str]
) -> tuple[Schema, _Columns]:
    """With `own` in rows that have no period, and a column for each of `renewables`, if any."""
    groups = {} if own is None else {"": own}
    if periods is not None and periods.scenarios:
        groups |= dict(zip(periods.ids.tolist(), periods.scenarios, strict=True))
    every = list(groups.values())
    values = {
        "period": np.repeat(list(groups), [len(one) for one in every]),
        "scenario": np.concatenate([one.ids for one in every]),
        "probability": np.concatenate([one.probability for one in every]),
    }
    if renewables:
        values |= dict(zip(renewables, np.vstack([one.available for one in every]).T, strict=True))
    return schemas.scenarios_for(renewables, by_period=list(groups) != [""]), values


def write_series(
    folder: Path, table: str, column: str, series: Series, ids: Names, periods: Names
) -> None:
    values = _exact_degrees(series.values) if column in schemas.ANGLES else series.values
    with (folder / f"{table}-{column}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["period", *ids[series.rows].tolist()])
        for period, row in zip(periods.tolist(), values, strict=True):
            writer.writerow([period, *map(_number, row.tolist())])


def write_format(folder: Path, grid: Grid | None = None) -> None:
    """Records whether the ids of `grid` end in spaces, which a reader otherwise drops."""
    tables = (grid.buses, grid.lines, grid.dc_lines, grid.generators, grid.loads) if grid else ()
    padded = any(np.strings.endswith(table.ids, " ").any() for table in tables)
    folder.mkdir(parents=True, exist_ok=True)
    write_table(
        folder, FORMAT, {"version": np.array([FORMAT_VERSION]), "padded_ids": np.array([padded])}
    )


def write_table(folder: Path, schema: Schema, values: _Columns) -> None:
    """Exactly, and without the optional columns that hold only their default."""
    cells = {}
    for column in schema.columns:
        if (array := values.get(column.name)) is None:
            continue
        if array.dtype == np.bool_:
            array = np.where(array, "yes", "no")
        needed = column.required or (schema.name, column.name) in _ALWAYS_WRITTEN
        if needed or column.default is None or _any_other(array, column.default):
            items = array.tolist()
            cells[column.name] = items if array.dtype.kind == "U" else list(map(_number, items))
    with (folder / f"{schema.name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(cells)
        writer.writerows(zip(*cells.values(), strict=True))


def in_degrees(columns: _Columns) -> _Columns:
    return {**columns, **{name: _exact_degrees(columns[name]) for name in schemas.ANGLES}}


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value).removesuffix(".0")


def _any_other(values: npt.NDArray[Any], default: float | str) -> bool:
    blank = isinstance(default, float) and math.isnan(default)
    return bool((~np.isnan(values) if blank else values != default).any())


def _equal(one: Scenarios, other: Scenarios) -> bool:
    return all(map(np.array_equal, vars(one).values(), vars(other).values()))


def _follows_capacity(grid: Grid) -> bool:
    """Whether the scenarios of a grid with periods are what no scenarios table means."""
    if grid.periods is None:
        return False
    capacities = [grid.renewables.capacity, *by_period(grid, "renewables.capacity")]
    pairs = zip((grid.scenarios, *grid.periods.scenarios), capacities, strict=False)
    return all(_equal(one, Scenarios.certain(capacity)) for one, capacity in pairs)


def _exact_degrees(radians: Floats) -> Floats:
    """Degrees that convert back to the very same radians, which `np.degrees` can miss by a bit."""
    near = degrees = np.degrees(radians)
    for trial in (np.nextafter(near, np.inf), np.nextafter(near, -np.inf), near, near.round(9)):
        degrees = np.where(np.radians(trial) == radians, trial, degrees)
    return degrees
