"""Read block orders, from a table that has a row for each period of each block."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy import sparse

from tieline_agents.data.block_orders import Blocks, BlockTerms
from tieline_agents.data.rows import number_names
from tieline_agents.files.market_tables.market_periods import (
    PeriodRows,
    match_periods,
    row_seconds,
    spread_notice,
)
from tieline_agents.files.market_tables.order_table import SIDES
from tieline_agents.files.market_tables.repeated_hour import period_names
from tieline_agents.files.tables import Choice, Number, Schema, Table, TableSet, Text
from tieline_agents.files.tables.ids import first_rows, positions_in, respelt
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.spelling import suggestion
from tieline_agents.files.tables.times import HOUR
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.errors import listed

BLOCKS = Schema(
    "blocks",
    (
        Text("block"),
        Text("zone", default=""),
        Text("area", required=False, default=""),
        Choice("side", SIDES, default=""),
        Number("price", default=np.nan),
        Text("period", required=False, default=""),
        Number("quantity", negative=False),
        Number("min_ratio", required=False, default=np.nan, percent=True),
        Text("parent", required=False, default=""),
        Text("group", required=False, default=""),
    ),
)


def read_block_table(tables: TableSet) -> Table:
    """Read the blocks table, with no rows if the case has none."""
    return tables.read(BLOCKS, required=False, named_by="block")


def read_blocks(
    table: Table,
    zones: tuple[str, ...],
    periods: tuple[str, ...],
    hours: Floats,
    order_seconds: Ints,
    unknown_zone: str,
) -> Blocks:
    """Build the blocks from their table. Faults go to the table's problems.

    `order_seconds` is the time unit of each zone's orders, and `unknown_zone` is the message for a
    zone that is not in `zones`.
    """
    if not (table.complete and len(table)):
        return Blocks.none(hours)
    rows = _BlockRows(table)
    names = respelt(table.text("zone"), zones)
    table.reject(
        (names != "") & ~np.isin(names, zones),
        "zone",
        lambda row: f"{unknown_zone} {suggestion(names[row], zones, 'Correct it.', quote)}",
    )
    table.reject(
        table.text("area") != "",
        "area",
        "cannot be honoured: a block clears at its zone's price. Leave the area blank.",
    )
    ratio = table.numbers("min_ratio")
    table.reject((ratio < 0) | (ratio > 1), "min_ratio", "is not from 0 to 1. Correct it.")
    zone = positions_in(np.array(zones), rows.value("zone", names, required=True))
    group = rows.value("group", respelt(table.text("group"), ()))
    terms = BlockTerms(
        ids=rows.ids,
        zone=zone,
        buy=rows.value("side", table.text("side"), required=True) == "buy",
        price=rows.value("price", table.numbers("price"), required=True),
        min_ratio=np.nan_to_num(rows.value("min_ratio", ratio), nan=1.0),
        parent=_parents(rows, zone, zones),
        group=_groups(table, group, zone),
        group_name=group,
    )
    matched = _periods(rows, periods, order_seconds[zone])
    row, period = matched.rows[matched.period >= 0], matched.period[matched.period >= 0]
    entries = table.numbers("quantity")[row], (rows.block[row], period)
    quantity = sparse.csr_array(entries, shape=(len(terms), len(periods)))
    return Blocks(terms, quantity, hours)


def block_columns(
    blocks: Blocks, zones: tuple[str, ...], periods: tuple[str, ...]
) -> dict[str, npt.NDArray[Any]]:
    """Return the columns of a table that reads back as these blocks."""
    terms, entries = blocks.terms, blocks.quantity.tocoo()
    by_block = {
        "block": terms.ids,
        "zone": np.array(zones)[terms.zone],
        "side": np.where(terms.buy, "buy", "sell"),
        "price": terms.price,
        "min_ratio": terms.min_ratio,
        "parent": np.append(terms.ids, "")[terms.parent],
        "group": terms.group_name,
    }
    by_row = {name: column[entries.row] for name, column in by_block.items()}
    return by_row | {"period": np.array(periods)[entries.col], "quantity": entries.data}


class _BlockRows:
    """The rows of the table, grouped by block."""

    def __init__(self, table: Table) -> None:
        ids = list[str]()
        self.table = table
        self.block = number_names(respelt(table.text("block"), ()), ids)
        self.ids = np.array(ids, np.str_)
        self.named = table.text("block") != ""
        """The rows that name a block. The others have been reported, and are not compared."""
        self._first = np.unique(self.block, return_index=True)[1]

    def value(
        self, column: str, values: npt.NDArray[Any], required: bool = False
    ) -> npt.NDArray[Any]:
        """Return each block's one value, which any of its rows may give. Blank if none does."""
        table = self.table
        given = self.named & (values != "" if values.dtype.kind == "U" else ~np.isnan(values))
        source = self._first_of(given)
        table.reject(
            given & (values != values[source][self.block]),
            column,
            lambda row: (
                f"differs from that in row {table.rows[source[self.block[row]]]}. A block has one "
                f"{column}: correct it, or give this row another block's name."
            ),
        )
        if required:
            filled = np.bincount(self.block, ~table.blank(column)) > 0
            table.reject(
                table.marked(self._first[~filled]) & self.named,
                column,
                "is blank in all the block's rows. Fill it in.",
            )
        return np.asarray(values[source])

    def reject(self, faulty: Bools, column: str, why: Callable[[int], str]) -> None:
        """Record one fault for each faulty block, at its first row that fills the column."""
        if faulty.any():
            rows = self._first_of(~self.table.blank(column))[faulty]
            self.table.reject(self.table.marked(rows), column, lambda row: why(self.block[row]))

    def _first_of(self, marked: Bools) -> Ints:
        """Return each block's first marked row, or else its first row."""
        rows, chosen = np.flatnonzero(marked), self._first.copy()
        blocks, first = np.unique(self.block[rows], return_index=True)
        chosen[blocks] = rows[first]
        return chosen


