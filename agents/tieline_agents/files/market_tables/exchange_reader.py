"""Read a case of order books: its orders, its blocks and the network on which they trade."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.block_orders import Blocks
from tieline_agents.data.grid import Grid, Periods
from tieline_agents.data.orders import Orders
from tieline_agents.data.rows import number_names
from tieline_agents.files.market_tables.block_order_table import read_block_table, read_blocks
from tieline_agents.files.market_tables.left_out import order_notices
from tieline_agents.files.market_tables.market_periods import PeriodRows, match_periods, row_seconds
from tieline_agents.files.market_tables.network import read_network
from tieline_agents.files.market_tables.order_table import ORDERS, order_periods, read_orders
from tieline_agents.files.market_tables.timetable import in_time_order, listed_periods, stated_hours
from tieline_agents.files.tables import Table, TableSet
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.period_names import find_periods
from tieline_agents.files.tables.spelling import suggestion
from tieline_agents.files.tables.times import read_times
from tieline_protocol.arrays import Ints, Names
from tieline_protocol.errors import listed
from tieline_protocol.exchange_network import ExchangeNetwork


@dataclass(frozen=True, eq=False, kw_only=True)
class OrderCase:
    orders: Orders
    network: ExchangeNetwork
    notices: tuple[str, ...]
    blocks: Blocks


def read_order_case(tables: TableSet, grid: Grid | None) -> OrderCase:
    table, distinct = tables.read(ORDERS), list[str]()
    names = order_periods(table)
    zones = [] if grid is None else list(grid.zones)
    zone = number_names(respelt(table.text("zone"), zones), zones)
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no orders. Add some.")
    orders = read_orders(table, number_names(names, distinct), zone)
    if not (table.complete and len(table)) or "" in distinct:
        tables.check()  # The network would be blamed for not fitting these periods and zones.
    seconds, stated = row_seconds(names, zone), listed_periods(tables)
    periods, matched = _order_periods(table, names, seconds, distinct, stated)
    hours = stated_hours(periods, stated, tables, has_grid=grid is not None)
    for notice in order_notices(tables, table, matched, seconds):
        tables.problems.notice(notice)
    block_rows, with_orders = read_block_table(tables), len(zones)
    if "domain" in tables:  # The domain is read only for known zones, so add the blocks' first.
        named = respelt(block_rows.text("zone"), zones)
        number_names(named[named != ""], zones)
    network = replace(read_network(tables, grid, zones, periods), stated_hours=hours)
    joined = network.joined()
    if grid is not None:

        def fix(row: int) -> str:
            advice = suggestion(zones[zone[row]], grid.zones, "Add it there.")
            return f"is not in the network. {advice}"

        table.reject(~joined[zone] & (table.text("zone") != ""), "zone", fix)
    elif len(joined) > 1 and not joined.all():
        alone = listed(np.array(network.zones)[~joined])
        tables.problems.notice(f"No link or domain joins zone {alone}, which clears alone.")
    # A zone that only a block names is blanked, so that the block is refused.
    known = tuple(name if k < with_orders or joined[k] else "" for k, name in enumerate(zones))
    unknown = "has no orders, and is in no network."
    units = np.zeros(len(zones), np.int64)  # Each zone's time unit in seconds, or 0 if it has none.
    np.gcd.at(units, zone, seconds)
    blocks = read_blocks(block_rows, known, periods, network.hours, units, unknown)
    tables.check()
    orders = replace(orders.take(matched.rows), period=matched.period)
    return OrderCase(orders=orders, network=network, notices=tables.notices, blocks=blocks)


def _order_periods(
    table: Table, names: Names, seconds: Ints, distinct: list[str], stated: Periods | None
) -> tuple[tuple[str, ...], PeriodRows]:
    """Return the periods in which some order holds, and the rows that hold in each.

    They are the orders' own periods, or the periods table's if those subdivide them.
    """
    times = read_times(distinct)[0]
    if len({time.tzinfo is None for time in times.values()}) > 1:
        table.problems.notice(
            f"{table.place}: only some of its times have an offset from UTC. The others are taken "
            "to be on the same clock."
        )
    candidates = in_time_order(distinct)
    if stated is not None and len(times) == len(distinct):
        positions = find_periods(np.array(candidates), stated.ids).positions
        if (positions >= 0).all():
            in_table = in_time_order(stated.ids.tolist())
            matched = match_periods(table, names, seconds, in_table)
            if matched.counts.all() and len(np.unique(matched.period)) > len(candidates):
                candidates = in_table
    matched = match_periods(table, names, seconds, candidates)
    used, period = np.unique(matched.period, return_inverse=True)
    return tuple(candidates[number] for number in used), replace(matched, period=period)
