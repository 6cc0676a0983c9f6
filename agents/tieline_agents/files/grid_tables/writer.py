"""Writes a `Grid` as tables that `read_grid` turns back into the same grid."""

import csv
import os
from collections.abc import Container, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.data.grid import Grid, Rows
from tieline_agents.files.grid_tables import schemas
from tieline_agents.files.tables.schema import Schema
from tieline_agents.files.tables.table_set import FORMAT, FORMAT_VERSION
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError

_Columns = Mapping[str, npt.NDArray[Any]]

# A blank here does not simply mean the schema's default.
_ALWAYS_WRITTEN = {("generators", "cost"), ("dc_lines", "minimum"), ("ties", "minimum")}


def write_grid(
    grid: Grid, folder: str | os.PathLike[str], only: Container[str] | None = None
) -> None:
    """Write every grid table, even an empty one, so that none is left from an earlier grid."""

    def columns(rows: Rows, key: str) -> _Columns:
        named = {key if f.name == "ids" else f.name: getattr(rows, f.name) for f in fields(rows)}
        ends = {"bus", "from_bus", "to_bus"} & named.keys() - {key}
        return named | {name: grid.buses.ids[named[name]] for name in ends}

    points, renewables = grid.cost_points, grid.renewables.ids.tolist()
    owners = grid.generators.ids[points.generator]
    outcomes = {"scenario": grid.scenarios.ids, "probability": grid.scenarios.probability}
    outcomes |= dict(zip(renewables, grid.scenarios.available.T, strict=True))
    tables: list[tuple[Schema, _Columns]] = [
        (schemas.BUSES, columns(grid.buses, "bus")),
        (schemas.LINES, in_degrees(columns(grid.lines, "line"))),
        (schemas.DC_LINES, columns(grid.dc_lines, "line")),
        (schemas.GENERATORS, columns(grid.generators, "generator")),
        (schemas.COST_POINTS, {"generator": owners, "mw": points.mw, "cost": points.cost}),
        (schemas.LOADS, columns(grid.loads, "load")),
        (schemas.RENEWABLES, columns(grid.renewables, "renewable")),
        (schemas.scenarios_for(renewables), outcomes),
    ]
    try:
        write_format(Path(folder))
        for schema, values in tables:
            if only is None or schema.name in only:
                write_table(Path(folder), schema, values)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write ({error.strerror}).") from None


def write_format(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder, FORMAT, {"version": np.array([FORMAT_VERSION])})


def write_table(folder: Path, schema: Schema, values: _Columns) -> None:
    """Exactly, and without the optional columns that hold only their default."""
    cells = {}
    for column in schema.columns:
        if (array := values.get(column.name)) is None:
            continue
        if array.dtype == np.bool_:
            array = np.where(array, "yes", "no")
        needed = column.required or (schema.name, column.name) in _ALWAYS_WRITTEN
        if needed or column.default is None or (array != column.default).any():
            items = array.tolist()
            is_text = array.dtype.kind == "U"
            cells[column.name] = items if is_text else [repr(x).removesuffix(".0") for x in items]
    with (folder / f"{schema.name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(cells)
        writer.writerows(zip(*cells.values(), strict=True))


def in_degrees(columns: _Columns) -> _Columns:
    return {**columns, **{name: _exact_degrees(columns[name]) for name in schemas.ANGLES}}


def _exact_degrees(radians: Floats) -> Floats:
    """Degrees that convert back to the very same radians, which `np.degrees` can miss by a bit."""
    near = degrees = np.degrees(radians)
    for trial in (np.nextafter(near, np.inf), np.nextafter(near, -np.inf), near, near.round(9)):
        degrees = np.where(np.radians(trial) == radians, trial, degrees)
    return degrees
