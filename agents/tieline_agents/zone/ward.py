"""The Ward equivalent of a zone: its grid, Kron-reduced onto the midpoints of its AC ties."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline_agents.data.grid import Grid
from tieline_protocol.arrays import Floats, Ints

_MIN_REACTANCE_SHARE = 1e-4
"""Reactances are raised to this share of the median, which keeps the equivalent finite."""
_RANK_TOLERANCE = 1e-9
"""An eigenvalue below this share of the largest shows a path whose reactances cancel."""


def ward_susceptance(grid: Grid, midpoints: Ints) -> Floats:
    """Return the reduced susceptance matrix, per unit.

    It only chooses the coordinates in which zones agree. Any matrix that vanishes on just the
    common shifts of each piece's angles gives the same optimum, so these guards cost no accuracy.
    """
    if not len(midpoints):
        return np.empty((0, 0))
    given = grid.lines.reactance
    nonzero = np.abs(given[given != 0])
    floor = _MIN_REACTANCE_SHARE * (float(np.median(nonzero)) if len(nonzero) else 1.0)
    reactance = np.where(np.abs(given) < floor, floor, given)
    islands = grid.islands()
    rank = len(midpoints) - len(np.unique(islands[midpoints]))
    if (reactance < 0).any():
        # Series capacitors can cancel a path exactly, and leave no usable equivalent.
        try:
            reduced = _reduce(grid, reactance, midpoints, islands)
            if np.linalg.matrix_rank(reduced, rtol=_RANK_TOLERANCE, hermitian=True) == rank:
                return reduced
        except (RuntimeError, np.linalg.LinAlgError):
            pass
    return _reduce(grid, np.abs(reactance), midpoints, islands)


def _reduce(grid: Grid, reactance: Floats, midpoints: Ints, islands: Ints) -> Floats:
    """Return B_mm - B_mi B_ii^-1 B_im, for the midpoints m and the inner buses i.

    No line joins two midpoints, so B_mm is diagonal. The result's diagonal is set so that each row
    sums to zero, which avoids a difference of near-equal numbers.
    """
    incidence = grid.incidence()
    laplacian = (incidence.T @ sparse.diags_array(1 / reactance) @ incidence).tocsr()
    inner = np.setdiff1d(np.flatnonzero(np.isin(islands, islands[midpoints])), midpoints)
    coupling = laplacian[inner][:, midpoints].toarray()
    through = coupling.T @ splu(laplacian[inner][:, inner].tocsc()).solve(coupling)
    reduced: Floats = -(through + through.T) / 2
    np.fill_diagonal(reduced, 0)
    np.fill_diagonal(reduced, -reduced.sum(axis=1))
    return reduced
