"""Reads the scenarios table: their probabilities, and what each renewable can give."""

import numpy as np

from tieline_agents.data.grid import Scenarios
from tieline_agents.files.grid_tables import schemas
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
from tieline_protocol.arrays import Bools, Floats

_PROBABILITY_TOLERANCE = 2e-4
"""Lets 0.3333 stand for a third."""
_SUM_ROUNDING = 1e-12
"""A sum this close to 1 is left alone, so that written probabilities are read back exactly."""
_ROUNDING = 1e-6
"""Of a capacity. Output that was computed from it in single precision may exceed it by less."""


def read_scenarios(tables: TableSet, renewables: Table, running: Bools) -> Scenarios:
    ids, capacity = renewables.text("renewable"), renewables.numbers("capacity")
    reserved = np.isin(ids, schemas.SCENARIOS.names)
    renewables.reject(reserved, "renewable", "is a column of the scenarios table. Rename it.")
    usable = (ids != "") & ~reserved
    limit = dict(zip(ids[running & usable].tolist(), capacity[running & usable], strict=True))
    idle = [name for name in dict.fromkeys(ids[usable].tolist()) if name not in limit]
    schema = schemas.scenarios_for(limit, idle)
    table = tables.read(schema, required=False)
    if not len(table):
        return Scenarios.certain(capacity[running])

    named = zip(table.header, schema.match(table.header), strict=True)
    if unused := [quote(cell) for cell, name in named if cell and name is None]:
        table.problems.notice(
            f"{table.place}: ignored columns that name no renewable: {', '.join(unused[:10])}."
        )
    available = np.empty((len(table), len(limit)))
    for position, (name, mw) in enumerate(limit.items()):
        available[:, position] = table.numbers(name)
        table.reject(
            table.numbers(name) > mw * (1 + _ROUNDING),
            name,
            f"is above this renewable's capacity of {mw:g} MW. Lower it, or raise the capacity.",
        )
    probability = read_probabilities(table)
    return Scenarios(table.ids("scenario"), probability, available).take(probability > 0)


def read_probabilities(table: Table) -> Floats:
    probability = table.numbers("probability")
    total = probability.sum()
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        table.problems.add(
            f"{table.place}, rows {table.rows[0]} to {table.rows[-1]}: the probabilities sum to "
            f"{total:.6g}. Make them sum to 1."
        )
    elif abs(total - 1) > _SUM_ROUNDING:
        probability = probability / total
    return probability
