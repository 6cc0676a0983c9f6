"""What an order book says that the clearing does not model. It is named, never dropped silently."""

import re

from tieline_agents.files.market_tables.block_order_table import BLOCKS, blocks_in
from tieline_agents.files.market_tables.order_table import ORDERS
from tieline_agents.files.tables import Schema, Table, TableSet
from tieline_agents.files.tables.spelling import is_remark, plain
from tieline_protocol.text import listed

_CONDITIONS = re.compile(
    "block|divisib|allornothing|allornone|fillorkill|parent|child|link|exclusive|group|loop|family"
    "|complex|flexib|curtailab|partial|integer|binary|ratio|type|gradient|ramp|duration"
    "|^min(?!ute)|minimum|min$|^(aon|fok|mar|mic|kind|product|condition|restriction)s?$"
)
"""In the plain spelling of a column that ties an order's parts together, or it to others."""
_BLOCK_TABLES = ("block", "block_orders", "block_bids", "linked_orders", "complex_orders")


def left_out(tables: TableSet, table: Table, schema: Schema = ORDERS) -> list[str]:
    """Notices on orders, bids or offers. They hold names of columns and tables only, so an operator
    may pass them on."""
    unread = _without_remarks(_unread_columns(table, schema))
    conditions, rows = condition_columns(table, schema), schema.name
    notices = []
    if conditions:
        notices.append(
            f"The {rows}' column {listed(conditions, most=len(conditions))} is ignored. Every "
            f"{rows.removesuffix('s')} is cleared as divisible and on its own, so a block, a "
            f"minimum or a link between {rows} may be broken."
            + " Block orders go in the blocks table."
            * (schema is ORDERS)
        )
    if others := [name for name in unread if name not in conditions]:
        notices.append(f"The {rows}' column {listed(others, most=len(others))} is ignored.")
    notices += [
        f"The {name} table is ignored: its orders take no part in the clearing."
        for name in _BLOCK_TABLES
        if name in tables
    ]
    if BLOCKS.name in tables and schema is ORDERS:
        blocks = blocks_in(TableSet(tables.path))  # Its faults are for its reader to report.
        if others := _without_remarks(_unread_columns(blocks, BLOCKS)):
            notices.append(f"The blocks' column {listed(others, most=len(others))} is ignored.")
    return notices


def _without_remarks(columns: list[str]) -> list[str]:
    return [name for name in columns if not is_remark(name)]


def condition_columns(table: Table, schema: Schema) -> list[str]:
    """The unread ones whose names suggest that a row may not be taken in part, or by itself."""
    return [name for name in _unread_columns(table, schema) if _CONDITIONS.search(plain(name))]


def _unread_columns(table: Table, schema: Schema) -> list[str]:
    """Those that are not blank throughout."""
    return [
        name
        for position, (name, known) in enumerate(
            zip(table.header, schema.match(table.header), strict=True)
        )
        if name and not known and any(map(str.strip, table.sheet.column(position)))
    ]
