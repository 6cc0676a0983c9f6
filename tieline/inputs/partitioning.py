"""Write a whole case as a partitioned one."""

import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.inputs.case import Case
from tieline.inputs.partitioned import FOLDER_NAME, MARKET_PERIODS, OPERATORS, ORDER_PERIODS
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import periods_of
from tieline_agents.files.grid_tables import grid_schemas as schemas
from tieline_agents.files.grid_tables.grid_writer import (
    network_tables,
    period_columns,
    scenario_table,
    write_format,
    write_grid,
    write_series,
    write_table,
)
from tieline_agents.files.grid_tables.scenarios import same_scenarios
from tieline_agents.files.grid_tables.ties import OWN_TIES, TIES, tie_columns
from tieline_agents.files.market_tables.bid_table import BIDS
from tieline_agents.files.market_tables.block_order_table import BLOCKS, block_columns
from tieline_agents.files.market_tables.left_out import ignored_notices
from tieline_agents.files.market_tables.links import AREA_LINKS, LINKS
from tieline_agents.files.market_tables.market_periods import PERIOD
from tieline_agents.files.market_tables.offer_table import OFFERS, read_markets
from tieline_agents.files.market_tables.order_table import ORDERS, order_periods
from tieline_agents.files.market_tables.timetable import implied_hours
from tieline_agents.files.partitions.own_orders import OWN_OFFERS
from tieline_agents.files.tables import Number, Schema, Table, Text
from tieline_agents.files.tables.ids import positions_in
from tieline_protocol.arrays import Names


