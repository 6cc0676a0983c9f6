"""Pairing accepted injections with accepted withdrawals, so that each can be charged.

A pair owes the difference of its zones' prices. Arrays over pairs have a row for each injection.
"""

import numpy as np
from scipy import sparse

from tieline.inputs.exchange import shift_keys
from tieline_agents.grid import Grid
from tieline_agents.program import Program
from tieline_agents.solvers import solve_linear
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.errors import InputError, SolverError


def generator_parts(owed: Floats, selling: Floats, buying: Floats, share: float | None) -> Floats:
    """What the injection pays per MW: a fixed share, or one in proportion to the two bids.

    Neither side pays more than it bid. The other takes up the rest, which its own bid covers.
    """
    own, other = np.maximum(selling, 0)[:, np.newaxis], np.maximum(buying, 0)
    by_bids = np.where(own + other > 0, own / np.maximum(own + other, 1e-300), 0.5)
    part = owed * (by_bids if share is None else share)
    return np.asarray(np.minimum(np.maximum(part, owed - buying), selling[:, np.newaxis]))


def proportional(injected: Floats, withdrawn: Floats) -> Floats:
    return np.outer(injected, withdrawn) / max(injected.sum(), 1e-300)


def by_closeness(injected: Floats, withdrawn: Floats, closeness: Floats) -> Floats:
    """Injections in table order, each filling the closest withdrawals that are left."""
    pairs, left = np.zeros(closeness.shape), withdrawn.copy()
    for row, mw in enumerate(injected):
        order = np.argsort(-closeness[row].round(10), kind="stable")
        pairs[row, order] = np.diff(np.minimum(np.r_[0, left[order].cumsum()], mw))
        left = np.maximum(left - pairs[row], 0)
    return pairs


def zonal_impedances(grid: Grid, zones: tuple[str, ...], reference: int) -> Floats:
    """The Zbus matrix between zones, scaled to at most one, with one zone as its reference."""
    keys = shift_keys(grid, zones)
    flows = grid.network().contributions(keys - keys[reference])
    zbus = (flows * grid.lines.reactance) @ flows.T
    return np.asarray(zbus / max(np.abs(zbus).max(), 1e-300))


def least_charge(
    injected: Floats, withdrawn: Floats, parts: tuple[Floats, Floats], curtailed: Bools
) -> Floats:
    """The pairs under which uncurtailed bids pay least. No curtailed bid gets a bonus, if that can
    be done. `parts` is what each side pays per MW; `curtailed` lists injections first."""
    rows, columns = len(injected), len(withdrawn)
    if rows * columns > 250_000:
        raise InputError("There are too many accepted bids for min-charge. Use another pairing.")
    sums = [
        sparse.kron(sparse.eye_array(rows), np.ones((1, columns))),
        sparse.kron(np.ones((1, rows)), sparse.eye_array(columns)),
    ]
    paid = [own @ sparse.diags_array(part.ravel()) for own, part in zip(sums, parts, strict=True)]
    matrix, none = sparse.vstack(sums + paid, format="csr"), np.zeros(rows * columns)
    mw, endless = np.r_[injected, withdrawn], np.full(rows + columns, np.inf)
    cost = ~curtailed @ matrix[rows + columns :]
    for least in (np.where(curtailed, 0, -endless), -endless):
        bounds = np.r_[mw, least], np.r_[mw, endless], none, none + np.inf
        if solution := solve_linear(Program(cost, none, 0.0, matrix, *bounds, none > 0)):
            return solution.x.reshape(rows, columns)
    raise SolverError("the accepted injections and withdrawals do not balance")
