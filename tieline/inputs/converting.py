"""Write another tool's file as our tables, so that it can be edited."""

import os
from pathlib import Path

from tieline.inputs.loading import load
from tieline_agents.files.grid_tables.grid_writer import write_grid
from tieline_agents.files.tables import TABLE_NAMES, TableSet
from tieline_protocol.errors import InputError


def convert(source: str, out: Path) -> tuple[str, ...]:
    """Write the grid, with all of a PyPSA network's snapshots, and return the reader's notices."""
    case = load(source, periods="all")
    if case.tables is not None or case.partitioned is not None:
        raise InputError(f"{source} is already in Tieline's tables. Copy it as it is.")
    if os.path.isdir(out) and (taken := TableSet(out).entries_of(*TABLE_NAMES)):
        raise InputError(
            f"{out} already holds {', '.join(taken)}. Choose another folder, or remove them."
        )
    write_grid(case.grid, out)
    if case.unenforced_angles is None:
        return case.notices
    return (*case.notices, f"{source}: its angle limits are not written.")