def write_partition(case: Case, out: Path, *, share: bool) -> dict[str, Path]:
    """Write `out/public` and `out/zones`, and return each zone's folder."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as draft:  # A failure leaves no partial case.
        folders = _write(case, Path(draft), share)
        for part in ("zones", "public"):
            shutil.move(Path(draft, part), out)
    return {zone: out / "zones" / folder for zone, folder in folders.items()}


def uncopied_column_notices(case: Case) -> list[str]:
    """Return notices on unread columns. They are not copied, so no later run can report them."""
    if case.tables is None:
        return []
    tables = case.table_set("orders")
    present = (schema for schema in (ORDERS, OFFERS, BIDS) if schema.name in tables)
    return [
        note for schema in present for note in ignored_notices(tables, tables.read(schema), schema)
    ]


def _write(case: Case, root: Path, share: bool) -> dict[str, str]:
    has_orders = case.tables is not None and "orders" in case.tables
    has_offers = case.tables is not None and "offers" in case.tables
    names = _folder_names(case.order_case.network.zones if has_orders else case.grid.zones)
    public = root / "public"
    folders = {zone: root / "zones" / name for zone, name in names.items()}
    for folder in (public, *folders.values()):
        write_format(folder)
    operators = {"zone": np.array(list(names)), "folder": np.array(list(names.values()))}
    write_table(public, OPERATORS, operators)
    if (grid := case.optional_grid) is not None:
        _write_zones(grid, public, folders)
        if has_orders or has_offers or share:
            # Set points are private, and no design with public lines needs them.
            dc_lines = replace(grid.dc_lines, flow=np.zeros(len(grid.dc_lines)))
            for schema, values in network_tables(replace(grid, dc_lines=dc_lines)):
                write_table(public, schema, values)
        for folder in (public, *folders.values()):  # The ties' ids may be padded too.
            write_format(folder, grid)
    if has_orders:
        _write_orders(case, public, folders)
    if has_offers or share:
        for market in read_markets(case.grid, case.tables and case.table_set("offers"), []):
            offers, fixed = market.offers, np.zeros(len(market.offers))
            fixed[:1] = market.fixed_cost  # The reader sums the column.
            columns = vars(offers) | {"bus": case.grid.buses.ids[offers.bus], "fixed_cost": fixed}
            write_table(folders[market.name], OWN_OFFERS, columns)
    if case.tables is not None and "bids" in case.tables:
        _split_by_zone(case, BIDS, "source", folders)
    return names


def _folder_names(zones: tuple[str, ...]) -> dict[str, str]:
    """Name each folder after its zone, made safe as a path and unique whatever the letter case."""
    names: dict[str, str] = {}
    for number, zone in enumerate(zones, 1):
        name = zone
        if not FOLDER_NAME.fullmatch(zone):
            name = "-".join(re.findall("[A-Za-z0-9]+", zone))[:40].strip("-")
        while not name or name.lower() in {other.lower() for other in names.values()}:
            name = f"{name[:40] or 'zone'}-{number}"
        names[zone] = name
    return names


def _write_zones(grid: Grid, public: Path, folders: dict[str, Path]) -> None:
    zoned = ZonedGrid.of(grid)
    write_table(public, TIES, tie_columns(zoned.border.ties))
    scenario_periods = None
    if (periods := grid.periods) is not None:
        write_table(public, schemas.PERIODS, period_columns(periods))
        if not all(same_scenarios(scenarios, grid.scenarios) for scenarios in periods.scenarios):
            scenario_periods = periods
    write_table(public, *scenario_table(grid.scenarios, scenario_periods, []))
    for name in grid.zones:
        zone = zoned.zone(name)
        write_grid(zone.grid, folders[name])
        landings = zone.grid.buses.ids[zone.tie_buses]
        write_table(folders[name], OWN_TIES, {**tie_columns(zone.ties), "bus": landings})
        names = np.array([tie.name for tie in zone.ties], np.str_)
        for column, series in zone.tie_series.items():
            write_series(folders[name], "ties", column, series, names, periods_of(grid).ids)


def _write_orders(case: Case, public: Path, folders: dict[str, Path]) -> None:
    network, tables = case.order_case.network, case.table_set("orders")
    ids, hours, periods = np.array(network.periods), network.hours, case.periods
    if periods is None and np.array_equal(hours, implied_hours(network.periods)):
        write_table(public, MARKET_PERIODS, {"period": ids})
    elif not (periods and np.array_equal(periods.ids, ids) and (periods.hours == hours).all()):
        schema = replace(ORDER_PERIODS, columns=(Text("period"), Number("hours")))
        write_table(public, schema, {"period": ids, "hours": hours})
    _split_by_zone(case, ORDERS, "zone", folders)
    blocks = case.order_case.blocks
    for zone in np.unique(blocks.terms.zone):
        zone_blocks = blocks.take(np.flatnonzero(blocks.terms.zone == zone))
        columns = block_columns(zone_blocks, network.zones, network.periods)
        write_table(folders[network.zones[zone]], BLOCKS, columns)
    if "area_links" in tables:
        _split_by_zone(case, AREA_LINKS, "zone", folders)
    if "links" in tables:
        write_table(public, LINKS, _columns(tables.read(LINKS)))
    if "domain" in tables:
        elements, inside = network.elements, np.flatnonzero(network.area >= 0)
        ptdfs = {network.zones[zone]: elements.ptdf[:, zone] for zone in inside}
        rows = {
            "period": np.array([*network.periods, ""])[elements.period],
            "element": np.array(elements.names, np.str_),
            "ram": elements.upper,
        }
        schema = Schema("domain", (PERIOD, Text("element"), *map(Number, ["ram", *ptdfs])))
        write_table(public, schema, rows | ptdfs)


def _split_by_zone(case: Case, schema: Schema, owner: str, folders: dict[str, Path]) -> None:
    """Copy each row of a table to the folder of the zone that its column `owner` names."""
    tables = case.table_set(schema.name)
    table = tables.read(schema)
    zone = positions_in(np.array(list(folders)), table.text(owner))
    table.reject((zone < 0) & (table.text(owner) != ""), owner, "is not a zone. Correct it.")
    tables.check()
    columns = _columns(table)
    if schema is ORDERS and table.has("period"):
        columns["period"] = order_periods(table)  # Only the whole file shows a repeated hour.
    for number, folder in enumerate(folders.values()):
        rows = zone == number
        write_table(folder, schema, {name: cells[rows] for name, cells in columns.items()})


def _columns(table: Table) -> dict[str, Names]:
    return {name: table.text(name) for name in table.schema.names if table.has(name)}
