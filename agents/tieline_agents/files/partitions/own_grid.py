"""The grid in an operator's folder: our tables, or the file of another tool."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.grid import Grid, Periods, Series
from tieline_agents.files.grid_file import GridFile, TieEnds, most_delivered, with_angle_limits
from tieline_agents.files.grid_tables.grid_reader import name_unused_ramps, read_grid_over
from tieline_agents.files.grid_tables.grid_schemas import (
    DC_RAMPS,
    GRID_SERIES,
    GRID_TABLES,
    SERIES_TABLES,
    TIE_SERIES,
)
from tieline_agents.files.grid_tables.period_list import read_periods, states_hours
from tieline_agents.files.grid_tables.series import check_series_names
from tieline_agents.files.grid_tables.storage_levels import check_storage_levels
from tieline_agents.files.grid_tables.ties import OWN_TIES, read_tie_series, read_ties
from tieline_agents.files.matpower.matpower_reader import read_matpower
from tieline_agents.files.partitions.own_periods import (
    PublicPeriods,
    on_chosen_periods,
    span_of_chosen,
)
from tieline_agents.files.partitions.own_source import GridSource, only_source
from tieline_agents.files.powsybl.powsybl_reader import read_powsybl
from tieline_agents.files.pypsa.pypsa_reader import read_pypsa_path
from tieline_agents.files.tables import Table, TableSet
from tieline_agents.files.tables.ids import positions_in
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Tie
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_BESIDE_A_GRID = ("format", "ties", "orders", "blocks", "area_links", "offers", "bids", *TIE_SERIES)
"""The tables of ours that may share a folder with PyPSA's."""


class NoCostsError(InputError):
    """An operator's grid has no costs, which the run needs. The message is not private."""


@dataclass(frozen=True, kw_only=True)
class GridChoices:
    """The options of a run that say how an operator's grid is read."""

    snapshot: str | None = None
    angle_limits: bool = False
    periods: PublicPeriods | None = None
    static: bool = False
    """Whether the design has no use for periods, so that a zone's own are passed over."""
    costs_for: str | None = None
    """The command, if it cannot do without the generators' costs."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnGrid:
    grid: Grid
    """All its buses are the operator's zone's, whatever the file says."""
    ties: tuple[Tie, ...]
    tie_buses: Ints
    """The bus at which each tie ends."""
    tie_series: Mapping[str, Series]


def read_own_grid(zone: str, tables: TableSet, choices: GridChoices) -> OwnGrid:
    """What is left out of the folder goes to the notices of `tables`."""
    source, public = only_source(tables), choices.periods
    periods = _listed_periods(source, tables, choices)
    if source.kind == "tables":
        # It may have been partitioned from PyPSA, in which storage can begin outside its limits.
        grid = read_grid_over(tables, periods, any_start=True)
        ties = read_ties(table := tables.read(OWN_TIES, required=False))
    else:
        ties = read_ties(table := tables.read(OWN_TIES, required=False))
        tables.check()
    tie_series = {} if periods is None else read_tie_series(tables, table, ties, periods.ids)
    if periods is None:
        name_unused_ramps(table, DC_RAMPS)
    landings = table.text("bus")
    if source.kind != "tables":
        tables.check()
        file = _read_file(source, tables, _tie_ends(table, ties, tie_series), choices)
        grid = _with_angles_as_chosen(file, source, tables, choices)
        landings = np.array([file.landings.get(name, name) for name in landings.tolist()], np.str_)
    if choices.costs_for is not None and not grid.generators.has_cost.all():
        raise NoCostsError(
            f"its grid has no generator costs, which {choices.costs_for} needs. Its operator must "
            "fill in the cost column of its generators table, which `tieline cases FILE --out DIR` "
            "writes from a file of another format"
        )
    if public is not None and periods is not None:
        span = span_of_chosen(periods, public, f"{tables.path}, periods", tables.problems)
        tie_series = {name: Series(one.rows, one.values[span]) for name, one in tie_series.items()}
        grid = on_chosen_periods(grid, public, str(source.path), tables.problems)
        check_storage_levels(grid, str(source.path))
    if choices.snapshot is not None and source.kind != "pypsa":
        tables.problems.notice("--snapshot does not apply here: the grid is not a PyPSA network.")
    bus = positions_in(grid.buses.ids, landings)
    table.reject(bus < 0, "bus", "is not a bus in service here. Correct it.")
    tables.check()
    _name_shared_ids(tables, grid, ties)
    grid = replace(grid, buses=replace(grid.buses, zone=np.full(len(grid.buses), zone)))
    return OwnGrid(grid=grid, ties=tuple(ties), tie_buses=bus, tie_series=tie_series)


def _listed_periods(source: GridSource, tables: TableSet, choices: GridChoices) -> Periods | None:
    """Those of the folder's series: its own list, or else the public one."""
    ours = source.kind == "tables"
    known = SERIES_TABLES if ours else TIE_SERIES
    if choices.periods is not None:
        check_series_names(tables, known, has_periods=True, prefix="" if ours else "ties")
        own = read_periods(tables) if ours else None
        return replace(choices.periods.every, scenarios=()) if own is None else own
    if timed := tables.entries_of(*known, *["periods"] * (ours and states_hours(tables))):
        if not choices.static:
            raise InputError(
                f"{tables.path}: {listed(timed)} cannot be used, as the public folder has no "
                "periods table with an hours column. Add one there."
            )
        tables.problems.notice(f"Not read, as this design has no periods: {', '.join(timed)}.")
    return None


