"""Cuts a case into one public folder and a private folder for each operator."""

import os
from pathlib import Path

from tieline.central.order_books import national_markets
from tieline.inputs import Source, Zones, load
from tieline.inputs.partitioning import write_partition
from tieline_agents.files.tables.result_files import is_occupied
from tieline_coordinator.loop.checkpoint import writing
from tieline_protocol.errors import InputError


def partition(
    case: Source,
    *,
    out: str | os.PathLike[str],
    zones: Zones = None,
    share: bool = False,
    angle_limits: bool = False,
    periods: object = None,
) -> dict[str, Path]:
    """Write `out/public` and `out/zones/<zone>`. Returns each zone's folder.

    A grid stays private, except where a design needs it in public: with orders, with offers, or
    with `share`, which prepares a grid without offers for overlapping markets. A MATPOWER file's
    angle limits are written only with `angle_limits`. `periods` chooses those to write, as in
    `load`: their list is public, and each series goes to its own zone alone.
    """
    case = load(case, zones=zones, angle_limits=angle_limits, periods=periods)
    out = Path(out).expanduser()
    with writing(out):
        if is_occupied(out):
            raise InputError(f"{out} already exists. Choose another folder, or remove it.")
        if case.tables is not None and "orders" in case.tables:
            national_markets(case)  # For its checks, while the whole case is still at hand.
        return write_partition(case, out, share=share)
