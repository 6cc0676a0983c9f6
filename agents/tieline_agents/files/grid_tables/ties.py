"""The ties table of a partitioned case. Each operator's copy adds the bus at its own end."""

from collections.abc import Sequence
from dataclasses import fields, replace
from math import inf
from typing import Any

import numpy as np

from tieline_agents.data.grid import Series
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.grid_tables.branch_tables import read_angles, settle_dc_series
from tieline_agents.files.grid_tables.grid_schemas import (
    ANGLE_LIMITS,
    DC_FLOW,
    DC_RAMPS,
    EMERGENCY_CAPACITY,
    LINEAR_LOSSES,
)
from tieline_agents.files.grid_tables.grid_writer import in_degrees
from tieline_agents.files.grid_tables.series import VaryingTable
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.schema import Choice, Number, Schema, Text
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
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
        Number("capacity", default=inf, infinite=True),
        Number("minimum", required=False, default=-inf, minus_infinite=True),
        Number("shift", required=False, default=0),
        Number("loss_fixed", required=False, default=0),
        Number("loss_rate", required=False, default=0, percent=True),
        Number("cost", required=False, default=0),
        LINEAR_LOSSES,
        *ANGLE_LIMITS,
        EMERGENCY_CAPACITY,
        DC_FLOW,
        *DC_RAMPS,
    ),
)
OWN_TIES = Schema("ties", (*TIES.columns, Text("bus")))
_DC_ONLY = ("loss_fixed", "loss_rate", "cost", "flow")


def read_ties(table: Table) -> list[Tie]:
    dc, capacity = table.text("kind") == "dc", table.numbers("capacity")
    minimum = np.where(table.blank("minimum"), -capacity, table.numbers("minimum"))
    table.reject(minimum > capacity, "capacity", "is below the lowest flow. Correct one of them.")
    table.reject(~dc & (minimum > -capacity), "minimum", "is for DC ties. Leave it blank.")
    table.reject(~dc & table.blank("reactance"), "reactance", "is blank. An AC tie needs one.")
    table.reject(
        table.text("from_zone") == table.text("to_zone"),
        "to_zone",
        "is the tie's own from_zone. Correct it.",
    )
    for name in _DC_ONLY:
        table.reject(
            ~dc & (np.abs(table.numbers(name)) > 0), name, "is for DC ties. Leave it blank."
        )
    for limit in ANGLE_LIMITS:
        stated = np.isfinite(table.numbers(limit.name))
        table.reject(dc & stated, limit.name, "is for AC ties. Leave it blank.")
    for ramp in DC_RAMPS:
        stated = np.isfinite(table.numbers(ramp.name))
        table.reject(~dc & stated, ramp.name, "is for DC ties. Leave it blank.")
    emergency, initial_flow = table.numbers("emergency_capacity"), table.numbers("initial_flow")
    table.reject(dc & ~np.isnan(emergency), "emergency_capacity", "is for AC ties. Leave it blank.")
    columns = {
        "name": table.ids("tie"),
        "minimum": minimum,
        "capacity": capacity,
        "emergency_capacity": np.where(np.isnan(emergency), np.array(None), emergency),
        "initial_flow": np.where(np.isnan(initial_flow), np.array(None), initial_flow),
        "controllable": dc,
        "linear_losses": table.flags("linear_losses") | (table.numbers("loss_rate") == 0),
        **{name: table.text(name) for name in ("from_zone", "to_zone")},
        **{name: table.numbers(name) for name in ("reactance", "ramp_up", "ramp_down", *_DC_ONLY)},
        **read_angles(table),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [Tie(**dict(zip(columns, row, strict=True))) for row in rows]


def read_tie_series(
    tables: TableSet, table: Table, ties: Sequence[Tie], periods: Names
) -> dict[str, Series]:
    """By a field of `Tie`. `ties` were read from `table`."""
    varying = VaryingTable(tables, OWN_TIES, table, periods)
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
    settle_dc_series(varying, dc, minimum, np.array([tie.linear_losses for tie in ties], bool))
    return varying.kept(np.ones(len(ties), bool))


def with_public_names(
    ties: Sequence[Tie], zones: Sequence[str], names: Sequence[str] | None = None
) -> list[Tie]:
    """The ties, with their zones and their own names written as in those lists: 1 for 1.0."""

    def spelt(field: str, known: Sequence[str] | None) -> list[str]:
        own = [getattr(tie, field) for tie in ties]
        return own if known is None else list(respelt(np.array(own, np.str_), known).tolist())

    columns = spelt("name", names), spelt("from_zone", zones), spelt("to_zone", zones)
    return [
        replace(tie, name=name, from_zone=start, to_zone=end)
        for tie, name, start, end in zip(ties, *columns, strict=True)
    ]


def tie_columns(ties: tuple[Tie, ...]) -> Columns:
    columns: dict[str, Any] = {
        f.name: np.array(
            [getattr(tie, f.name) for tie in ties], np.str_ if f.type is str else np.float64
        )
        for f in fields(Tie)
    }
    return {
        **in_degrees(columns),
        "tie": columns["name"],
        "kind": np.where(columns["controllable"], "dc", "ac"),
        "linear_losses": (columns["linear_losses"] != 0) & (columns["loss_rate"] != 0),
    }
