"""Builds a `Grid` from tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tieline_agents.data.grid import Buses, Grid, Periods, Renewables
from tieline_agents.data.rows import Rows
from tieline_agents.files.grid_tables import grid_schemas as schemas
from tieline_agents.files.grid_tables.branch_tables import (
    read_dc_lines,
    read_lines,
    settle_dc_series,
)
from tieline_agents.files.grid_tables.period_list import read_periods, states_hours
from tieline_agents.files.grid_tables.scenarios import read_scenarios
from tieline_agents.files.grid_tables.series import VaryingTable, check_series_names
from tieline_agents.files.grid_tables.storage_table import check_initial_energy, read_storage
from tieline_agents.files.grid_tables.unit_tables import (
    check_set_points,
    lacks_costs,
    read_cost_points,
    read_generators,
    read_loads,
    read_shunts,
)
from tieline_agents.files.tables.schema import Number, Schema
from tieline_agents.files.tables.spelling import by_whole_number
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TableSet
from tieline_protocol.arrays import Bools, Ints, Names

_Rows = TypeVar("_Rows", bound=Rows)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus")


def read_grid(tables: TableSet) -> Grid:
    """What is in service, over the case's periods. Raises one InputError that lists every fault."""
    periods = None if _has_only_market_periods(tables) else read_periods(tables)
    known = schemas.SERIES_TABLES if "ties" in tables else schemas.GRID_SERIES
    check_series_names(tables, known, has_periods=periods is not None)
    if "ties" in tables and (unread := tables.entries_of(*schemas.TIE_SERIES)):
        tables.problems.notice(f"Not read, as a zone alone has no ties: {', '.join(unread)}.")
    return read_grid_over(tables, periods)


def read_grid_over(tables: TableSet, periods: Periods | None, *, any_start: bool = False) -> Grid:
    """Over periods that are listed elsewhere. With none, storage and ramps are left out.

    With `any_start`, storage may begin outside its limits, as it may in PyPSA.
    """
    timed = periods is not None
    period_ids = np.empty(0, np.str_) if periods is None else periods.ids
    bus_table = tables.read(schemas.BUSES)
    generator_schema = schemas.RAMPED_GENERATORS if timed else schemas.GENERATORS
    dc_schema = schemas.RAMPED_DC_LINES if timed else schemas.DC_LINES
    varying = {
        schema.name: VaryingTable(tables, schema, tables.read(schema, required=False), period_ids)
        for schema in (
            *(schemas.LINES, dc_schema, generator_schema, schemas.LOADS),
            *(schemas.RENEWABLES, *[schemas.STORAGE] * timed),
        )
    }
    equipment = {name: one.table for name, one in varying.items()}
    buses = _buses(bus_table, list(equipment.values()))
    lines = read_lines(equipment["lines"], bus_table)
    dc_lines = read_dc_lines(equipment["dc_lines"], bus_table, lines, ramps=timed)
    all_dc = np.ones(len(dc_lines), bool)
    settle_dc_series(varying["dc_lines"], all_dc, dc_lines.minimum, dc_lines.linear_losses)
    generators = read_generators(equipment["generators"], bus_table, ramps=timed)
    varying["generators"].check_order("minimum", "capacity")
    curves = tables.read(schemas.COST_POINTS, required=False)
    priced = varying["generators"].rows("cost", "cost_quadratic")
    if lacks_costs(varying["generators"], curves):
        priced = np.arange(len(generators))
        generators = replace(generators, has_cost=np.zeros(len(generators), bool))
    points = read_cost_points(curves, equipment["generators"], priced)
    loads = read_loads(equipment["loads"], bus_table)
    shunts = read_shunts(bus_table, loads)
    renewables = Renewables(
        ids=equipment["renewables"].ids("renewable"),
        bus=equipment["renewables"].refer("bus", bus_table, "bus"),
        capacity=equipment["renewables"].numbers("capacity"),
    )
    rows: dict[str, Any] = {"lines": lines, "dc_lines": dc_lines, "generators": generators}
    rows |= {"loads": loads, "renewables": renewables}
    if timed:
        rows["storage"] = read_storage(varying["storage"], bus_table)
        check_initial_energy(varying["storage"], allowed=any_start)
    else:
        _name_what_needs_periods(tables, equipment["generators"], equipment["dc_lines"])
    # The extra entry serves the -1 of an unknown bus until the check below.
    live = np.r_[bus_table.flags("in_service"), True]
    running = {name: _running(rows[name], equipment[name], live) for name in rows}
    check_set_points(varying["generators"], running["generators"])
    scenarios, by_period = read_scenarios(tables, varying["renewables"], running["renewables"])
    tables.check()

    kept = {name: _on_live_buses(rows[name], live).take(running[name]) for name in rows}
    drawing = live[:-1] & (shunts.demand != 0)
    kept["loads"] = kept["loads"].join(_on_live_buses(shunts, live).take(drawing))
    points = points.take(running["generators"][points.generator])
    if periods is not None:
        series = {
            f"{name}.{column}": one
            for name, table in varying.items()
            for column, one in table.kept(running[name]).items()
        }
        periods = replace(periods, series=series, scenarios=by_period)
    return Grid(
        buses=buses.take(live[:-1]),
        cost_points=replace(points, generator=_renumbered(running["generators"])[points.generator]),
        scenarios=scenarios,
        periods=periods,
        **kept,
    )


