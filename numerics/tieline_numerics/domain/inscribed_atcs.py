"""Extract ATCs that fit inside a flow-based domain."""

import numpy as np

from tieline_numerics.domain.halfspaces import check_rows, noise_levels
from tieline_protocol.arrays import Floats, Ints

_USED_UP = 1e-12
"""A row with less than this share of its margin left is full."""


def inscribed_atcs(ptdf: Floats, ram: Floats, links: Ints) -> Floats:
    """Return the ATCs in MW, by link and (forward, backward). One that no row limits is infinite.

    `links` holds pairs of zones, each pair within one synchronous area. Any exchanges within the
    ATCs lie in the domain, and no ATC can be raised alone.

    As in the Core region's ATC extraction, each row offers equal shares of its remaining margin to
    the directions that load it, and each direction takes the least that it is offered. Repeating
    that only approaches the end. So each step here is stretched until a row is full, and the
    directions that load that row drop out: there are at most as many steps as directions.

    Redundant rows make offers too, so remove them first if the ATCs are to depend on the set alone.
    """
    check_rows(ptdf, ram, ptdf.shape[-1])
    ptdf, ram = ptdf[np.isfinite(ram)], ram[np.isfinite(ram)]
    ends = links.reshape(-1, 2).astype(np.int64)
    loads = ptdf[:, ends.ravel()] - ptdf[:, ends[:, ::-1].ravel()]
    loads[loads <= noise_levels(ptdf)[:, None]] = 0.0
    rising = loads.any(axis=0)
    atcs, margins = np.where(rising, 0.0, np.inf), ram.astype(np.float64)
    while (rising := rising & ~loads[margins <= _USED_UP * ram].any(axis=0)).any():
        rows = np.flatnonzero(loads[:, rising].any(axis=1))
        load = loads[np.ix_(rows, rising)]
        shares = margins[rows] / np.count_nonzero(load, axis=1)
        step = 1 / (load / shares[:, None]).max(axis=0)
        used = load @ step
        stretch = 1 / (used / margins[rows]).max()
        atcs[rising] += stretch * step
        margins[rows] -= stretch * used
    return atcs.reshape(-1, 2)
