"""Refuse block orders in the market designs that cannot honour them."""

from collections.abc import Collection

import numpy as np

from tieline.inputs.case import Case
from tieline_agents.files.market_tables.block_order_table import BLOCKS, read_block_table
from tieline_protocol.errors import InputError, listed


def refuse_blocks(case: Case, design: str) -> None:
    """Raise an error if the case has block orders. `design` is the subject of its message."""
    if case.tables is None or BLOCKS.name not in case.tables:
        return
    tables = case.table_set(BLOCKS.name)
    table = read_block_table(tables)
    if len(table) or not table.complete:
        names = [name for name in dict.fromkeys(table.text("block").tolist()) if name]
        blocks = f"block {listed(names, most=3)}" if names else "a blocks table"
        raise InputError(
            f"{design} cannot honour block orders, and {case.name} has {blocks}. Use `tieline "
            "couple` with the method cuts or central, or remove the blocks table."
        )


def refuse_blocks_in_coupling(case: Case, method: str, plugged: Collection[str]) -> None:
    """Refuse blocks with bands, and in the `plugged` zones, which a user's own market clears."""
    if case.partitioned is not None:  # Only the operators see their blocks.
        return
    if method == "bands":
        refuse_blocks(case, "The method bands")
    terms = case.order_case.blocks.terms
    for number, zone in enumerate(case.order_case.network.zones):
        if zone in plugged and np.any(in_zone := terms.zone == number):
            raise InputError(
                f"A plugged-in market cannot honour block orders, and zone {zone} has block "
                f"{listed(terms.ids[in_zone], most=3)}. Remove that zone's rows from the blocks "
                "table, or let it clear its own orders."
            )
