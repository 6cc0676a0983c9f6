"""The ties table of a partitioned case. Each operator's copy adds the bus at its own end."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tieline_agents.data.grid import Series
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.grid_tables import grid_schemas
from tieline_agents.files.grid_tables.branch_tables import complete_dc_series, read_angles
from tieline_agents.files.grid_tables.grid_writer import in_degrees
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables import Choice, Number, Schema, Table, TableSet, Text
from tieline_agents.files.tables.ids import respelt
from tieline_protocol.arrays import Names
from tieline_protocol.border import Tie

TIES = Schema(
    "ties",
    (
        Text("tie"),
        Text("from_zone"),
        Text("to_zone"),
        Choice("kind", {"ac": "ac", "dc": "dc"}, required=False, default="ac"),
        Number("reactance", default=0),
        *grid_schemas.DC_LIMITS,
        Number("shift", required=False, default=0),
        *grid_schemas.DC_LOSSES_AND_COST,
        *grid_schemas.ANGLE_LIMITS,
        grid_schemas.EMERGENCY_CAPACITY,
        grid_schemas.DC_FLOW,
        *grid_schemas.DC_RAMPS,
    ),
)
OWN_TIES = Schema("ties", (*TIES.columns, Text("bus")))
_DC_ONLY = ("loss_fixed", "loss_rate", "cost", "flow")
_FOR_AC, _FOR_DC = "is for AC ties. Leave it blank.", "is for DC ties. Leave it blank."


def read_ties(table: Table) -> list[Tie]:
    dc, capacity = table.text("kind") == "dc", table.numbers("capacity")
    minimum = np.where(table.blank("minimum"), -capacity, table.numbers("minimum"))
    table.reject(minimum > capacity, "capacity", "is below the lowest flow. Correct one of them.")
    table.reject(~dc & (minimum > -capacity), "minimum", _FOR_DC)
    table.reject(~dc & table.blank("reactance"), "reactance", "is blank. An AC tie needs one.")
    loops = table.text("from_zone") == table.text("to_zone")
    table.reject(loops, "to_zone", "is the tie's own from_zone. Correct it.")
    for name in _DC_ONLY:
        table.reject(~dc & (np.abs(table.numbers(name)) > 0), name, _FOR_DC)
    for limit in grid_schemas.ANGLE_LIMITS:
        table.reject(dc & np.isfinite(table.numbers(limit.name)), limit.name, _FOR_AC)
    for ramp in grid_schemas.DC_RAMPS:
        table.reject(~dc & np.isfinite(table.numbers(ramp.name)), ramp.name, _FOR_DC)
    emergency, initial_flow = table.numbers("emergency_capacity"), table.numbers("initial_flow")
    table.reject(dc & ~np.isnan(emergency), "emergency_capacity", _FOR_AC)
    columns = {
        **table.numbers_for(Tie),
        **{name: table.text(name) for name in ("from_zone", "to_zone")},
        "name": table.ids("tie"),
        "minimum": minimum,
        "emergency_capacity": np.where(np.isnan(emergency), np.array(None), emergency),
        "initial_flow": np.where(np.isnan(initial_flow), np.array(None), initial_flow),
        "controllable": dc,
        "linear_losses": table.flags("linear_losses") | (table.numbers("loss_rate") == 0),
        **read_angles(table),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [Tie(**dict(zip(columns, row, strict=True))) for row in rows]


def read_tie_series(
    tables: TableSet, table: Table, ties: Sequence[Tie], periods: Names
) -> dict[str, Series]:
    """Return the series by field of `Tie`. `ties` were read from `table`."""
    varying = VaryingTable(tables, table, periods)
    dc = table.text("kind") == "dc"
    for name, series in varying.series.items():
        is_dc = np.broadcast_to(dc[series.rows], series.values.shape)
        if name == "capacity":
            varying.reject(name, ~is_dc & (series.values < 0), "is negative. Use zero or more.")
        elif name in ("shift", "emergency_capacity"):
            varying.reject(name, is_dc, "is for AC ties. Remove its column.")
        else:
            varying.reject(name, ~is_dc, "is for DC ties. Remove its column.")
    minimum = np.array([tie.minimum for tie in ties], np.float64)
    complete_dc_series(varying, dc, minimum, np.array([tie.linear_losses for tie in ties], bool))
    return varying.in_service(np.ones(len(ties), bool))


def with_public_names(
    ties: Sequence[Tie], zones: Sequence[str], names: Sequence[str] | None = None
) -> list[Tie]:
    """Return the ties with their zones and names spelled as in those lists, such as 1 for 1.0."""

    def spelt(field: str, known: Sequence[str] | None) -> list[str]:
        values = [getattr(tie, field) for tie in ties]
        return values if known is None else list(respelt(np.array(values, np.str_), known).tolist())

    columns = spelt("name", names), spelt("from_zone", zones), spelt("to_zone", zones)
    return [
        replace(tie, name=name, from_zone=start, to_zone=end)
        for tie, name, start, end in zip(ties, *columns, strict=True)
    ]


def tie_columns(ties: tuple[Tie, ...]) -> Columns:
    columns: dict[str, Any] = {}
    for field in fields(Tie):
        dtype = np.str_ if field.type is str else np.float64
        columns[field.name] = np.array([getattr(tie, field.name) for tie in ties], dtype)
    return {
        **in_degrees(columns),
        "tie": columns["name"],
        "kind": np.where(columns["controllable"], "dc", "ac"),
        "linear_losses": (columns["linear_losses"] != 0) & (columns["loss_rate"] != 0),
    }
