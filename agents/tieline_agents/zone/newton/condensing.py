"""A zone's Newton system, reduced to its border: first each scenario, then the day-ahead stage.

The system is [[H, A'], [A, -R]] with H and R diagonal. Vectors run over columns, then rows.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_agents.solvers.program import TwoStage
from tieline_agents.zone.newton.bordered import Bordered
from tieline_agents.zone.newton.dense import backward, cholesky, forward
from tieline_agents.zone.newton.wide import WideBordered
from tieline_agents.zone.problem import ZoneProblem
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.messages.newton import block_pattern

_WIDE = 1000
"""Border values on one piece of the grid, above which dense arithmetic pays."""


class Structure:
    """Where things are in the system. It holds for every step of every solve."""

    def __init__(self, problem: ZoneProblem) -> None:
        stages = problem.stages
        template = stages.template.matrix
        (height, width), n, m = template.shape, stages.first_columns, stages.first_rows
        self.signs, self.links = problem.signs, problem.first_coupling
        self.first = np.setdiff1d(np.arange(n), self.links)
        inner = np.setdiff1d(np.arange(n, width), problem.scenario_coupling)
        column_count, count = len(problem.program.cost), len(stages.probabilities)
        rows = column_count + np.arange(m, m + count * (height - m)).reshape(count, -1)
        self.first_rows = column_count + np.arange(m)
        self.inner = np.hstack([stages.positions(inner), rows])
        self.border = stages.positions(problem.scenario_coupling)
        self.balance = template[:m][:, self.first].toarray()
        self.trade = template[:m][:, self.links].toarray()

        matrix = template[m:][:, inner]
        edge = template[m:][:, np.r_[problem.scenario_coupling, self.first]]
        identity = sparse.eye_array
        upper = sparse.block_array(
            [[identity(len(inner)), matrix.T], [None, -identity(height - m)]]
        )
        self.edge = sparse.vstack(
            [sparse.csr_array((len(inner), edge.shape[1])), edge], format="csr"
        )
        self.edge_transposed = self.edge.T.tocsr()
        graph = sparse.block_array([[upper, self.edge], [None, identity(edge.shape[1])]])
        pieces = connected_components(graph, directed=False)[1][upper.shape[0] :].astype(np.int64)
        split, pairs = len(problem.scenario_coupling), _pivot_pairs(stages, inner)
        self.groups = np.unique(pieces[:split], return_inverse=True)[1]
        self.systems: Bordered | WideBordered
        if len(problem.equivalent.pieces) and np.bincount(self.groups).max() > _WIDE:
            ac = problem.scope.midpoints[: len(problem.equivalent.pieces)]
            last = len(inner) + stages.template.rows["balance"][ac] - m
            self.systems = WideBordered(upper, self.edge, pairs, last)
        else:
            self.systems = Bordered(upper, self.edge, pairs)

        self.pattern = rows, columns = block_pattern(pieces)
        self.in_border, self.in_first = columns < split, rows >= split
        self.across = ~self.in_border & ~self.in_first
        self.first_entries = columns[self.in_first] - split, rows[self.in_first] - split
        scenario_starts = len(self.links) + split * np.arange(count)[:, np.newaxis]
        self.across_entries = columns[self.across] - split, scenario_starts + rows[self.across]
        self.on_diagonal = np.flatnonzero((rows == columns)[self.in_border])
        self.diagonal_columns = self.border[:, rows[(rows == columns) & self.in_border]]


class Condensation:
    """Valid until the next one on the same structure, whose factors it shares."""

    def __init__(self, structure: Structure, diagonal: Floats) -> None:
        self._at = at = structure
        schur, split = at.systems.factor(diagonal[at.inner])[:, *at.pattern], len(at.first)
        self.links = diagonal[at.links]
        self.blocks = schur[:, at.in_border]
        self.blocks[:, at.on_diagonal] += diagonal[at.diagonal_columns]
        first = np.diag(diagonal[at.first])  # Only its lower triangle is read.
        first[at.first_entries] += schur[:, at.in_first].sum(axis=0)
        self._reach = np.zeros((split, len(at.signs)))
        self._reach[at.across_entries] = schur[:, at.across]

        # The day-ahead block [[first, balance'], [balance, -R]] is L J L' with J = diag(I, -I).
        root = cholesky(first)
        spread = forward(root, at.balance.T)
        row_root = cholesky(spread.T @ spread - np.diag(diagonal[at.first_rows]))
        self._root = np.block([[root, np.zeros(spread.shape)], [spread.T, row_root]])
        self._sides = np.repeat([1.0, -1.0], [split, len(row_root)])
        trade = np.zeros((len(row_root), len(at.signs)))
        trade[:, : len(at.links)] = at.trade
        self._reach = forward(self._root, np.vstack([self._reach, trade]) * at.signs)
        # Triangular factors give the same products, and no longer have a row per generator.
        self.lowering = _triangular(self._reach[:split])
        self.raising = _triangular(self._reach[split:])

    def reduce(self, rhs: Floats) -> Floats:
        """The right-hand side of the border system."""
        at = self._at
        first, border = self._eliminate_scenarios(rhs)
        reduced = at.signs * np.r_[rhs[at.links], border.ravel()] - first @ self._reach
        if not np.isfinite(reduced).all():
            raise SolverError("its Newton system has broken down")
        return np.asarray(reduced)

    def expand(self, rhs: Floats, step: Floats) -> Floats:
        """The zone's whole step, given the border's."""
        at, solution = self._at, np.empty(len(rhs))
        solution[np.r_[at.links, at.border.ravel()]] = at.signs * step
        if len(self._root):
            first = self._eliminate_scenarios(rhs)[0] - self._sides * (self._reach @ step)
            solution[np.r_[at.first, at.first_rows]] = backward(self._root, first)
        known = np.hstack([solution[at.border], np.tile(solution[at.first], (len(at.inner), 1))])
        solution[at.inner] = at.systems.solve(rhs[at.inner] - (at.edge @ known.T).T)
        return solution

    def _eliminate_scenarios(self, rhs: Floats) -> tuple[Floats, Floats]:
        at, split = self._at, self._at.border.shape[1]
        pushed = (at.edge_transposed @ at.systems.solve(rhs[at.inner]).T).T
        first = np.r_[rhs[at.first] - pushed[:, split:].sum(axis=0), rhs[at.first_rows]]
        return self._sides * forward(self._root, first), rhs[at.border] - pushed[:, :split]


def _pivot_pairs(stages: TwoStage, inner: Ints) -> Ints:
    """As in a power flow, a line's voltage law settles its flow and a bus's balance its angle."""
    one = stages.template
    columns = np.r_[one.columns["flow"], one.columns["angle"]]
    rows = np.r_[one.rows["voltage_law"], one.rows["balance"]] - stages.first_rows
    kept = np.isin(columns, inner)
    return np.array([np.searchsorted(inner, columns[kept]), len(inner) + rows[kept]])


def _triangular(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.size else rows[:0]
