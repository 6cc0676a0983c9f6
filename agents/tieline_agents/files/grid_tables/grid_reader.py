"""Build a `Grid` from tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tieline_agents.data.grid import Buses, Grid, Periods, Renewables
from tieline_agents.data.rows import Rows
from tieline_agents.files.grid_tables import grid_schemas
from tieline_agents.files.grid_tables.branch_tables import (
    complete_dc_series,
    read_dc_lines,
    read_lines,
)
from tieline_agents.files.grid_tables.period_list import read_periods, states_hours
from tieline_agents.files.grid_tables.scenarios import read_scenarios
from tieline_agents.files.grid_tables.series import VaryingTable, check_series_names
from tieline_agents.files.grid_tables.unit_tables import (
    check_initial_energy,
    check_set_points,
    lacks_costs,
    read_cost_points,
    read_generators,
    read_loads,
    read_shunts,
    read_storage,
)
from tieline_agents.files.tables import Number, Schema, Table, TableSet
from tieline_agents.files.tables.spelling import by_whole_number
from tieline_protocol.arrays import Bools, Ints, Names

_Rows = TypeVar("_Rows", bound=Rows)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus")


def read_grid(tables: TableSet) -> Grid:
    """Read what is in service, over the case's periods. One InputError lists every fault."""
    periods = None if _has_only_market_periods(tables) else read_periods(tables)
    known = grid_schemas.SERIES_TABLES if "ties" in tables else grid_schemas.GRID_SERIES
    check_series_names(tables, known, has_periods=periods is not None)
    if "ties" in tables and (unread := tables.entries_of(*grid_schemas.TIE_SERIES)):
        tables.problems.notice(f"Not read, as a zone alone has no ties: {', '.join(unread)}.")
    return read_grid_over(tables, periods)


def read_grid_over(tables: TableSet, periods: Periods | None, *, any_start: bool = False) -> Grid:
    """Read the grid over the given periods. Without any, storage and ramps are left out.

    With `any_start`, storage may begin outside its limits, as it may in PyPSA.
    """
    if periods is None:
        period_ids, wanted = np.empty(0, np.str_), grid_schemas.EQUIPMENT
    else:
        period_ids, wanted = periods.ids, grid_schemas.EQUIPMENT_WITH_PERIODS
    bus_table = tables.read(grid_schemas.BUSES)
    varying = {
        schema.name: VaryingTable(tables, tables.read(schema, required=False), period_ids)
        for schema in wanted
    }
    equipment = {name: varying[name].table for name in varying}
    buses = _buses(bus_table, list(equipment.values()))
    lines = read_lines(equipment["lines"], bus_table)
    dc_lines = read_dc_lines(equipment["dc_lines"], bus_table, lines)
    all_dc = np.ones(len(dc_lines), bool)
    complete_dc_series(varying["dc_lines"], all_dc, dc_lines.minimum, dc_lines.linear_losses)
    generators = read_generators(equipment["generators"], bus_table)
    varying["generators"].check_order("minimum", "capacity")
    curves = tables.read(grid_schemas.COST_POINTS, required=False)
    priced = varying["generators"].rows("cost", "cost_quadratic")
    if lacks_costs(varying["generators"], curves):
        priced = np.arange(len(generators))
        generators = replace(generators, has_cost=np.zeros(len(generators), bool))
    points = read_cost_points(curves, equipment["generators"], priced)
    loads = read_loads(equipment["loads"], bus_table)
    shunts = read_shunts(bus_table, loads)
    table = equipment["renewables"]
    ids, bus = table.ids("renewable"), table.refer("bus", bus_table, "bus")
    renewables = Renewables(ids=ids, bus=bus, capacity=table.numbers("capacity"))
    rows: dict[str, Any] = {"lines": lines, "dc_lines": dc_lines, "generators": generators}
    rows |= {"loads": loads, "renewables": renewables}
    if "storage" in varying:
        rows["storage"] = read_storage(varying["storage"], bus_table)
        check_initial_energy(varying["storage"], allowed=any_start)
    else:
        report_unused_ramps(equipment["generators"], grid_schemas.RAMPS)
        report_unused_ramps(equipment["dc_lines"], grid_schemas.DC_RAMPS)
        if "storage" in tables:
            tables.problems.notice(
                f"{tables.path}: without periods, storage plays no part. Add a periods table."
            )
    # An unknown bus is -1, which indexes the extra entry until the check below raises.
    live = np.r_[bus_table.flags("in_service"), True]
    running = {name: _running(rows[name], equipment[name], live) for name in rows}
    check_set_points(varying["generators"], running["generators"])
    scenarios, by_period = read_scenarios(tables, varying["renewables"], running["renewables"])
    tables.check()

    number = _renumbered(live)
    kept = {name: with_bus_numbers(rows[name], number).take(running[name]) for name in rows}
    has_shunt = live[:-1] & (shunts.demand != 0)
    kept["loads"] = kept["loads"].join(with_bus_numbers(shunts, number).take(has_shunt))
    points = points.take(running["generators"][points.generator])
    if periods is not None:
        series = {
            f"{name}.{column}": values
            for name in varying
            for column, values in varying[name].in_service(running[name]).items()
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
    """Return whether the periods table is the orders' alone: no hours, storage or series."""
    used_by_grid = tables.entries_of("storage", *grid_schemas.GRID_SERIES)
    return "orders" in tables and "periods" in tables and not (used_by_grid or states_hours(tables))


def report_unused_ramps(table: Table, columns: tuple[Number, ...]) -> None:
    """Give a notice if a case without periods has filled in any of these ramp columns."""
    named = Schema("ramps", columns).match(table.header)
    if filled := [name for k, name in enumerate(named) if name and table.sheet.has_values(k)]:
        table.problems.notice(
            f"{table.place}: without periods, ramps play no part ({', '.join(filled)}). Add a "
            "periods table."
        )


def _buses(table: Table, equipment: Sequence[Table]) -> Buses:
    if table.complete and not table.flags("in_service").any():
        table.problems.add(f"{table.place}: there is no bus in service. Add at least one.")
    zone = table.text("zone") if table.has("zone") else np.full(len(table), "1")
    return Buses(_without_added_decimals(table.ids("bus"), equipment), zone)


def _without_added_decimals(ids: Names, equipment: Sequence[Table]) -> Names:
    """Turn bus 1.0 into 1 if the other tables call it that: a spreadsheet added the decimals."""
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
    """Mark the rows that are in service, and whose buses all are too."""
    ends = [live[bus] for bus in _bus_columns(rows).values()]
    return np.asarray(table.flags("in_service") & np.all(ends, axis=0))


def with_bus_numbers(rows: _Rows, number: Ints) -> _Rows:
    """Return the rows with their buses renumbered. `number` is the new position of each bus."""
    return replace(rows, **{name: number[bus] for name, bus in _bus_columns(rows).items()})
