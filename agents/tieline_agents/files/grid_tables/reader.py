"""Builds a `Grid` from tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline_agents.data.grid import (
    Buses,
    CostPoints,
    DcLines,
    Generators,
    Grid,
    Lines,
    Loads,
    Renewables,
    Scenarios,
)
from tieline_agents.files.grid_tables import schemas
from tieline_agents.files.grid_tables.cost_curves import NOT_CONVEX, dents
from tieline_agents.files.tables.ids import repeated
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import by_whole_number
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
from tieline_protocol.arrays import Bools, Floats, Ints, Names

PROBABILITY_TOLERANCE = 2e-4
"""Lets 0.3333 stand for a third."""
_ROUNDING = 1e-6
"""Of a capacity. Output that was computed from it in single precision may exceed it by less."""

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
    lines = _lines(line_table, bus_table)
    dc_lines = _dc_lines(dc_table, bus_table, lines)
    generators = _generators(generator_table, bus_table)
    points = _cost_points(point_table, generator_table)
    loads = _loads(load_table, bus_table)
    shunts = _shunts(bus_table, loads)
    renewables = Renewables(
        renewable_table.ids("renewable"),
        renewable_table.refer("bus", bus_table, "bus"),
        renewable_table.numbers("capacity"),
    )
    # The extra entry serves the -1 of an unknown bus until the check below.
    live = np.r_[bus_table.flags("in_service"), True]
    scenarios = _scenarios(tables, renewable_table, _running(renewables, renewable_table, live))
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


def _ends(table: Table, buses: Table) -> tuple[Ints, Ints]:
    start, end = table.refer("from_bus", buses, "bus"), table.refer("to_bus", buses, "bus")
    loops = (start == end) & (start >= 0) & table.flags("in_service")
    table.reject(loops, "to_bus", "is also the from_bus. A line joins two different buses.")
    return start, end


def _lines(table: Table, buses: Table) -> Lines:
    tap, capacity = table.numbers("tap"), table.numbers("capacity")
    closed = (capacity == 0) & table.flags("in_service")
    if closed.any():
        table.problems.notice(
            f"{table.place}, row {table.rows[closed][0]}: capacity 0 allows no flow, which also "
            "restricts parallel paths. Leave it blank for no limit, or set in_service to 0."
        )
    ids, (start, end) = table.ids("line"), _ends(table, buses)
    return Lines(
        ids=ids,
        from_bus=start,
        to_bus=end,
        reactance=table.numbers("reactance") * np.where(tap == 0, 1, tap),
        capacity=capacity,
        **read_angles(table),
    )


def read_angles(table: Table) -> dict[str, Floats]:
    """The phase shift and the angle limits, in radians."""
    crossed = table.numbers("angle_min") > table.numbers("angle_max")
    table.reject(crossed, "angle_min", "is above angle_max. Lower it, or raise angle_max.")
    return {name: np.radians(table.numbers(name)) for name in schemas.ANGLES}


def _dc_lines(table: Table, buses: Table, lines: Lines) -> DcLines:
    ids, capacity = table.ids("line"), table.numbers("capacity")
    taken = np.isin(ids, lines.ids) & (ids != "")
    table.reject(taken, "line", "is also the id of an AC line. Rename one.")
    minimum = np.where(table.blank("minimum"), -abs(capacity), table.numbers("minimum"))
    _check_range(table, minimum, capacity)
    loss_rate = table.numbers("loss_rate")
    table.reject(abs(loss_rate) >= 1, "loss_rate", "is not below 1. Write 0.02 for 2%.")
    return DcLines(
        ids,
        *_ends(table, buses),
        minimum=minimum,
        capacity=capacity,
        loss_fixed=table.numbers("loss_fixed"),
        loss_rate=loss_rate,
        cost=table.numbers("cost"),
        linear_losses=table.flags("linear_losses"),
    )


def _generators(table: Table, buses: Table) -> Generators:
    _check_range(table, table.numbers("minimum"), table.numbers("capacity"))
    numbers = ("minimum", "capacity", "cost", "cost_quadratic", "cost_constant")
    balancing = ("reserve_up", "reserve_down", "premium_up", "premium_down")
    return Generators(
        table.ids("generator"),
        table.refer("bus", buses, "bus"),
        **{name: table.numbers(name) for name in numbers + balancing},
    )


def _check_range(table: Table, minimum: Floats, capacity: Floats) -> None:
    unstated = table.blank("minimum")
    table.reject((capacity < 0) & unstated, "capacity", "is negative. Use zero or more.")
    table.reject(
        (minimum > capacity) & ~unstated,
        "minimum",
        lambda row: f"is above the capacity of {capacity[row]:g}. Lower it, or raise the capacity.",
    )


def _cost_points(table: Table, generators: Table) -> CostPoints:
    owner = table.refer("generator", generators, "generator")
    points = CostPoints(owner, table.numbers("mw"), table.numbers("cost"))
    count = np.bincount(owner[owner >= 0], minlength=len(generators))
    if table.complete and generators.complete:
        unpriced = generators.blank("cost") & generators.blank("cost_quadratic") & (count == 0)
        generators.reject(
            unpriced & generators.flags("in_service"),
            "cost",
            "is not given. Fill it in (0 if free), or list the generator in cost_points.",
        )
    alone = np.r_[count, 0][owner] == 1
    table.reject(alone, "generator", "has only one point. A curve needs two or more.")

    order = np.lexsort((points.mw, owner))
    order = order[(owner[order] >= 0) & ~np.isnan(points.mw + points.cost)[order]]
    twice = repeated(owner[order], points.mw[order])
    table.reject(table.marked(order[twice]), "mw", "is given twice for this generator. Keep one.")
    order = order[~twice]
    points = points.take(order)
    table.reject(table.marked(order[dents(points)]), "cost", NOT_CONVEX)
    return points


def _loads(table: Table, buses: Table) -> Loads:
    bus = table.refer("bus", buses, "bus")
    return Loads(table.ids("load"), bus, table.numbers("demand"), table.numbers("voll"))


def _shunts(buses: Table, loads: Loads) -> Loads:
    """One load per bus: in the DC model a shunt draws constant power."""
    ids, demand = np.strings.add("shunt_", buses.text("bus")), buses.numbers("shunt")
    buses.reject(
        (demand != 0) & np.isin(ids, loads.ids),
        "shunt",
        lambda row: f"becomes the load {quote(ids[row])}, an id already in use. Rename that load.",
    )
    return Loads(ids, np.arange(len(buses)), demand, np.full(len(buses), np.inf))


def _scenarios(tables: TableSet, renewables: Table, running: Bools) -> Scenarios:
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


def read_probabilities(table: Table) -> Floats:
    probability = table.numbers("probability")
    total = probability.sum()
    if abs(total - 1) > PROBABILITY_TOLERANCE:
        table.problems.add(
            f"{table.place}, rows {table.rows[0]} to {table.rows[-1]}: the probabilities sum to "
            f"{total:.6g}. Make them sum to 1."
        )
    elif abs(total - 1) > 1e-12:
        probability = probability / total
    return probability
