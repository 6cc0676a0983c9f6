"""Read the orders, blocks or offers in an operator's folder."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.block_orders import Blocks
from tieline_agents.data.grid import Grid
from tieline_agents.data.orders import Orders
from tieline_agents.data.overlapping_market import MarketOffers, OverlappingMarket
from tieline_agents.data.rows import number_names
from tieline_agents.files.market_tables.block_order_table import read_block_table, read_blocks
from tieline_agents.files.market_tables.left_out import condition_columns, order_notices
from tieline_agents.files.market_tables.market_periods import match_periods, row_seconds
from tieline_agents.files.market_tables.order_table import ORDERS, order_periods, read_orders
from tieline_agents.files.tables import Number, Schema, TableSet, Text
from tieline_agents.files.tables.ids import positions_in

OWN_OFFERS = Schema(
    "offers",
    (
        Text("generator"),
        Text("bus"),
        Number("quantity", infinite=True),
        Number("price"),
        Number("minimum", required=False, default=0),
        Number("priority", required=False, default=0),
        Number("fixed_cost", required=False, default=0),
    ),
)


def read_own_orders(
    name: str, tables: TableSet, periods: tuple[str, ...]
) -> tuple[Orders, list[str]]:
    """Return an operator's orders, and the notices on them that may leave its node."""
    table = tables.read(ORDERS)
    names, zone = order_periods(table), np.zeros(len(table), np.int64)
    seconds = row_seconds(names, zone)
    matched = match_periods(table, names, seconds, periods)
    table.reject(matched.counts == 0, "period", "is not in the public periods table. Add it there.")
    foreign = positions_in(np.array([name]), table.text("zone")) < 0
    table.reject(foreign, "zone", f"is not this operator's, {name}. Correct it.")
    tables.check()
    orders = read_orders(table, number_names(names, []), zone).take(matched.rows)
    return replace(orders, period=matched.period), order_notices(tables, table, matched, seconds)


def read_own_blocks(name: str, tables: TableSet, periods: tuple[str, ...]) -> Blocks:
    """Read an operator's block orders, as zone 0. `read_own_orders` reports unused columns.

    The blocks' periods last an hour each, until the run states their lengths.
    """
    table, unit = read_block_table(tables), np.zeros(1, np.int64)
    if len(table):  # A block with one row has the time unit of the orders.
        times = np.unique(order_periods(TableSet(tables.path).read(ORDERS)))
        unit[0] = np.gcd.reduce(row_seconds(times, np.zeros(len(times), np.int64)))
    unknown = f"is not this operator's, {name}."
    blocks = read_blocks(table, (name,), periods, np.ones(len(periods)), unit, unknown)
    tables.check()
    return blocks


def read_own_offers(
    name: str, tables: TableSet, grid: Grid, buses: tuple[str, ...]
) -> OverlappingMarket:
    """Read the market that serves the loads of the operator's `grid`, on the public `buses`."""
    table, known = tables.read(OWN_OFFERS), np.array(buses)
    bus, position = positions_in(known, table.text("bus")), positions_in(known, grid.buses.ids)
    table.reject(bus < 0, "bus", "is not in the public buses table. Correct it.")
    for column in condition_columns(table):  # A fault, as a notice would not leave the node.
        tables.problems.add(
            f"{table.place}: column {column!r} cannot be honoured, since every offer is cleared as "
            "divisible and on its own. Remove it."
        )
    if (position < 0).any():
        tables.problems.add(
            f"{tables.path}: bus {grid.buses.ids[position < 0][0]} is not in the public grid."
        )
    tables.check()
    demand = np.bincount(position[grid.loads.bus], grid.loads.demand, len(buses)).astype(np.float64)
    generator = table.text("generator")
    offers = MarketOffers(generator=generator, bus=bus, **table.numbers_for(MarketOffers))
    fixed_cost = table.numbers("fixed_cost").sum()
    return OverlappingMarket(name=name, offers=offers, demand=demand, fixed_cost=fixed_cost)
