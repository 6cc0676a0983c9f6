"""Dense factorisations that allow for rounding, and for having no rows."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError


def cholesky(matrix: Floats, magnitude: Floats | None = None) -> Floats:
    """Factor a matrix that only rounding keeps from being positive definite, from its lower half.

    The diagonal is raised by a growing share of `magnitude` until the factorisation succeeds. That
    is the size of the terms that were summed into each diagonal entry, by default the entry itself.
    """
    size = np.abs(np.diag(matrix)) if magnitude is None else magnitude
    for shift in 10.0 ** np.arange(-15, 3):
        try:
            return np.asarray(np.linalg.cholesky(matrix + np.diag(shift * size)), np.float64)
        except np.linalg.LinAlgError:
            continue
    raise SolverError("its Newton system is singular")


def inverse_root(matrix: Floats, magnitude: Floats) -> Floats:
    """Return L^-1 of `cholesky`, for a factor used so often that products beat substitutions."""
    if not matrix.size:
        return matrix
    root, failed = lapack.dpotrf(matrix, lower=True)
    root = cholesky(matrix, magnitude) if failed else root
    return np.asarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])


def forward(root: Floats, rhs: Floats) -> Floats:
    """Return L^-1 rhs, for the lower triangular `root` L."""
    return solve_triangular(root, rhs, lower=True, check_finite=False) if rhs.size else rhs


def backward(root: Floats, rhs: Floats) -> Floats:
    """Return L'^-1 rhs."""
    return solve_triangular(root, rhs, "T", lower=True, check_finite=False) if rhs.size else rhs
