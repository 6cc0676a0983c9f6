"""The designs that cannot honour block orders refuse them by name."""

from collections.abc import Collection

import numpy as np

from tieline.inputs.case import Case
from tieline_agents.files.market_tables.block_order_table import BLOCKS, blocks_in
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


def refuse_blocks(case: Case, design: str) -> None:
    """If the case has any. `design` is the subject of a sentence."""
    if case.tables is None or BLOCKS.name not in case.tables:
        return
    tables = case.table_set(BLOCKS.name)
    table = blocks_in(tables)
    if len(table) or not table.complete:
        names = [name for name in dict.fromkeys(table.text("block").tolist()) if name]
        found = f"block {listed(names, most=3)}" if names else "a blocks table"
        raise InputError(
            f"{design} cannot honour block orders, and {case.name} has {found}. Use `tieline "
            "couple` with the method cuts or central, or remove the blocks table."
        )


def refuse_blocks_in_coupling(case: Case, method: str, plugged: Collection[str]) -> None:
    """`plugged` are the zones with a user's own market. A partitioned case's blocks are unseen."""
    if case.partitioned is not None:
        return
    if method == "bands":
        refuse_blocks(case, "The method bands")
    terms = case.order_case.blocks.terms
    for number, zone in enumerate(case.order_case.network.zones):
        if zone in plugged and np.any(own := terms.zone == number):
            raise InputError(
                f"A plugged-in market cannot honour block orders, and zone {zone} has block "
                f"{listed(terms.ids[own], most=3)}. Remove that zone's rows from the blocks table, "
                "or let it clear its own orders."
            )
