"""An interior-point method that, unlike PIQP, can go on from its iterate when rows are added.

    minimise c . x + 1/2 x . Q x   subject to   A x = b,   S x - l = s >= 0

S picks the variable of each bound, with a sign. With duals y, and multipliers z >= 0 for the
slacks s, a step that aims at products s z = t solves

    | Q + S' (z / s) S   A' | |  dx |   | A' y - c - Q x + S' ((t - z r) / s) |
    | A                  0  | | -dy | = | b - A x                             |

    r = S x - l - s,   ds = S dx + r,   dz = (t - s z - z ds) / s

The aim t is Mehrotra's, with Gondzio's centrality correctors.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from tieline_numerics.solvers.program import Program, Solution
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.errors import SolverError

_GAP, _PRIMAL, _DUAL = 1e-9, 1e-8, 1e-6
"""What may remain: of the cost, and in a row and a reduced cost, in per unit."""
_NO_BOUND = 1e6
"""In per unit. A bound this large stands for "no limit"."""
_FIRST_PRODUCT = 5.0
"""Of each slack and its multiplier."""
_REGULARISATIONS = 1e-8, 1e-7, 1e-6, 1e-5
"""On both diagonals. QDLDL does not pivot, so a step whose factors break down takes the next."""
_SMALL_FACTOR = 1e-3
"""A row with a smaller one, such as a short line's reactance, can need a very large dual. Its
regularisation shrinks with that factor, or the dual would only creep there."""
_BROKEN = 1e-2
"""A residual of this share of the right-hand side shows that they have."""
_CORRECTORS = 2
_LONGER = 0.25
"""A corrector looks this far beyond the step, for products that are out of `_SPREAD`."""
_SPREAD = 10.0
_TO_BOUNDARY = 0.995


@dataclass(frozen=True, eq=False, kw_only=True)
class PrimalDual:
    """A point, or a direction. It holds only the columns, bounds and rows in use."""

    x: Floats
    slacks: Floats
    duals: Floats
    multipliers: Floats


class Barrier:
    """Steps on a program in per unit whose rows are equations. Only `rows` of them count."""

    def __init__(self, program: Program, rows: Bools) -> None:
        self._program, self._rows = program, rows
        self._free = free = program.lower < program.upper
        self._fixed = np.where(free, 0.0, program.lower)
        self._matrix = program.matrix[rows][:, free]
        self._transposed = self._matrix.T.tocsr()
        self._rhs = (program.row_lower - program.matrix @ self._fixed)[rows]
        self._cost, self._curvature = program.cost[free], program.curvature[free]
        self._lower, self._upper = program.lower[free], program.upper[free]
        self._constant = program.objective(self._fixed)
        bounds = np.array([program.lower, -program.upper])
        self._has_bound = free & (bounds > -_NO_BOUND)
        self._bounds = bounds[self._has_bound]
        side, column = np.nonzero(self._has_bound[:, free])
        entries = 1.0 - 2 * side, column, np.arange(len(column) + 1)
        self._pick = sparse.csr_array(entries, shape=(len(column), len(self._cost)))
        self._sum = self._pick.T.tocsr()
        self._unsigned_sum = abs(self._sum)
        self._system = _System(self._matrix)
        terms, self._row_shares = self._matrix.tocoo(), np.ones(len(self._rhs))
        sizes = np.where(terms.data == 0, 1, np.abs(terms.data) / _SMALL_FACTOR)
        np.minimum.at(self._row_shares, terms.row, sizes)

    def start(self) -> PrimalDual:
        """Well inside the bounds."""
        lower, upper = self._lower, self._upper
        margin = np.minimum((upper - lower) / 2, 10.0)
        x = np.clip(0.0, lower + margin, upper - margin)
        slacks = np.maximum(self._pick @ x - self._bounds, 1.0)
        cost_at_bound = np.maximum(self._pick @ (self._cost + self._curvature * x), 0)
        multipliers = _FIRST_PRODUCT / slacks + cost_at_bound
        return PrimalDual(x=x, slacks=slacks, duals=0 * self._rhs, multipliers=multipliers)

    def adopt(self, other: "Barrier", point: PrimalDual, x: Floats) -> PrimalDual:
        """The `point` of a problem with fewer rows and columns. `x` has the values of all columns.

        A new bound gets the mean product, and a slack that is not tiny even if it is broken.
        """
        program, known = self._program, other._has_bound[self._has_bound]
        ranges = np.tile(program.upper - program.lower, (2, 1))[self._has_bound]
        slacks = np.maximum(self._pick @ x[self._free] - self._bounds, np.minimum(ranges, 1) / 20)
        multipliers = np.mean(point.slacks * point.multipliers) / slacks
        slacks[known], multipliers[known] = point.slacks, point.multipliers
        duals = other.solution(point).duals[self._rows]
        return PrimalDual(x=x[self._free], slacks=slacks, duals=duals, multipliers=multipliers)

    def solution(self, point: PrimalDual) -> Solution:
        x, duals = self._fixed.copy(), np.zeros(len(self._rows))
        x[self._free], duals[self._rows] = point.x, point.duals
        return Solution(x, duals)

    def error(self, point: PrimalDual) -> float:
        """The largest, as a multiple of what may remain."""
        gradient, rows, bounds = self._residuals(point)
        dual = gradient - self._sum @ point.multipliers
        cost = self._constant + (self._cost + self._curvature * point.x / 2) @ point.x
        gap = point.slacks @ point.multipliers
        gap += abs(dual @ point.x - point.duals @ rows + point.multipliers @ bounds)
        errors = (
            gap / max(abs(float(cost)), 1.0) / _GAP,
            np.abs(rows).max(initial=0) / _PRIMAL,
            np.abs(bounds).max(initial=0) / _PRIMAL,
            np.abs(dual).max(initial=0) / _DUAL,
            (self._lower - point.x).max(initial=0) / _PRIMAL,  # A far bound may matter after all.
            (point.x - self._upper).max(initial=0) / _PRIMAL,
        )
        return float(np.max(errors))

    def step(self, point: PrimalDual) -> PrimalDual:
        """Raises `SolverError` if the factors break down however they are regularised."""
        system, slacks, multipliers = self._system, point.slacks, point.multipliers
        gradient, row_error, slack_error = self._residuals(point)
        ratio = multipliers / slacks
        hessian = self._curvature + self._unsigned_sum @ ratio
        affine_rhs = -gradient - self._sum @ (ratio * slack_error)

        def direction(x: Floats, negated_duals: Floats, aim: Floats | float) -> PrimalDual:
            """`aim` is t / s."""
            change = self._pick @ x + slack_error
            return PrimalDual(
                x=x,
                slacks=change,
                duals=-negated_duals,
                multipliers=aim - multipliers - ratio * change,
            )

        def left(rhs: Floats, x: Floats, negated_duals: Floats) -> tuple[Floats, Floats]:
            """Of the equations without regularisation."""
            columns = rhs - hessian * x - self._transposed @ negated_duals
            return columns, row_error - self._matrix @ x

        def refined(found: PrimalDual, aim: Floats) -> PrimalDual:
            """Moving on from a direction to another aim also refines it."""
            x, duals = system.solve(*left(affine_rhs + self._sum @ aim, found.x, -found.duals))
            return direction(found.x + x, duals - found.duals, aim)

        for regularisation in _REGULARISATIONS:
            on_rows = regularisation * self._row_shares
            system.factor(hessian + regularisation, on_rows)
            x, duals = system.solve(affine_rhs, row_error)
            columns, rows = left(affine_rhs, x, duals)
            missed = np.r_[columns - regularisation * x, rows + on_rows * duals]
            size = np.abs(np.r_[affine_rhs, row_error]).max()
            if np.abs(missed).max() <= _BROKEN * size:
                break
        else:
            raise SolverError("the Newton system has broken down")

        best = direction(x, duals, 0.0)
        now = slacks @ multipliers
        then = _products(point, best, _lengths(point, best)).sum()
        centre = (then / now) ** 3 * now / len(slacks)
        aim = (centre - best.slacks * best.multipliers) / slacks
        best = refined(best, aim)
        lengths = _lengths(point, best)
        for _ in range(_CORRECTORS):
            products = _products(point, best, np.minimum(1, lengths + _LONGER))
            wanted = np.clip(products, centre / _SPREAD, centre * _SPREAD)
            aim = aim + np.maximum(wanted - products, -centre * _SPREAD) / slacks
            corrected = refined(best, aim)
            if (longer := _lengths(point, corrected)).sum() < lengths.sum():
                break
            best, lengths = corrected, longer
        primal, dual = lengths
        return PrimalDual(
            x=point.x + primal * best.x,
            slacks=slacks + primal * best.slacks,
            duals=point.duals + dual * best.duals,
            multipliers=multipliers + dual * best.multipliers,
        )

    def _residuals(self, point: PrimalDual) -> tuple[Floats, Floats, Floats]:
        """c + Q x - A' y, b - A x, and r."""
        return (
            self._cost + self._curvature * point.x - self._transposed @ point.duals,
            self._rhs - self._matrix @ point.x,
            self._pick @ point.x - self._bounds - point.slacks,
        )


