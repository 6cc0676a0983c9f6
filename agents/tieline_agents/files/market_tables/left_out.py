"""Report what an order book says that the clearing does not model."""

import re

from tieline_agents.files.market_tables.block_order_table import BLOCKS, read_block_table
from tieline_agents.files.market_tables.market_periods import PeriodRows, spread_notice
from tieline_agents.files.market_tables.order_table import ORDERS
from tieline_agents.files.tables import Schema, Table, TableSet
from tieline_agents.files.tables.spelling import is_remark, plain
from tieline_protocol.arrays import Ints
from tieline_protocol.errors import listed

_CONDITIONS = re.compile(
    "block|divisib|allornothing|allornone|fillorkill|parent|child|link|exclusive|group|loop|family"
    "|complex|flexib|curtailab|partial|integer|binary|ratio|type|gradient|ramp|duration"
    "|^min(?!ute)|minimum|min$|^(aon|fok|mar|mic|kind|product|condition|restriction)s?$"
)
"""Words in the `plain` name of a column that makes an order indivisible, or links it to others."""
_BLOCK_TABLES = ("block", "block_orders", "block_bids", "linked_orders", "complex_orders")


def ignored_notices(tables: TableSet, table: Table, schema: Schema = ORDERS) -> list[str]:
    """Return notices on the ignored columns and tables of orders, bids or offers.

    They hold only the names of columns and tables, so an operator may pass them on.
    """
    conditions, kind = condition_columns(table), schema.name
    notices = []
    if conditions:
        advice = " Block orders go in the blocks table." if schema is ORDERS else ""
        notices.append(
            f"The {kind}' column {listed(conditions, most=len(conditions))} is ignored. Every "
            f"{kind.removesuffix('s')} is cleared as divisible and on its own, so a block, a "
            f"minimum or a link between {kind} may be broken.{advice}"
        )
    notices += _ignored(kind, [name for name in _unread_columns(table) if name not in conditions])
    notices += [
        f"The {name} table is ignored: its orders take no part in the clearing."
        for name in _BLOCK_TABLES
        if name in tables
    ]
    if BLOCKS.name in tables and schema is ORDERS:
        blocks = read_block_table(TableSet(tables.path))  # Its faults are for its reader to report.
        notices += _ignored(BLOCKS.name, _unread_columns(blocks))
    return notices


def order_notices(tables: TableSet, table: Table, matched: PeriodRows, seconds: Ints) -> list[str]:
    """Return the `ignored_notices`, and one on any orders that hold in several periods."""
    notices = ignored_notices(tables, table)
    if (spread := matched.counts > 1).any():
        zones = listed(dict.fromkeys(table.text("zone")[spread].tolist()))
        notices.append(
            f"The orders of zone {zones} are longer than the periods: "
            f"{spread_notice(seconds[spread], 'order')} It clears in each by itself."
        )
    return notices


def condition_columns(table: Table) -> list[str]:
    """Return the unread columns whose names suggest that rows are indivisible or linked."""
    return [name for name in _unread_columns(table) if _CONDITIONS.search(plain(name))]


def _unread_columns(table: Table) -> list[str]:
    return [name for k, name in table.unknown_columns().items() if table.sheet.has_values(k)]


def _ignored(kind: str, columns: list[str]) -> list[str]:
    names = [name for name in columns if not is_remark(name)]
    return [f"The {kind}' column {listed(names, most=len(names))} is ignored."] if names else []
