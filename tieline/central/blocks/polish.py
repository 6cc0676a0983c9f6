"""Find the last digits of an optimum on linear orders, which tangents only approach.

With the limits that bind held as equations, and each curve on its present straight piece, the
optimum solves one linear system. Its unknowns are corrections to the free columns and the duals:

    [ slopes  -A' ] [ dx ]   [ A' duals - prices ]
    [   A      0  ] [ dy ] = [ limits - A x      ]

It is singular where flows or prices are not unique, so it is damped and solved repeatedly.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.central.blocks.search_lp import FEASIBILITY, SearchLP
from tieline.central.blocks.tangents import Curves
from tieline_protocol.arrays import Floats

_DAMPING = 1e-8
"""Regularisation of the system's diagonal, in the units of the LP."""
_PASSES = 6
"""Passes of iterative refinement, which takes the damping's error out again."""
_OVERSHOOT = 100 * FEASIBILITY
"""A correction that violates a limit by more than this has assumed the wrong binding limits."""


def polished(
    lp: SearchLP, curves: Curves, weights: Floats, others: Floats, exports: Floats, duals: Floats
) -> Floats:
    """Return `others`, the values of the columns before the tangents, corrected if that succeeds.

    `weights` turn each curve's prices into the LP's costs.
    """
    matrix, row_lower, row_upper = lp.rows()
    count, after = len(others), curves.piece(curves.every, exports)
    matrix = sparse.hstack(
        [matrix[:, :count], sparse.eye_array(len(row_lower), len(exports))], format="csr"
    )
    start, end = curves.export[after - 1], curves.export[after]
    rise = curves.price[after] - curves.price[after - 1]
    x = np.r_[others, exports]
    lower, upper = np.r_[lp.lower[:count], start], np.r_[lp.upper[:count], end]
    slope = np.r_[np.zeros(count), weights * rise / np.where(end > start, end - start, np.inf)]
    price = np.r_[lp.cost[:count], weights * curves.price_at(curves.every, exports)]

    free = np.flatnonzero((x > lower + FEASIBILITY) & (x < upper - FEASIBILITY))
    activity = matrix @ x
    limit = np.where(row_upper - activity < activity - row_lower, row_upper, row_lower)
    binding = np.flatnonzero((row_lower == row_upper) | (duals != 0))
    held, zero = matrix[binding][:, free], 0 * sparse.eye_array(len(binding))
    curvature = sparse.diags_array(slope[free])
    system = sparse.block_array([[curvature, -held.T], [held, zero]], format="csc")
    factors = splu(system + _DAMPING * sparse.eye_array(system.shape[0], format="csc"))
    error = np.r_[held.T @ duals[binding] - price[free], (limit - activity)[binding]]
    step = np.zeros(len(error))
    for _ in range(_PASSES):
        step += factors.solve(error - system @ step)
    x[free] += step[: len(free)]
    activity = matrix @ x
    violation = np.r_[lower - x, x - upper, row_lower - activity, activity - row_upper].max()
    return x[:count] if violation <= _OVERSHOOT else others
