"""A zone's Newton system, reduced to its coupling vector.

By the groups of `structure`, with one line of `inner` and `border` for each scenario, and with
every D and R diagonal, the system is

                  inner   border   first   first_rows   links
    inner       |   K       E        F                        |
    border      |   E'      D                                 |
    first       |   F'               D         B'             |
    first_rows  |                    B        -R          T   |
    links       |                              T'         D   |

Eliminating `inner` gives each scenario's block, D - E' K^-1 E, and fills the day-ahead block

    | D - sum F' K^-1 F    B' |  =  L J L',   J = diag(I, -I)
    | B                   -R  |

Let W be L^-1 times that block's columns for the coupling vector: -F' K^-1 E above, and T below.
Eliminating the block then subtracts W' J W. So the upper rows of W are `lowering`, and the lower
ones `raising`.

Linked periods have no day-ahead stage. There K^-1 is that of all periods with their `chain`.
"""

import numpy as np

from tieline_agents.zone.newton.chain import Chain
from tieline_agents.zone.newton.dense import backward, cholesky, forward
from tieline_agents.zone.newton.structure import Structure
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError


class Condensation:
    """A factored system, valid until the next on its structure, which reuses the factors."""

    def __init__(self, structure: Structure, diagonal: Floats) -> None:
        self._structure, unknowns, entries = structure, structure.unknowns, structure.entries
        complements = structure.systems.factor(diagonal[unknowns.inner])
        schur, width = complements[:, *entries.pattern], unknowns.border.shape[1]
        self._chain: Chain | None = None
        if structure.chain is not None:
            inverse, columns = -complements[:, width:, width:], structure.chain.matrix.shape[1]
            self._chain = Chain(
                structure.chain, inverse, diagonal[:columns], diagonal[unknowns.chain]
            )
            self._response = complements[:, width:, :width].copy()
        self.links = diagonal[unknowns.links]
        self.blocks = schur[:, entries.in_border]
        self.blocks[:, entries.on_diagonal] += diagonal[entries.diagonal_unknowns]

        first = np.diag(diagonal[unknowns.first])  # Only its lower triangle is read.
        first[entries.first_places] += schur[:, entries.in_first].sum(axis=0)
        root = cholesky(first)
        balance = forward(root, structure.balance.T)
        row_root = cholesky(balance.T @ balance - np.diag(diagonal[unknowns.first_rows]))
        self._root = np.block([[root, np.zeros(balance.shape)], [balance.T, row_root]])
        self._inertia = np.repeat([1.0, -1.0], [len(root), len(row_root)])

        columns = np.zeros((len(self._root), len(structure.signs)))
        columns[entries.mixed_places] = schur[:, entries.mixed]
        columns[len(root) :, : len(unknowns.links)] = structure.trade
        self._low_rank = forward(self._root, columns * structure.signs)
        # Triangular factors give the same products, and no longer have a row per generator.
        self.lowering = _triangular(self._low_rank[: len(root)])
        self.raising = _triangular(self._low_rank[len(root) :])

    def across(self) -> Floats | None:
        """Return what the rows that link periods add to the border system."""
        return self._chain.on_border(self._response) if self._chain else None

    def reduce(self, rhs: Floats) -> Floats:
        """Return the right-hand side of the border system."""
        first, border = self._eliminate_scenarios(rhs)
        direct = np.r_[rhs[self._structure.unknowns.links], border.ravel()]
        reduced = self._structure.signs * direct - first @ self._low_rank
        if not np.isfinite(reduced).all():
            raise SolverError("its Newton system has broken down")
        return np.asarray(reduced)

    def expand(self, rhs: Floats, step: Floats) -> Floats:
        """Return the zone's whole step, given that of its coupling vector."""
        structure, unknowns = self._structure, self._structure.unknowns
        solution = np.empty(len(rhs))
        solution[np.r_[unknowns.links, unknowns.border.ravel()]] = structure.signs * step
        if len(self._root):
            first = self._eliminate_scenarios(rhs)[0] - self._inertia * (self._low_rank @ step)
            solution[np.r_[unknowns.first, unknowns.first_rows]] = backward(self._root, first)
        day_ahead = np.tile(solution[unknowns.first], (len(unknowns.inner), 1))
        known = np.hstack([solution[unknowns.border], day_ahead])
        inner = rhs[unknowns.inner] - (structure.edge @ known.T).T
        solution[unknowns.inner], solution[unknowns.chain] = self._solve(inner, rhs[unknowns.chain])
        return solution

    def _solve(self, inner: Floats, chain: Floats) -> tuple[Floats, Floats]:
        """Return the inner unknowns and the chain's, for a border step of zero."""
        systems = self._structure.systems
        unlinked = systems.solve(inner)
        if self._chain is None:
            return unlinked, chain
        duals, chain_terms = self._chain_duals(unlinked, chain)
        return systems.solve(inner - chain_terms[self._structure.unknowns.inner]), duals

    def _chain_duals(self, unlinked: Floats, rhs: Floats) -> tuple[Floats, Floats]:
        """Return the chain's duals from each period's step without it, and C' times those duals."""
        assert self._chain is not None
        assert self._structure.chain is not None
        matrix, places = self._structure.chain.matrix, self._structure.unknowns.inner
        columns, vector = matrix.shape[1], np.zeros(places.max() + 1)
        vector[places] = unlinked
        duals = self._chain.solve(matrix @ vector[:columns] - rhs)
        vector[:columns], vector[columns:] = duals @ matrix, 0
        return duals, vector

    def _eliminate_scenarios(self, rhs: Floats) -> tuple[Floats, Floats]:
        """Return what is left of `rhs` for the day-ahead block, times J L^-1, and for borders."""
        structure, unknowns = self._structure, self._structure.unknowns
        width = unknowns.border.shape[1]
        unlinked = structure.systems.solve(rhs[unknowns.inner])
        moved = (structure.edge_transposed @ unlinked.T).T
        if structure.chain is not None:
            terms = self._chain_duals(unlinked, rhs[unknowns.chain])[1]
            terms = terms[: structure.chain.matrix.shape[1]].reshape(len(unlinked), 1, -1)
            moved += (terms[..., structure.chain.network_columns] @ self._response)[:, 0]
        first = np.r_[rhs[unknowns.first] - moved[:, width:].sum(axis=0), rhs[unknowns.first_rows]]
        return self._inertia * forward(self._root, first), rhs[unknowns.border] - moved[:, :width]


def _triangular(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.size else rows[:0]