def _has_only_market_periods(tables: TableSet) -> bool:
    """A bare list of periods beside orders is theirs, unless something in the grid can use it."""
    if "orders" not in tables or "periods" not in tables:
        return False
    if tables.entries_of("storage", *schemas.GRID_SERIES):
        return False
    return not states_hours(tables)


def _name_what_needs_periods(tables: TableSet, generators: Table, dc_lines: Table) -> None:
    name_unused_ramps(generators, schemas.RAMPS)
    name_unused_ramps(dc_lines, schemas.DC_RAMPS)
    if schemas.STORAGE.name in tables:
        tables.problems.notice(
            f"{tables.path}: without periods, storage plays no part. Add a periods table."
        )


def name_unused_ramps(table: Table, columns: tuple[Number, ...]) -> None:
    """Gives a notice if a case without periods has filled in any of these ramp columns."""
    named = Schema("ramps", columns).match(table.header)
    filled = [
        name
        for position, name in enumerate(named)
        if name and "".join(table.sheet.column(position)).strip()
    ]
    if filled:
        table.problems.notice(
            f"{table.place}: without periods, ramps play no part ({', '.join(filled)}). Add a "
            "periods table."
        )


def _buses(table: Table, equipment: Sequence[Table]) -> Buses:
    if table.complete and not table.flags("in_service").any():
        table.problems.add(f"{table.place}: there is no bus in service. Add at least one.")
    zone = table.text("zone") if table.has("zone") else np.full(len(table), "1")
    return Buses(_plain_ids(table.ids("bus"), equipment), zone)


def _plain_ids(ids: Names, equipment: Sequence[Table]) -> Names:
    """Bus 1.0 becomes 1 if the other tables call it that: a spreadsheet added the decimals."""
    if not ((np.strings.find(ids, ".0") > 0) | (np.strings.find(ids, ",0") > 0)).any():
        return ids
    used = {
        name
        for table in equipment
        for column in filter(table.has, _BUS_COLUMNS)
        for name in table.text(column).tolist()
    }
    whole_of = {name: whole for whole, name in by_whole_number(ids.tolist()).items()}
    if used.isdisjoint(whole for name, whole in whole_of.items() if whole != name):
        return ids
    return np.array([whole_of.get(name, name) for name in ids.tolist()], np.str_)


def _renumbered(kept: Bools) -> Ints:
    return np.cumsum(kept, dtype=np.int64) - 1


def _bus_columns(rows: Rows) -> dict[str, Ints]:
    return {name: getattr(rows, name) for name in _BUS_COLUMNS if hasattr(rows, name)}


def _running(rows: Rows, table: Table, live: Bools) -> Bools:
    """The rows that are in service, as are all their buses."""
    ends = [live[bus] for bus in _bus_columns(rows).values()]
    return np.asarray(table.flags("in_service") & np.all(ends, axis=0))


def _on_live_buses(rows: _Rows, live: Bools) -> _Rows:
    number = _renumbered(live)
    return replace(rows, **{name: number[bus] for name, bus in _bus_columns(rows).items()})
