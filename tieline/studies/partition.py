"""Cut a case into one public folder and a private folder for each operator."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.central.order_books import national_markets
from tieline.inputs import Case, Source, Zones, load
from tieline.inputs.block_refusals import refuse_blocks
from tieline.inputs.partitioning import write_partition
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import in_period
from tieline_agents.files.market_tables.offer_table import read_markets
from tieline_agents.files.tables.result_files import is_occupied
from tieline_coordinator.loop.checkpoint import writing
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError


def partition(
    case: Source,
    *,
    out: str | os.PathLike[str],
    zones: Zones = None,
    share: bool = False,
    angle_limits: bool = False,
    periods: object = None,
    keys: bool = False,
) -> dict[str, Path]:
    """Write `out/public` and `out/zones/<zone>`, and return each zone's folder.

    A grid stays private, except where a design needs it in public: with orders, with offers, or
    with `share`, which prepares a grid without offers for overlapping markets. A MATPOWER file's
    angle limits are written only with `angle_limits`. `periods` chooses those to write, as in
    `load`: their list is public, and each series goes to its own zone alone. `keys` also writes
    `out/coordinator`, and every party's key and certificates, for a trial of `operate`.
    """
    case = load(case, zones=zones, angle_limits=angle_limits, periods=periods)
    out = Path(out).expanduser()
    with writing(out):
        if is_occupied(out):
            raise InputError(f"{out} already exists. Choose another folder, or remove it.")
        if case.tables is not None and "orders" in case.tables:
            national_markets(case)  # This checks the orders while the whole case is at hand.
        else:
            refuse_blocks(case, "A partition without an orders table")
        folders = write_partition(_for_sharing(case, share), out, share=share)
    if keys:
        from tieline.studies.keys import trial_keys

        trial_keys(out, folders)
    return folders


def _for_sharing(case: Case, share: bool) -> Case:
    """Return the case to write. Offers and public lines have no series, so must fit each period."""
    has_offers = case.tables is not None and "offers" in case.tables
    if share and not has_offers:
        case.require_costs("share")
    if not (share or has_offers) or (periods := case.periods) is None:
        return case
    first = in_period(case.grid, 0)
    if share:
        later = (in_period(case.grid, row) for row in range(1, len(periods)))
        expected = _static_values(first, has_offers)
        if not all(np.array_equal(_static_values(grid, has_offers), expected) for grid in later):
            raise InputError(
                f"share takes one period, and the offers or lines of {case.name} differ between "
                f"its {len(periods):,}. Say which, as in --periods {periods.ids[0]}."
            )
    elif len(periods) > 1:
        return case
    return replace(case, optional_grid=replace(first, periods=periods))


def _static_values(grid: Grid, has_offers: bool) -> Floats:
    """Return the figures that `share` needs, and that a partition writes once for all periods."""
    numbers = [grid.lines.capacity, grid.lines.shift]
    for market in [] if has_offers else read_markets(grid, None, []):
        offers = market.offers
        numbers += [offers.minimum, offers.quantity, offers.price, np.array([market.fixed_cost])]
    return np.concatenate(numbers)
