"""Reads a case of order books: its orders, its blocks and the network on which they trade."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import numpy.typing as npt

from tieline_agents.data.block_orders import Blocks
from tieline_agents.data.grid import Grid, Periods
from tieline_agents.data.numbering import numbered
from tieline_agents.data.orders import Orders
from tieline_agents.files.market_tables.block_order_table import blocks_in, read_blocks
from tieline_agents.files.market_tables.left_out import left_out
from tieline_agents.files.market_tables.market_periods import PeriodRows, match_periods, row_seconds
from tieline_agents.files.market_tables.network import read_network
from tieline_agents.files.market_tables.order_table import (
    ORDERS,
    in_periods,
    order_periods,
    read_orders,
    resolution_notices,
    zone_seconds,
)
from tieline_agents.files.market_tables.timetable import in_time_order, listed_periods, timetable
from tieline_agents.files.tables import Table, TableSet
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.period_names import find_periods
from tieline_agents.files.tables.spelling import suggestion
from tieline_agents.files.tables.times import read_times
from tieline_protocol.arrays import Ints, Names
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed


@dataclass(frozen=True, eq=False, kw_only=True)
class OrderCase:
    orders: Orders
    network: ExchangeNetwork
    notices: tuple[str, ...]
    blocks: Blocks

    @cached_property
    def zone_names(self) -> npt.NDArray[np.object_]:
        """Of each order."""
        return np.array(self.network.zones, object)[self.orders.zone]


def read_order_case(tables: TableSet, grid: Grid | None) -> OrderCase:
    table, distinct = tables.read(ORDERS), list[str]()
    names = order_periods(table)
    zones = [] if grid is None else list(grid.zones)
    zone = numbered(respelt(table.text("zone"), zones), zones)
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no orders. Add some.")
    orders = read_orders(table, numbered(names, distinct), zone)
    if not (table.complete and len(table)) or "" in distinct:
        tables.check()  # The network would be blamed for not fitting these periods and zones.
    seconds, stated = row_seconds(names, zone), listed_periods(tables)
    periods, held = _order_periods(table, names, seconds, distinct, stated)
    times = timetable(periods, stated, tables, has_grid=grid is not None)
    for notice in [*left_out(tables, table), *resolution_notices(table, held, seconds)]:
        tables.problems.notice(notice)
    block_rows, with_orders = blocks_in(tables), len(zones)
    if "domain" in tables:  # Its columns are read only for the zones that are known by then.
        named = respelt(block_rows.text("zone"), zones)
        numbered(named[named != ""], zones)
    network = replace(read_network(tables, grid, zones, periods), stated_hours=times.stated_hours)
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
    blocks = read_blocks(block_rows, known, times, zone_seconds(zone, seconds, len(zones)), unknown)
    tables.check()
    orders = in_periods(orders, held)
    return OrderCase(orders=orders, network=network, notices=tables.notices, blocks=blocks)


def _order_periods(
    table: Table, names: Names, seconds: Ints, distinct: list[str], stated: Periods | None
) -> tuple[tuple[str, ...], PeriodRows]:
    """The periods in which some order holds, and the rows that hold in each.

    Besides the orders' own, they are those of the periods table that divide an order's hour.
    """
    times = read_times(distinct)[0]
    if len({time.tzinfo is None for time in times.values()}) > 1:
        table.problems.notice(
            f"{table.place}: only some of its times have an offset from UTC. The others are taken "
            "to be on the same clock."
        )
    candidates = in_time_order(distinct)
    if stated is not None and len(times) == len(distinct):
        same = find_periods(np.array(candidates), stated.ids).positions
        if (same >= 0).all():
            in_table = in_time_order(stated.ids.tolist())
            held = match_periods(table, names, seconds, in_table)
            if held.counts.all() and len(np.unique(held.period)) > len(candidates):
                candidates = in_table
    held = match_periods(table, names, seconds, candidates)
    used, period = np.unique(held.period, return_inverse=True)
    return tuple(candidates[number] for number in used), replace(held, period=period)
