"""Sparse LU factors of many like systems, and their Schur complements on a border."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.messages.newton import block_pattern

_FAINT = 2.0**-200
_PIVOT_THRESHOLD = 1e-4


class Bordered:
    """For each scenario a symmetric K, of which only the diagonal changes, and border columns B.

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
        self.border, self.border_transposed = sparse.csr_array(border), sparse.csr_array(border.T)
        self._size, self._width = size, width = border.shape
        graph = sparse.block_array([[upper, border], [None, sparse.eye_array(width)]])
        self.groups: Ints = connected_components(graph, directed=False)[1][size:].astype(np.int64)
        """Border columns meet in the Schur complement only if they are in the same group."""
        self._pattern = block_pattern(self.groups)
        square = sparse.csc_array(upper + sparse.triu(upper, 1).T)
        self._columns, self._rows = _ordering(square, pairs)
        self._place = np.argsort(self._columns)
        row_place = np.argsort(self._rows)
        inner, edge, extra = square.tocoo(), self.border.tocoo(), size + np.arange(2 * width)
        rows = np.r_[row_place[inner.row], row_place[edge.row], size + width + edge.col, extra]
        columns = np.r_[self._place[inner.col], size + edge.col, self._place[edge.row], extra]
        values = np.r_[inner.data, edge.data, _FAINT * edge.data, np.ones(2 * width)]
        self._matrix = sparse.csc_array((values, (rows.astype(np.intc), columns.astype(np.intc))))
        columns = np.repeat(np.arange(size), np.diff(self._matrix.indptr[: size + 1]))
        own_rows = row_place[self._columns][columns]
        self._diagonal = np.flatnonzero(self._matrix.indices[: len(columns)] == own_rows)
        self._factors: list[Any] = []

    def factor(self, diagonals: Floats) -> Floats:
        """The Schur complement of each scenario, at `block_pattern(groups)`."""
        self._factors = []
        return np.array([self._factor(diagonal) for diagonal in diagonals])

    def _factor(self, diagonal: Floats) -> Floats:
        size, width = self._size, self._width
        self._matrix.data[self._diagonal] = diagonal[self._columns]
        try:
            factors = splu(
                self._matrix,
                permc_spec="NATURAL",
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError:
            raise SolverError("its Newton system is singular") from None
        self._factors.append(factors)
        schur = factors.L[size + width :, size : size + width].toarray()
        return np.asarray((schur[self._pattern] + schur[self._pattern[::-1]]) / (2 * _FAINT))

    def solve(self, rhs: Floats) -> Floats:
        """K^-1 times each scenario's row of `rhs`."""
        padded = np.zeros((len(rhs), self._size + 2 * self._width))
        padded[:, : self._size] = rhs[:, self._rows]
        solved = np.array([lu.solve(row) for lu, row in zip(self._factors, padded, strict=True)])
        return np.asarray(solved[:, self._place])


def _ordering(matrix: sparse.csc_array, pairs: Ints) -> tuple[Ints, Ints]:
    """Columns and rows in minimum-degree order, each pair side by side with its rows swapped."""
    partner = np.arange(matrix.shape[0])
    partner[pairs] = pairs[::-1]
    node = np.unique(np.minimum(partner, np.arange(len(partner))), return_inverse=True)[1]
    entries = matrix.tocoo()
    graph = sparse.csc_array((-np.ones(entries.nnz), (node[entries.row], node[entries.col])))
    dominant = graph + sparse.diags_array(1 - 2 * graph.sum(axis=0), format="csc")
    rank = splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    columns = np.argsort(rank[node], kind="stable")
    return columns, partner[columns]
