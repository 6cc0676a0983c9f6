"""Reads a case of order books: its orders, its blocks and the network on which they trade."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpy.typing as npt

from tieline_agents.data.blocks import Blocks
from tieline_agents.data.grid import Grid
from tieline_agents.data.numbering import numbered
from tieline_agents.data.orders import Orders
from tieline_agents.files.market_tables.blocks import blocks_in, read_blocks
from tieline_agents.files.market_tables.left_out import left_out
from tieline_agents.files.market_tables.network import read_network
from tieline_agents.files.market_tables.orders import ONLY_PERIOD, ORDERS, read_orders
from tieline_agents.files.tables import TableSet
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.spelling import suggestion
from tieline_agents.files.tables.times import read_times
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
    table, periods = tables.read(ORDERS), list[str]()
    names = table.text("period") if table.has("period") else np.full(len(table), ONLY_PERIOD)
    period = numbered(respelt(names, ()), periods)
    zones = [] if grid is None else list(grid.zones)
    zone = numbered(respelt(table.text("zone"), zones), zones)
    if table.complete and not len(table):
        tables.problems.add(f"{table.place}: there are no orders. Add some.")
    orders = read_orders(table, period, zone)
    for notice in [*left_out(tables, table), *_same_times(periods)]:
        tables.problems.notice(notice)
    if not (table.complete and len(table)) or "" in periods:
        tables.check()  # The network would be blamed for not fitting these periods and zones.
    block_rows, with_orders = blocks_in(tables), len(zones)
    if "domain" in tables:  # Its columns are read only for the zones that are known by then.
        named = respelt(block_rows.text("zone"), zones)
        numbered(named[named != ""], zones)
    network = read_network(tables, grid, zones, tuple(periods))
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
    blocks = read_blocks(block_rows, known, network.periods, unknown)
    tables.check()
    return OrderCase(orders=orders, network=network, notices=tables.notices, blocks=blocks)


def _same_times(periods: list[str]) -> list[str]:
    first: dict[object, str] = {}
    return [
        f"The orders' periods {first[time]} and {name} are the same time, but clear apart. If they "
        "are one, spell them alike."
        for name, time in read_times(periods)[0].items()
        if first.setdefault(time, name) != name
    ][:1]
