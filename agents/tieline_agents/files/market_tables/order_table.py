"""Read the orders table."""

import numpy as np

from tieline_agents.data.orders import Orders
from tieline_agents.files.market_tables.market_periods import ONLY_PERIOD
from tieline_agents.files.market_tables.repeated_hour import order_period_names
from tieline_agents.files.tables import Choice, Number, Schema, Table, Text
from tieline_agents.files.tables.ids import respelt
from tieline_protocol.arrays import Ints, Names

SIDES = dict.fromkeys(["buy", "bid", "demand"], "buy")
SIDES |= dict.fromkeys(["sell", "offer", "supply"], "sell")
ORDERS = Schema(
    "orders",
    (
        Text("order", required=False, default=""),
        Text("period", required=False),
        Text("zone"),
        Text("area", required=False, default=""),
        Text("bidder", required=False, default=""),
        Choice("side", SIDES),
        Number("price"),
        Number("price_end", required=False, default=np.nan),
        Number("quantity", negative=False),
    ),
)


def order_periods(table: Table) -> Names:
    """Return the name of each order's period."""
    return order_period_names(table) if table.has("period") else np.full(len(table), ONLY_PERIOD)


def read_orders(table: Table, periods: Ints, zones: Ints) -> Orders:
    """Build the orders, given the number of each row's period and zone.

    An order without an id is named after its row in the file. A buy and a sell may share an id.
    """
    buy = table.text("side") == "buy"
    ids = table.ids("order", periods, buy) if table.has("order") else table.text("order")
    if (blank := ids == "").any():
        ids = np.where(blank, np.strings.add("row", table.rows.astype("U8")), ids)
    area = table.text("area")
    if table.has("area"):
        zone = respelt(table.text("zone"), ())
        area = respelt(area, np.unique(zone).tolist())
        area = np.where(area == zone, "", area)
    price, end = table.numbers("price"), table.numbers("price_end")
    table.reject(
        np.where(buy, end > price, (end < price) & (table.text("side") == "sell")),
        "price_end",
        lambda row: (
            f"is {'above' if buy[row] else 'below'} the price of order {ids[row]}, "
            f"{price[row]:.15g}. From its first MW to its last, a "
            f"{'buy must fall' if buy[row] else 'sell must rise'} in price. "
            "Swap the two, or leave it blank."
        ),
    )
    return Orders(
        ids=ids,
        period=periods,
        zone=zones,
        area=area,
        bidder=table.text("bidder"),
        buy=buy,
        price=price,
        price_end=np.where(end == price, np.nan, end),
        quantity=table.numbers("quantity"),
    )
