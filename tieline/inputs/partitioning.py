"""Writes a whole case as a partitioned one."""

import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.inputs.case import Case
from tieline.inputs.territory import Territory
from tieline_agents.data.grid import Generators, Grid, Loads
from tieline_agents.data.period_grids import periods_of
from tieline_agents.files.grid_tables import grid_schemas as schemas
from tieline_agents.files.grid_tables.grid_writer import (
    period_columns,
    scenario_table,
    write_format,
    write_grid,
    write_series,
    write_table,
)
from tieline_agents.files.grid_tables.scenarios import same_outcomes
from tieline_agents.files.grid_tables.ties import OWN_TIES, TIES, tie_columns
from tieline_agents.files.market_tables.bid_table import BIDS
from tieline_agents.files.market_tables.block_order_table import BLOCKS, block_columns
from tieline_agents.files.market_tables.left_out import left_out
from tieline_agents.files.market_tables.links import AREA_LINKS, LINKS
from tieline_agents.files.market_tables.market_periods import PERIOD
from tieline_agents.files.market_tables.offer_table import OFFERS, read_markets
from tieline_agents.files.market_tables.order_table import ORDERS, order_periods
from tieline_agents.files.market_tables.timetable import implied_hours
from tieline_agents.files.partitions.partition_schemas import (
    FOLDER_NAME,
    MARKET_PERIODS,
    OPERATORS,
    ORDER_PERIODS,
    OWN_OFFERS,
)
from tieline_agents.files.tables import Number, Schema, Table, Text
from tieline_agents.files.tables.ids import positions_in
from tieline_protocol.arrays import Names


def write_partition(case: Case, out: Path, *, share: bool) -> dict[str, Path]:
    """Write `out/public` and `out/zones`. Returns each zone's folder."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as draft:  # A failure leaves no half of a case.
        folders = _write(case, Path(draft), share)
        for part in ("zones", "public"):
            shutil.move(Path(draft, part), out)
    return {zone: out / "zones" / folder for zone, folder in folders.items()}


def uncopied_columns(case: Case) -> list[str]:
    """Notices. The operators' tables have only the columns that are read, so no run can tell."""
    if case.tables is None:
        return []
    tables = case.table_set("orders")
    present = (schema for schema in (ORDERS, OFFERS, BIDS) if schema.name in tables)
    return [note for schema in present for note in left_out(tables, tables.read(schema), schema)]


def _write(case: Case, root: Path, share: bool) -> dict[str, str]:
    has_orders, has_offers = (
        case.tables is not None and name in case.tables for name in ("orders", "offers")
    )
    names = _folder_names(case.order_case.network.zones if has_orders else case.grid.zones)
    public, homes = root / "public", {zone: root / "zones" / name for zone, name in names.items()}
    for folder in (public, *homes.values()):
        write_format(folder)
    write_table(
        public, OPERATORS, {"zone": np.array(list(names)), "folder": np.array(list(names.values()))}
    )
    if (grid := case.optional_grid) is not None:
        _write_zones(grid, public, homes)
        if has_orders or has_offers or share:
            bare = Grid(
                buses=grid.buses,
                lines=grid.lines,
                generators=Generators.empty(),
                loads=Loads.empty(),
                # Set points are private, and no design with public lines needs them.
                dc_lines=replace(grid.dc_lines, flow=np.zeros(len(grid.dc_lines))),
            )
            write_grid(bare, public, only=("buses", "lines", "dc_lines"))
        for folder in (public, *homes.values()):  # The ties' ids may be padded too.
            write_format(folder, grid)
    if has_orders:
        _write_orders(case, public, homes)
    if has_offers or share:
        for market in read_markets(case.grid, case.tables and case.table_set("offers"), []):
            offers, fixed = market.offers, np.zeros(len(market.offers))
            fixed[:1] = market.fixed_cost  # The reader sums the column.
            own = vars(offers) | {"bus": case.grid.buses.ids[offers.bus], "fixed_cost": fixed}
            write_table(homes[market.name], OWN_OFFERS, own)
    if case.tables is not None and "bids" in case.tables:
        _deal_out(case, BIDS, "source", homes)
    return names


