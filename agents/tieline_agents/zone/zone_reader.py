"""Read the grid in an operator's folder: from our tables, or from the file of another tool."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Series
from tieline_agents.files.grid_file import GridFile, TieEnds, max_delivery, with_angle_limits
from tieline_agents.files.grid_tables import grid_schemas
from tieline_agents.files.grid_tables.grid_reader import read_grid_over, report_unused_ramps
from tieline_agents.files.grid_tables.period_list import read_periods, states_hours
from tieline_agents.files.grid_tables.series import check_series_names
from tieline_agents.files.grid_tables.storage_levels import check_storage_levels
from tieline_agents.files.grid_tables.ties import OWN_TIES, read_tie_series, read_ties
from tieline_agents.files.matpower.matpower_reader import read_matpower
from tieline_agents.files.partitions.home_folder import GridOptions, Home
from tieline_agents.files.partitions.own_periods import on_run_periods, run_span
from tieline_agents.files.partitions.own_source import GridSource, only_source
from tieline_agents.files.powsybl.powsybl_reader import read_powsybl
from tieline_agents.files.pypsa.pypsa_reader import read_pypsa
from tieline_agents.files.tables import Table, TableSet
from tieline_agents.files.tables.ids import positions_in
from tieline_agents.zone.zone_data import Zone
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Tie
from tieline_protocol.errors import InputError, listed

_BESIDE_A_GRID = ("format", "ties", "orders", "blocks", "area_links", "offers", "bids")
"""Our tables that may share a folder with PyPSA's, as may the ties' series."""


class NoCostsError(InputError):
    """An operator's grid has no costs, which the run needs. The message is not private."""


def read_zone(home: Home, tables: TableSet) -> Zone:
    """Read an operator's grid and ties. All buses are in its zone, whatever the file says.

    The notices of `tables` name whatever is ignored.
    """
    source, choices, public = only_source(tables), home.choices, home.choices.periods
    periods = _series_periods(source, tables, home)
    if source.kind == "tables":
        # It may have been partitioned from PyPSA, in which storage can begin outside its limits.
        grid = read_grid_over(tables, periods, any_start=True)
    table = tables.read(OWN_TIES, required=False)
    ties, tie_buses = read_ties(table), table.text("bus")
    if source.kind != "tables":
        tables.check()
    if periods is None:
        tie_series = {}
        report_unused_ramps(table, grid_schemas.DC_RAMPS)
    else:
        tie_series = read_tie_series(tables, table, ties, periods.ids)
    if source.kind != "tables":
        tables.check()
        file = _read_file(source, tables, _tie_ends(table, ties, tie_series), choices)
        grid = file.grid
        tie_buses = np.array([file.landings.get(bus, bus) for bus in tie_buses.tolist()], np.str_)
    if choices.costs_for is not None and not grid.generators.has_cost.all():
        raise NoCostsError(
            f"its grid has no generator costs, which {choices.costs_for} needs. Its operator must "
            "fill in the cost column of its generators table, which `tieline cases FILE --out DIR` "
            "writes from a file of another format"
        )
    if public is not None and periods is not None:
        span = run_span(periods, public, f"{tables.path}, periods", tables.problems)
        tie_series = {name: series.during(span) for name, series in tie_series.items()}
        grid = on_run_periods(grid, public, str(source.path), tables.problems)
        check_storage_levels(grid, str(source.path))
    if choices.snapshot is not None and source.kind != "pypsa":
        tables.problems.notice("--snapshot does not apply here: the grid is not a PyPSA network.")
    bus = positions_in(grid.buses.ids, tie_buses)
    table.reject(bus < 0, "bus", "is not a bus in service here. Correct it.")
    tables.check()
    _report_shared_ids(tables, grid, ties)
    grid = replace(grid, buses=replace(grid.buses, zone=np.full(len(grid.buses), home.zone)))
    return Zone(
        name=home.zone,
        grid=grid,
        tie_buses=bus,
        ties=tuple(ties),
        tie_series=tie_series,
        outages=home.outages,
    )


def _series_periods(source: GridSource, tables: TableSet, home: Home) -> Periods | None:
    """Return the periods of the folder's series: its own list, or else the public one."""
    in_tables = source.kind == "tables"
    known = grid_schemas.SERIES_TABLES if in_tables else grid_schemas.TIE_SERIES
    if (public := home.choices.periods) is not None:
        prefix = "" if in_tables else "ties"
        check_series_names(tables, known, has_periods=True, prefix=prefix)
        local = read_periods(tables) if in_tables else None
        return replace(public.every, scenarios=()) if local is None else local
    if in_tables and states_hours(tables):
        known = (*known, "periods")
    if timed := tables.entries_of(*known):
        if home.role != "sharing":
            raise InputError(
                f"{tables.path}: {listed(timed)} cannot be used, as the public folder has no "
                "periods table with an hours column. Add one there."
            )
        tables.problems.notice(f"Not read, as this design has no periods: {', '.join(timed)}.")
    return None


def _read_file(
    source: GridSource, tables: TableSet, ends: TieEnds, choices: GridOptions
) -> GridFile:
    """Read another tool's file, with its angle limits if the run enforces them."""
    notice, in_folder = tables.problems.notice, source.path == tables.path
    if source.kind == "matpower":
        file = read_matpower(source.path, ends)
    elif source.kind == "powsybl":
        file = read_powsybl(source.path, ends)
    else:
        our_tables = tables.entries_of(*_BESIDE_A_GRID, *grid_schemas.TIE_SERIES)
        file = read_pypsa(
            source.path,
            choices.snapshot,
            all_periods=choices.periods is not None,
            one_zone=True,
            others=our_tables if in_folder else [],
        )
    unread = tables.entries_of(*grid_schemas.GRID_TABLES, *grid_schemas.GRID_SERIES)
    if unread and not (source.kind == "pypsa" and in_folder):
        notice(f"Not read, as the whole grid is that of {source.path.name}: {', '.join(unread)}.")
    for message in file.notices:
        notice(message)
    if (angles := file.unenforced_angles) is None:
        return file
    if choices.angle_limits:
        return replace(file, grid=with_angle_limits(str(source.path), file.grid, angles))
    notice(f"{source.path}: its angle limits are left out. Give --angle-limits to enforce them.")
    return file


def _tie_ends(table: Table, ties: list[Tie], series: Mapping[str, Series]) -> TieEnds:
    def largest(name: str) -> Floats:
        sizes = np.abs(np.array([getattr(tie, name) for tie in ties], np.float64))
        if (varying := series.get(name)) is not None:
            np.maximum.at(sizes, varying.rows, np.abs(varying.values).max(axis=0))
        return sizes

    minimum, *others = map(largest, ("minimum", "capacity", "loss_rate", "loss_fixed"))
    return TieEnds(bus=table.text("bus"), import_limit=max_delivery(-minimum, *others))


def _report_shared_ids(tables: TableSet, grid: Grid, ties: list[Tie]) -> None:
    """Give a notice if a tie has the id of a bus or a line. MATPOWER's ids are all numbers."""
    taken = {*grid.buses.ids.tolist(), *grid.lines.ids.tolist(), *grid.dc_lines.ids.tolist()}
    if shared := [tie.name for tie in ties if tie.name in taken]:
        tables.problems.notice(
            f"Tie {listed(shared)} has the id of one of the zone's own lines or buses. In the "
            "flows and prices, the later row of that id is the tie's."
        )
