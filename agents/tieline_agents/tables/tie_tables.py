"""The ties table of a partitioned case. Each operator's copy adds the bus at its own end."""

from dataclasses import fields
from math import inf
from typing import Any

import numpy as np

from tieline_agents.schedule_tables import Columns
from tieline_agents.tables.grid_writer import exact_degrees
from tieline_agents.tables.schema import Choice, Number, Schema, Text
from tieline_agents.tables.table import Table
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
        *(
            Number(n, required=False, default=0)
            for n in ("shift", "loss_fixed", "loss_rate", "cost")
        ),
    ),
)
OWN_TIES = Schema("ties", (*TIES.columns, Text("bus")))
_DC_ONLY = ("loss_fixed", "loss_rate", "cost")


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
    columns = (
        *(table.ids("tie"), table.text("from_zone"), table.text("to_zone"), minimum, capacity),
        *(table.numbers("reactance"), np.radians(table.numbers("shift")), dc),
        *map(table.numbers, _DC_ONLY),
    )
    return [Tie(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def tie_columns(ties: tuple[Tie, ...]) -> Columns:
    columns: dict[str, Any] = {
        f.name: np.array(
            [getattr(tie, f.name) for tie in ties], np.str_ if f.type is str else np.float64
        )
        for f in fields(Tie)
    }
    return columns | {
        "tie": columns["name"],
        "kind": np.where(columns["controllable"], "dc", "ac"),
        "shift": exact_degrees(columns["shift"]),
    }
