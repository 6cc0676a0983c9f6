"""Builds a `Grid` from tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline_agents.data.grid import Buses, DcLines, Generators, Grid, Lines, Loads, Renewables
from tieline_agents.files.grid_tables import schemas
from tieline_agents.files.grid_tables.branches import read_dc_lines, read_lines
from tieline_agents.files.grid_tables.scenarios import read_scenarios
from tieline_agents.files.grid_tables.units import (
    read_cost_points,
    read_generators,
    read_loads,
    read_shunts,
)
from tieline_agents.files.tables.spelling import by_whole_number
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
from tieline_protocol.arrays import Bools, Ints, Names

_Branches = TypeVar("_Branches", Lines, DcLines)
_Units = TypeVar("_Units", Generators, Loads, Renewables)


def read_grid(tables: TableSet) -> Grid:
    """What is in service. Raises one InputError that lists every fault."""
    bus_table = tables.read(schemas.BUSES)
    line_table, dc_table, generator_table, point_table, load_table, renewable_table = (
        tables.read(schema, required=False)
        for schema in (
            *(schemas.LINES, schemas.DC_LINES, schemas.GENERATORS, schemas.COST_POINTS),
            *(schemas.LOADS, schemas.RENEWABLES),
        )
    )
    buses = _buses(bus_table, (line_table, dc_table, generator_table, load_table, renewable_table))
    lines = read_lines(line_table, bus_table)
    dc_lines = read_dc_lines(dc_table, bus_table, lines)
    generators = read_generators(generator_table, bus_table)
    points = read_cost_points(point_table, generator_table)
    loads = read_loads(load_table, bus_table)
    shunts = read_shunts(bus_table, loads)
    renewables = Renewables(
        renewable_table.ids("renewable"),
        renewable_table.refer("bus", bus_table, "bus"),
        renewable_table.numbers("capacity"),
    )
    # The extra entry serves the -1 of an unknown bus until the check below.
    live = np.r_[bus_table.flags("in_service"), True]
    scenarios = read_scenarios(tables, renewable_table, _running(renewables, renewable_table, live))
    tables.check()

    running = _running(generators, generator_table, live)
    points = points.take(running[points.generator])
    return Grid(
        buses=buses.take(live[:-1]),
        lines=_live_branches(lines, line_table, live),
        dc_lines=_live_branches(dc_lines, dc_table, live),
        generators=_live_units(generators, generator_table, live),
        cost_points=replace(points, generator=_renumbered(running)[points.generator]),
        loads=_live_units(loads, load_table, live).join(
            _live_units(shunts, bus_table, live).take(shunts.demand[live[:-1]] != 0)
        ),
        renewables=_live_units(renewables, renewable_table, live),
        scenarios=scenarios,
    )


def _buses(table: Table, equipment: Sequence[Table]) -> Buses:
    if table.complete and not table.flags("in_service").any():
        table.problems.add(f"{table.place}: there is no bus in service. Add at least one.")
    zone = table.text("zone") if table.has("zone") else np.full(len(table), "1")
    return Buses(_plain_ids(table.ids("bus"), equipment), zone)


def _plain_ids(ids: Names, equipment: Sequence[Table]) -> Names:
    """Ids that only a spreadsheet wrote with decimals, as other tables show, lose them again."""
    if not ((np.strings.find(ids, ".0") > 0) | (np.strings.find(ids, ",0") > 0)).any():
        return ids
    columns = ("bus", "from_bus", "to_bus")
    used = {
        name
        for table in equipment
        for column in filter(table.has, columns)
        for name in table.text(column).tolist()
    }
    plain = {name: whole for whole, name in by_whole_number(ids.tolist()).items()}
    if used.isdisjoint(whole for name, whole in plain.items() if whole != name):
        return ids
    return np.array([plain.get(name, name) for name in ids.tolist()], np.str_)


def _renumbered(kept: Bools) -> Ints:
    return np.cumsum(kept, dtype=np.int64) - 1


def _running(units: _Units, table: Table, live: Bools) -> Bools:
    return table.flags("in_service") & live[units.bus]


def _live_units(units: _Units, table: Table, live: Bools) -> _Units:
    moved = replace(units, bus=_renumbered(live)[units.bus])
    return moved.take(_running(units, table, live))


def _live_branches(branches: _Branches, table: Table, live: Bools) -> _Branches:
    start, end, number = branches.from_bus, branches.to_bus, _renumbered(live)
    moved = replace(branches, from_bus=number[start], to_bus=number[end])
    return moved.take(table.flags("in_service") & live[start] & live[end])
