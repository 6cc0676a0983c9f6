"""Read the bids of a capacity auction, and its network."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.orders import Bids
from tieline_agents.data.rows import number_names
from tieline_agents.files.market_tables.exchange_reader import OrderCase
from tieline_agents.files.market_tables.left_out import ignored_notices
from tieline_agents.files.market_tables.market_periods import ONLY_PERIOD
from tieline_agents.files.market_tables.network import read_network
from tieline_agents.files.tables import Number, Schema, TableSet, Text
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.spelling import suggestion
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import Elements, ExchangeNetwork

BIDS = Schema(
    "bids",
    (
        Text("bid"),
        Text("bidder", required=False, default=""),
        Text("source"),
        Text("sink"),
        Number("price"),
        Number("quantity", negative=False),
        Number("round", required=False, default=1),
    ),
)


def read_bilateral(
    name: str, tables: TableSet, grid: Grid | None, rounds: int, notices: list[str]
) -> tuple[Bids, ExchangeNetwork]:
    """Read bids for transfers from a source to a sink. The reader's notices go to `notices`."""
    if "bids" not in tables and "orders" in tables:
        raise InputError(f"{name} has no bids table. To auction its orders, give a pairing.")
    table, zones = tables.read(BIDS), [] if grid is None else list(grid.zones)
    ends = [number_names(respelt(table.text(end), zones), zones) for end in ("source", "sink")]
    network = read_network(tables, grid, zones, (ONLY_PERIOD,))
    joined = network.joined()
    for column, zone in zip(("source", "sink"), ends, strict=True):

        def fix(row: int, column: str = column) -> str:
            name, known = table.text(column)[row], np.array(zones)[joined].tolist()
            return f"is not a zone of the network. {suggestion(name, known, 'Add it there.')}"

        table.reject(~joined[zone] & (table.text(column) != ""), column, fix)
    first_round = table.numbers("round")
    table.reject(
        ~np.isin(first_round, np.arange(1, rounds + 1)) & ~np.isnan(first_round),
        "round",
        f"is not one of the auction's {rounds} rounds. Give more slices, or correct it.",
    )
    ids = table.ids("bid")
    tables.check()
    notices += [*tables.notices, *ignored_notices(tables, table, BIDS)]
    bids = Bids(
        ids=ids,
        bidder=np.where(table.text("bidder") == "", ids, table.text("bidder")),
        source=ends[0],
        sink=ends[1],
        price=table.numbers("price"),
        quantity=table.numbers("quantity"),
        first_round=first_round.astype(np.int64) - 1,
    )
    return bids, _with_ptdfs(network)


def read_unilateral(name: str, case: OrderCase, notices: list[str]) -> tuple[Bids, ExchangeNetwork]:
    """Turn orders into one-sided bids. A sell order at -6 is an injection that would pay 6."""
    orders, network = case.orders, case.network
    notices += case.notices
    if len(network.periods) > 1:
        raise InputError(f"{name}: an auction has one period, and the orders have several.")
    if orders.linear.any():
        raise InputError(
            f"{name}: an auction has no linear prices, and order "
            f"{listed(orders.ids[orders.linear], most=3)} has a price_end. Cut it into steps, or "
            "use `tieline couple`."
        )
    if (orders.area != "").any():
        notices.append(
            "The orders' column area is ignored: an auction has no limits within a zone."
        )
    bids = Bids(
        ids=orders.ids,
        bidder=np.where(orders.bidder == "", orders.ids, orders.bidder),
        source=np.where(orders.buy, -1, orders.zone),
        sink=np.where(orders.buy, orders.zone, -1),
        price=np.where(orders.buy, orders.price, -orders.price),
        quantity=orders.quantity,
        first_round=np.zeros_like(orders.zone),
    )
    return bids, _with_ptdfs(network)


def _with_ptdfs(network: ExchangeNetwork) -> ExchangeNetwork:
    """Return the network with PTDFs, which an auction needs. Radial links are given theirs."""
    links, count = network.links, len(network.zones)
    if not links.names and len(set(network.area.tolist())) == 1 and network.area[0] >= 0:
        return network
    incidence = links.incidence(count)
    could_be_tree = not network.elements.names and len(links.names) == count - 1
    if not (could_be_tree and np.linalg.matrix_rank(incidence) == count - 1):
        raise InputError(
            "An auction needs one connected network of lines, or a domain, or radial links. "
            "For any other, use `tieline couple`."
        )
    # The links form a tree, so without the first zone, the slack, their incidence has an inverse.
    ptdf = np.pad(np.linalg.inv(incidence[1:]).round(), ((0, 0), (1, 0)))
    always = np.full(count - 1, -1)
    elements = Elements(
        names=links.names,
        period=always,
        ptdf=ptdf,
        base=0.0 * always,
        lower=-links.backward[0],
        upper=links.forward[0],
    )
    return replace(network, elements=elements)
