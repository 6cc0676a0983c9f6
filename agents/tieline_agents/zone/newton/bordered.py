"""Sparse LU factors of many like systems, and their Schur complements on a border."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline_agents.zone.newton.dense import backward, cholesky, forward
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError

_BORDER_SCALE = 2.0**-200
"""The tiny factor e in `Bordered`. It is a power of two, so dividing by it rounds nothing."""
_PIVOT_THRESHOLD = 1e-4
"""The planned pivot stands unless it is below this share of its column: swaps cause fill."""
_BATCH_ROWS = 10_000
"""Scenarios are factored together up to this size: fewer calls, and the work stays in cache."""


def upper_triangle(equations: sparse.sparray) -> sparse.sparray:
    """Return K's upper triangle, with stand-ins for the diagonal, which each step sets anew."""
    height, width = equations.shape
    identity = sparse.eye_array
    return sparse.block_array([[identity(width), equations.T], [None, -identity(height)]])


class Bordered:
    """A symmetric K for each scenario, in which only the diagonal changes, and border columns B.

    Solving for every column of B would take most of the time. The LU factors of

        K    B  0
        0    I  0
        eB'  0  I

    hold -e B' K^-1 B in their (3, 2) block at a fraction of the cost. e is so small that no border
    row is ever taken as a pivot. The ordering is found once and kept.

    Pivoting is needed: angles have no curvature, and QDLDL, which does not pivot, meets zero
    pivots on grids whose reactances differ widely.
    """

    def __init__(self, upper: sparse.sparray, border: sparse.sparray, pairs: Ints) -> None:
        """`upper` is K's upper triangle with any diagonal. Each column of `pairs` names two
        unknowns that are best pivoted on each other's row."""
        self._size, self._width = size, width = border.shape
        square = sparse.csc_array(upper + sparse.triu(upper, 1).T)
        self._columns, self._rows = _ordering(square, pairs)
        self._place = np.argsort(self._columns)
        row_place = np.argsort(self._rows)
        inner, edge, extra = square.tocoo(), sparse.coo_array(border), size + np.arange(2 * width)
        rows = np.r_[row_place[inner.row], row_place[edge.row], size + width + edge.col, extra]
        columns = np.r_[self._place[inner.col], size + edge.col, self._place[edge.row], extra]
        values = np.r_[inner.data, edge.data, _BORDER_SCALE * edge.data, np.ones(2 * width)]
        self._block = sparse.csc_array((values, (rows.astype(np.intc), columns.astype(np.intc))))
        columns = np.repeat(np.arange(size), np.diff(self._block.indptr[: size + 1]))
        diagonal_rows = row_place[self._columns][columns]
        self._diagonal = np.flatnonzero(self._block.indices[: len(columns)] == diagonal_rows)
        self._batch = max(1, _BATCH_ROWS // self._block.shape[0])
        self._factors: list[Any] = []

    def factor(self, diagonals: Floats) -> Floats:
        """Factor each K with its row of `diagonals`, and return the Schur complements."""
        complements = np.empty((len(diagonals), self._width, self._width))
        old, self._factors = self._factors, []
        for batch, out in zip(self._batches(diagonals), self._batches(complements), strict=True):
            del old[:1]  # One at a time, so that their memory is reused and not mapped anew.
            out[:] = self._factor(batch)
        return complements

    def solve(self, rhs: Floats) -> Floats:
        """Return K^-1 times each scenario's row of `rhs`."""
        padded = np.zeros((len(rhs), self._block.shape[0]))
        padded[:, : self._size] = rhs[:, self._rows]
        for factors, batch in zip(self._factors, self._batches(padded), strict=True):
            batch[:] = factors.solve(batch.ravel()).reshape(batch.shape)
        return padded[:, self._place]

    def _batches(self, by_scenario: Floats) -> list[Floats]:
        return np.split(by_scenario, range(self._batch, len(by_scenario), self._batch))

    def _factor(self, diagonals: Floats) -> Floats:
        block, size, width, count = self._block, self._size, self._width, len(diagonals)
        values = np.tile(block.data, (count, 1))
        values[:, self._diagonal] = diagonals[:, self._columns]
        copies, order = np.arange(count, dtype=np.intc)[:, np.newaxis], block.shape[0]
        rows, starts = block.indices + order * copies, block.indptr[1:] + block.nnz * copies
        try:
            factors = splu(
                sparse.csc_array((values.ravel(), rows.ravel(), np.insert(starts, 0, 0))),
                permc_spec="NATURAL",
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                relax=1,
                panel_size=4 if width < 1000 else 16,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError:
            raise SolverError("its Newton system is singular") from None
        self._factors.append(factors)
        border = (order * copies + size + np.arange(width)).ravel()
        lower = factors.L[:, border]
        lower.indices %= order
        corner = sparse.csc_array((lower.data, lower.indices, lower.indptr), (order, len(border)))
        schur = corner[size + width :].T.toarray().reshape(count, width, width)
        return np.asarray((schur + schur.transpose(0, 2, 1)) / (2 * _BORDER_SCALE))


def _ordering(matrix: sparse.csc_array, pairs: Ints) -> tuple[Ints, Ints]:
    """Return columns and rows in minimum-degree order, each pair adjacent with its rows swapped."""
    partner = np.arange(matrix.shape[0])
    partner[pairs] = pairs[::-1]
    node = np.unique(np.minimum(partner, np.arange(len(partner))), return_inverse=True)[1]
    entries = matrix.tocoo()
    graph = sparse.csc_array((-np.ones(entries.nnz), (node[entries.row], node[entries.col])))
    dominant = graph + sparse.diags_array(1 - 2 * graph.sum(axis=0), format="csc")
    rank = splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    columns = np.argsort(rank[node], kind="stable")
    return columns, partner[columns]


class WideBordered:
    """A stand-in for `Bordered` that eliminates some equations last, with dense arithmetic.

    Fixing both the flow and the angle of a tie leaves one equation without a natural pivot. With
    thousands of those, the search for pivots fills the sparse factors tenfold. So K is split:

                 rest   last   border
        rest  |  K_r     G      B_r  |
        last  |  G'     -R      B_l  |

    `Bordered` eliminates the rest, with G as further border columns. That leaves
    -(R + G' K_r^-1 G) for the last equations, whose negative has a Cholesky factor.
    """

    def __init__(
        self, upper: sparse.sparray, border: sparse.sparray, pairs: Ints, last: Ints
    ) -> None:
        """`last` may count from the end."""
        upper, border = sparse.csr_array(upper), sparse.csr_array(border)
        last = last % upper.shape[0]
        self._last, self._rest = last, np.setdiff1d(np.arange(upper.shape[0]), last)
        self._direct, self._edge = border[last], upper[self._rest][:, last]
        self._used = np.unique(border[self._rest].indices)
        self._inner = Bordered(
            upper[self._rest][:, self._rest],
            sparse.hstack([self._edge, border[self._rest][:, self._used]]),
            np.searchsorted(self._rest, pairs),
        )
        self._roots: list[Floats] = []

    def factor(self, diagonals: Floats) -> Floats:
        count, used = len(self._last), self._used
        self._roots, complements = [], []
        partial = self._inner.factor(diagonals[:, self._rest])
        for schur, diagonal in zip(partial, diagonals, strict=True):
            self._roots.append(cholesky(-schur[:count, :count] - np.diag(diagonal[self._last])))
            coupled = self._direct.toarray()
            coupled[:, used] += schur[:count, count:]
            coupled = forward(self._roots[-1], coupled)
            complements.append(coupled.T @ coupled)
            complements[-1][np.ix_(used, used)] += schur[count:, count:]
        return np.array(complements)

    def solve(self, rhs: Floats) -> Floats:
        solution, rest = np.empty(rhs.shape), rhs[:, self._rest]
        remainder = self._inner.solve(rest) @ self._edge - rhs[:, self._last]
        pairs = zip(self._roots, remainder, strict=True)
        last = np.array([backward(root, forward(root, row)) for root, row in pairs])
        solution[:, self._last] = last
        solution[:, self._rest] = self._inner.solve(rest - last @ self._edge.T)
        return solution
