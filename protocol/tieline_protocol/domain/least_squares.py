"""Non-negative least squares with few equations and many columns, each of about length one."""

from contextlib import suppress

import numpy as np

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.domain.halfspaces import ANGLE_TOLERANCE
from tieline_protocol.errors import SolverError

_ROUNDING = 1e-15
"""The residual that each unit of weight may leave."""

_COLUMNS_PER_STEP = 50
"""The solver's time grows with its columns, and few get a weight. So they enter as needed."""


def nearest_mix(columns: Floats, target: Floats) -> tuple[Ints, Floats]:
    """Bring `weights @ columns` nearest to `target`, with weights >= 0.

    Returns the columns that have a weight, and the residual, which is zero if it is only rounding.
    """
    entered = np.zeros(len(columns), bool)
    slopes, waiting = columns @ target, np.arange(len(columns))
    used, residual = waiting[:0], target
    while len(waiting):
        entered[waiting[np.argsort(-slopes[waiting], kind="stable")[:_COLUMNS_PER_STEP]]] = True
        weights = _weights(columns[entered], target)
        used = np.flatnonzero(entered)[weights > 0]
        residual = target - weights[weights > 0] @ columns[used]
        if np.linalg.norm(residual) <= ANGLE_TOLERANCE + _ROUNDING * weights.sum():
            return used, np.zeros(len(target))
        # A small residual is mostly rounding, until it is made normal to its columns again.
        span = np.linalg.qr(columns[used].T)[0]
        residual -= span @ (residual @ span)
        slopes = columns @ residual
        waiting = np.flatnonzero(~entered & (slopes > 0))
    return used, residual


def _weights(columns: Floats, target: Floats) -> Floats:
    from scipy.optimize import lsq_linear, nnls  # Slow to import, and only a domain needs it.

    # Some releases of SciPy's `nnls` give up or stop short, so its answer is checked.
    limit = 10 * sum(columns.shape)
    with suppress(RuntimeError, np.linalg.LinAlgError):
        weights: Floats = nnls(columns.T, target, maxiter=limit)[0]
        if _optimal(columns, target, weights):
            return weights
    result = lsq_linear(columns.T, target, (0, np.inf), "bvls", tol=_ROUNDING, max_iter=limit)
    weights = np.where(result.active_mask == 0, np.maximum(result.x, 0.0), 0.0)
    if not _optimal(columns, target, weights):
        raise SolverError("Least squares failed to compare the rows of the flow-based domain.")
    return weights


def _optimal(columns: Floats, target: Floats, weights: Floats) -> bool:
    slopes = columns @ (target - weights @ columns)
    error = np.where(weights > 0, np.abs(slopes), slopes).max()
    return bool(error <= ANGLE_TOLERANCE + 10 * _ROUNDING * weights.sum())