class _System:
    """Factors of [D A'; A -R]. A column in just one row only adds to that row's diagonal."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        entries = np.bincount(matrix.indices, minlength=matrix.shape[1])
        self._lone, self._rest = np.flatnonzero(entries <= 1), np.flatnonzero(entries > 1)
        self._on_lone = matrix[:, self._lone].tocsc()
        self._squares = self._on_lone.power(2)
        identity, rest = sparse.eye_array, matrix[:, self._rest]
        self._upper = sparse.block_array(
            [[identity(rest.shape[1]), rest.T], [None, -identity(rest.shape[0])]], format="csc"
        )
        self._upper.sort_indices()
        self._factors = qdldl.Solver(self._upper, upper=True)
        self._inverse = np.empty(0)

    def factor(self, columns: Floats, rows: Floats) -> None:
        """With these D and R."""
        self._inverse = 1 / columns[self._lone]
        diagonal = np.r_[columns[self._rest], -rows - self._squares @ self._inverse]
        self._upper.data[self._upper.indptr[1:] - 1] = diagonal
        self._factors.update(self._upper, upper=True)

    def solve(self, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        alone, x = columns[self._lone] * self._inverse, np.empty(len(columns))
        both = self._factors.solve(np.r_[columns[self._rest], rows - self._on_lone @ alone])
        x[self._rest], duals = np.split(both, [len(self._rest)])
        x[self._lone] = alone - self._inverse * (self._on_lone.T @ duals)
        return x, duals


def _lengths(point: PrimalDual, direction: PrimalDual) -> Floats:
    """The primal and the dual step, up to 1."""
    falls = direction.slacks / point.slacks, direction.multipliers / point.multipliers
    return np.array([_TO_BOUNDARY / -fall.min(initial=-_TO_BOUNDARY) for fall in falls])


def _products(point: PrimalDual, direction: PrimalDual, lengths: Floats) -> Floats:
    slacks = point.slacks + lengths[0] * direction.slacks
    return np.asarray(slacks * (point.multipliers + lengths[1] * direction.multipliers))