def _periods(rows: _BlockRows, periods: tuple[str, ...], order_seconds: Ints) -> PeriodRows:
    """Match the rows with periods. `order_seconds` is the time unit in each block's zone."""
    table = rows.table
    names = period_names(table, rows.block)
    if len(periods) == 1:
        names = np.where(names == "", periods[0], names)
    # One row shows no time unit, so such a block has that of its zone's orders.
    longest = np.where(np.bincount(rows.block) > 1, HOUR, order_seconds)[rows.block]
    seconds = row_seconds(names, rows.block, longest)
    matched = match_periods(table, names, seconds, periods)
    table.reject(
        (matched.counts == 0) | (names == ""),
        "period",
        lambda row: (
            f"is not one of the orders' periods, such as {periods[0]}. Correct it."
            if names[row]
            else f"is missing, and the orders have {len(periods):,} periods. Give each row its own."
        ),
    )
    first = matched.rows[first_rows(rows.block[matched.rows], matched.period)]
    twice = table.marked(matched.rows[(first != matched.rows) & (matched.period >= 0)])
    table.reject(
        twice & rows.named,
        "period",
        lambda row: (
            f"is given twice, first in row {table.rows[first[matched.rows == row].min()]}. "
            "Keep one row."
        ),
    )
    if (spread := matched.counts > 1).any():
        table.problems.notice(f"{table.place}: {spread_notice(seconds[spread], 'row')}")
    return matched


def _parents(rows: _BlockRows, zone: Ints, zones: tuple[str, ...]) -> Ints:
    ids = rows.ids.tolist()
    names = rows.value("parent", respelt(rows.table.text("parent"), ids))
    parent = np.where(names == "", -1, positions_in(rows.ids, names))
    rows.reject(
        (parent < 0) & (names != ""),
        "parent",
        lambda block: f"is not a block. {suggestion(names[block], ids, 'Correct it.', quote)}",
    )
    rows.reject(
        (parent >= 0) & (zone != zone[parent]) & (np.minimum(zone, zone[parent]) >= 0),
        "parent",
        lambda block: (
            f"is in zone {zones[zone[parent[block]]]}, and this block in {zones[zone[block]]}. "
            "A family of blocks lies in one zone."
        ),
    )
    cycles = _cycles(parent.tolist())
    rows.reject(
        np.isin(np.arange(len(ids)), list(cycles)),
        "parent",
        lambda block: (
            f"closes a cycle of parents: {' -> '.join(ids[k] for k in [*cycles[block], block])}. "
            "Leave the parent of one of them blank."
        ),
    )
    return parent


def _cycles(parent: list[int]) -> dict[int, list[int]]:
    """Return each cycle as a path from child to parent, keyed by its first block."""
    cycles, reached_from = {}, dict[int, int]()
    for start in range(len(parent)):
        block, path = start, []
        while block >= 0 and block not in reached_from:
            reached_from[block] = start
            path.append(block)
            block = parent[block]
        if reached_from.get(block) == start:
            cycles[block] = path[path.index(block) :]
    return cycles


def _groups(table: Table, names: Names, zone: Ints) -> Ints:
    """Number the exclusive groups by zone and name: no market knows another's group names."""
    first, grouped = first_rows(names, zone), names != ""
    leaders = np.unique(first[grouped])
    distinct, uses = np.unique(names[leaders], return_counts=True)
    if (uses > 1).any():
        table.problems.notice(
            f"{table.place}: several zones use the group {listed(distinct[uses > 1])}. A group "
            "lies in one zone, so each of them has a group of its own."
        )
    return np.where(grouped, np.searchsorted(leaders, first), -1)
