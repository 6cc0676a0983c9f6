"""Read every zone's market from a case that holds them all."""

import numpy as np

from tieline.inputs import Case
from tieline_agents.files.market_tables.links import AREA_LINKS
from tieline_agents.files.tables.ids import respelt
from tieline_agents.market.national import OrderMarket


def national_markets(case: Case, notices: list[str] | None = None) -> list[OrderMarket]:
    """Return the markets in the order of the zones. Warnings on area_links go to `notices`."""
    orders, network = case.order_case.orders, case.order_case.network
    tables = case.table_set("orders")
    area_links = tables.read(AREA_LINKS, required=False)
    area_links.reject(
        ~np.isin(respelt(area_links.text("zone"), network.zones), ["", *network.zones]),
        "zone",
        "has no orders or links. Correct it.",
    )
    markets = [
        OrderMarket(zone, network.periods, orders.take(orders.zone == k), area_links)
        for k, zone in enumerate(network.zones)
    ]
    tables.check()
    if notices is not None:
        notices += tables.notices
    return markets
