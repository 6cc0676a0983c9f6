"""Solve mixed-integer quadratic problems (MIQPs), which HiGHS does not take, with SCIP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.scaling import Scaling
from tieline_numerics.solvers.solving import QuadraticSolver
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError

_MAX_NODES = 2000
"""SCIP can branch without end on the last digits of a square. Its best integers then stand."""
_ZERO_EIGENVALUE = 1e-10
"""Share of the largest eigenvalue below which a direction has no curvature."""
_ZERO_COMPONENT = 1e-13
"""A smaller component of a unit eigenvector is rounding."""


class MixedQuadraticSolver:
    """A `QuadraticSolver` that keeps the integers, which SCIP chooses. Its cuts leave the other
    variables off by more than ADMM's tolerance, so PIQP then solves for them."""

    def __init__(self, program: Program, hessian: sparse.sparray, power: float = 0) -> None:
        self._program, self._hessian, self._power = program, hessian, power

    def solve(self, cost: Floats) -> Solution | None:
        program = replace(self._program, cost=cost)
        scaling = Scaling.of(program, self._hessian, self._power)
        x = _scip(scaling.program(program), scaling.hessian(self._hessian))
        if x is None:
            return None
        integers = np.flatnonzero(program.integer)
        fixed = program.bounded(integers, x[integers].round(), x[integers].round())
        solution = QuadraticSolver(fixed, self._hessian, self._power).solve(cost)
        if solution is None:
            raise SolverError("SCIP's integers do not hold at full accuracy")
        return solution


def _scip(program: Program, hessian: sparse.csr_array) -> Floats | None:
    from pyscipopt import Model, quicksum

    def finite(bound: float) -> float | None:
        return bound if np.isfinite(bound) else None

    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": 1e-8, "misc/catchctrlc": False, "nlp/disable": True})
    x = [
        model.addVar(lb=finite(lower), ub=finite(upper), vtype="B" if integer else "C")
        for lower, upper, integer in zip(program.lower, program.upper, program.integer, strict=True)
    ]
    matrix = program.matrix
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        span = slice(*matrix.indptr[row : row + 2])
        body = quicksum(
            a * x[j] for j, a in zip(matrix.indices[span], matrix.data[span], strict=True)
        )
        if np.isfinite(lower):
            model.addCons(body >= lower)
        if np.isfinite(upper):
            model.addCons(body <= upper)

    # One completed square per eigenvector gives far tighter cuts than one quadratic constraint.
    curved, cost, squares = np.flatnonzero(hessian.diagonal()), program.cost.copy(), []
    values, vectors = np.linalg.eigh(hessian[curved][:, curved].toarray())
    for value, vector in zip(values, vectors.T, strict=True):
        if value > _ZERO_EIGENVALUE * values[-1]:
            slope = vector @ cost[curved]
            cost[curved] -= slope * vector
            root, square = model.addVar(lb=None), model.addVar()
            along = quicksum(
                a * x[j] for j, a in zip(curved, vector, strict=True) if abs(a) > _ZERO_COMPONENT
            )
            model.addCons(root == np.sqrt(value / 2) * (along + slope / value))
            model.addCons(root * root <= square)
            squares.append(square)
    model.setObjective(quicksum(a * x[j] for j, a in enumerate(cost) if a) + quicksum(squares))
    model.setParam("limits/totalnodes", _MAX_NODES)
    model.optimize()
    if (status := model.getStatus()) == "infeasible":
        return None
    if status not in ("optimal", "gaplimit") and not model.getNSols():
        raise SolverError(f"SCIP ended with {status}")
    return np.array([model.getVal(variable) for variable in x])
