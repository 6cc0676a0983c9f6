"""Schur complements for a zone with many hundreds of ties on one piece of its grid."""

import numpy as np
from scipy import sparse

from tieline_agents.zone.newton.bordered import Bordered
from tieline_agents.zone.newton.dense import backward, cholesky, forward
from tieline_protocol.arrays import Floats, Ints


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
