"""What an order book says that the clearing does not model. It is named, never dropped silently."""

import re

from tieline_agents.market.orders import ORDERS
from tieline_agents.tables import Table, TableSet
from tieline_agents.tables.spelling import plain
from tieline_protocol.text import listed

_CONDITIONS = re.compile(
    "block|divisib|allornothing|allornone|fillorkill|parent|child|link|exclusive|group|loop|family"
    "|complex|flexib|curtailab|partial|integer|binary|ratio|type|gradient|ramp|duration"
    "|^min(?!ute)|minimum|min$|^(aon|fok|mar|mic|kind|product|condition|restriction)s?$"
)
"""In the plain spelling of a column that ties an order's parts together, or it to others."""
_REMARKS = re.compile(r"(comment|note|remark|description|label|name|index|unnamed:\d+)s?")
_BLOCK_TABLES = ("blocks", "block", "block_orders", "block_bids", "linked_orders", "complex_orders")


def left_out(tables: TableSet, orders: Table) -> list[str]:
    """Notices. They hold names of columns and tables only, so an operator may pass them on."""
    unread = [name for name in unread_columns(orders) if not _REMARKS.fullmatch(plain(name))]
    conditions = [name for name in unread if _CONDITIONS.search(plain(name))]
    notices = []
    if conditions:
        notices.append(
            f"The orders' column {listed(conditions, most=len(conditions))} is ignored. Every "
            "order is cleared as divisible and on its own, so a block, a minimum or a link between "
            "orders may be broken."
        )
    if others := [name for name in unread if name not in conditions]:
        notices.append(f"The orders' column {listed(others, most=len(others))} is ignored.")
    notices += [
        f"The {name} table is ignored: its orders take no part in the clearing."
        for name in _BLOCK_TABLES
        if name in tables
    ]
    return notices


def unread_columns(orders: Table) -> list[str]:
    """Those that are not blank throughout."""
    return [
        name
        for position, (name, known) in enumerate(
            zip(orders.header, ORDERS.match(orders.header), strict=True)
        )
        if name and not known and any(map(str.strip, orders._sheet.column(position)))
    ]