def _read_file(
    source: GridSource, tables: TableSet, ends: TieEnds, choices: GridChoices
) -> GridFile:
    notice = tables.problems.notice
    if source.kind == "matpower":
        file = read_matpower(source.path, ends)
    elif source.kind == "powsybl":
        file = read_powsybl(source.path, ends)
    else:
        ours = tables.entries_of(*_BESIDE_A_GRID) if source.path == tables.path else []
        file = read_pypsa_path(
            source.path,
            choices.snapshot,
            all_periods=choices.periods is not None,
            one_zone=True,
            others=ours,
        )
    its_own = source.kind == "pypsa" and source.path == tables.path
    if not its_own and (unread := tables.entries_of(*GRID_TABLES, *GRID_SERIES)):
        notice(f"Not read, as the whole grid is that of {source.path.name}: {', '.join(unread)}.")
    for message in file.notices:
        notice(message)
    return file


def _with_angles_as_chosen(
    file: GridFile, source: GridSource, tables: TableSet, choices: GridChoices
) -> Grid:
    if file.unenforced_angles is None:
        return file.grid
    if choices.angle_limits:
        return with_angle_limits(str(source.path), file.grid, file.unenforced_angles)
    tables.problems.notice(
        f"{source.path}: its angle limits are left out. Give --angle-limits to enforce them."
    )
    return file.grid


def _tie_ends(table: Table, ties: list[Tie], series: Mapping[str, Series]) -> TieEnds:
    def largest(name: str) -> Floats:
        sizes = np.abs(np.array([getattr(tie, name) for tie in ties], np.float64))
        if (own := series.get(name)) is not None:
            sizes[own.rows] = np.maximum(sizes[own.rows], np.abs(own.values).max(axis=0))
        return sizes

    limit = most_delivered(
        -largest("minimum"), *map(largest, ("capacity", "loss_rate", "loss_fixed"))
    )
    return TieEnds(bus=table.text("bus"), import_limit=limit)


def _name_shared_ids(tables: TableSet, grid: Grid, ties: list[Tie]) -> None:
    """MATPOWER's buses and branches are numbers, and so a tie's name often is too."""
    taken = {*grid.buses.ids.tolist(), *grid.lines.ids.tolist(), *grid.dc_lines.ids.tolist()}
    if shared := [tie.name for tie in ties if tie.name in taken]:
        tables.problems.notice(
            f"Tie {listed(shared)} has the id of one of the zone's own lines or buses. In the "
            "flows and prices, the later row of that id is the tie's."
        )