def _folder_names(zones: tuple[str, ...]) -> dict[str, str]:
    """The zone's own name where that is safe, and differs from the others by more than its case."""
    names: dict[str, str] = {}
    for number, zone in enumerate(zones, 1):
        name = (
            zone
            if FOLDER_NAME.fullmatch(zone)
            else "-".join(re.findall("[A-Za-z0-9]+", zone))[:40].strip("-")
        )
        while not name or name.lower() in {other.lower() for other in names.values()}:
            name = f"{name[:40] or 'zone'}-{number}"
        names[zone] = name
    return names


def _write_zones(grid: Grid, public: Path, homes: dict[str, Path]) -> None:
    territory = Territory.of(grid)
    write_table(public, TIES, tie_columns(territory.border.ties))
    periods = grid.periods
    if periods is not None:
        write_table(public, schemas.PERIODS, period_columns(periods))
    differ = periods and not all(same_outcomes(one, grid.scenarios) for one in periods.scenarios)
    write_table(public, *scenario_table(grid.scenarios, periods if differ else None, []))
    for name in grid.zones:
        zone, ties = territory.zone(name), territory.border.seen_by(name).ties
        write_grid(zone.grid, homes[name])
        landings = zone.grid.buses.ids[[zone.tie_buses[tie.name] for tie in ties]]
        write_table(homes[name], OWN_TIES, {**tie_columns(ties), "bus": landings})
        names = np.array([tie.name for tie in ties], np.str_)
        for column, series in zone.tie_series.items():
            write_series(homes[name], "ties", column, series, names, periods_of(grid).ids)


def _write_orders(case: Case, public: Path, homes: dict[str, Path]) -> None:
    network, tables = case.order_case.network, case.table_set("orders")
    periods, hours, grid = np.array(network.periods), network.hours, case.periods
    if grid is None and np.array_equal(hours, implied_hours(network.periods)):
        write_table(public, MARKET_PERIODS, {"period": periods})
    elif grid is None or not (np.array_equal(grid.ids, periods) and (grid.hours == hours).all()):
        schema = replace(ORDER_PERIODS, columns=(Text("period"), Number("hours")))
        write_table(public, schema, {"period": periods, "hours": hours})
    _deal_out(case, ORDERS, "zone", homes)
    blocks = case.order_case.blocks
    for zone in np.unique(blocks.terms.zone):
        own = blocks.take(np.flatnonzero(blocks.terms.zone == zone))
        columns = block_columns(own, network.zones, network.periods)
        write_table(homes[network.zones[zone]], BLOCKS, columns)
    if "area_links" in tables:
        _deal_out(case, AREA_LINKS, "zone", homes)
    if "links" in tables:
        write_table(public, LINKS, _columns(tables.read(LINKS), LINKS))
    if "domain" in tables:
        elements, inside = network.elements, np.flatnonzero(network.area >= 0)
        ptdfs = {network.zones[zone]: elements.ptdf[:, zone] for zone in inside}
        rows = {
            "period": np.array([*network.periods, ""])[elements.period],
            "element": np.array(elements.names, np.str_),
            "ram": elements.upper,
        }
        write_table(
            public,
            Schema("domain", (PERIOD, Text("element"), *map(Number, ["ram", *ptdfs]))),
            rows | ptdfs,
        )


def _deal_out(case: Case, schema: Schema, owner: str, homes: dict[str, Path]) -> None:
    """Copy each row of a table to the folder of the zone that its column `owner` names."""
    tables = case.table_set(schema.name)
    table = tables.read(schema)
    zone = positions_in(np.array(list(homes)), table.text(owner))
    table.reject((zone < 0) & (table.text(owner) != ""), owner, "is not a zone. Correct it.")
    tables.check()
    columns = _columns(table, schema)
    if schema is ORDERS and table.has("period"):
        columns["period"] = order_periods(table)  # Only the whole file shows a repeated hour.
    for number, home in enumerate(homes.values()):
        write_table(home, schema, {name: cells[zone == number] for name, cells in columns.items()})


def _columns(table: Table, schema: Schema) -> dict[str, Names]:
    return {name: table.text(name) for name in schema.names if table.has(name)}
