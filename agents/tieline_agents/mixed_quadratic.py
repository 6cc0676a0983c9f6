"""Mixed-integer quadratic problems, which HiGHS does not take."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_agents.program import Program, Solution
from tieline_agents.solvers import QuadraticSolver
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError


class MixedQuadraticSolver:
    """SCIP chooses the integers. Its cuts leave the rest off by more than ADMM's tolerance, so
    PIQP then solves for that."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def solve(self, cost: Floats, hessian: sparse.sparray) -> Solution | None:
        program = self.program
        x = _scip(program, cost, sparse.csr_array(hessian))
        if x is None:
            return None
        integers = np.flatnonzero(program.integer)
        fixed = _with_slacks(program.bounded(integers, x[integers].round(), x[integers].round()))
        extra = len(fixed.cost) - len(cost)
        padded = sparse.block_diag([hessian, sparse.csr_array((extra, extra))], format="csr")
        solution = QuadraticSolver(fixed).solve(np.r_[cost, np.zeros(extra)], padded)
        if solution is None:
            raise SolverError("SCIP's integers do not hold at full accuracy")
        return Solution(solution.x[: len(cost)], solution.duals)


def _scip(program: Program, cost: Floats, hessian: sparse.csr_array) -> Floats | None:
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
    curved, cost, squares = np.flatnonzero(hessian.diagonal()), cost.copy(), []
    values, vectors = np.linalg.eigh(hessian[curved][:, curved].toarray())
    for value, vector in zip(values, vectors.T, strict=True):
        if value > 1e-10 * values[-1]:
            slope = vector @ cost[curved]
            cost[curved] -= slope * vector
            root, square = model.addVar(lb=None), model.addVar()
            along = quicksum(
                a * x[j] for j, a in zip(curved, vector, strict=True) if abs(a) > 1e-13
            )
            model.addCons(root == np.sqrt(value / 2) * (along + slope / value))
            model.addCons(root * root <= square)
            squares.append(square)
    model.setObjective(quicksum(a * x[j] for j, a in enumerate(cost) if a) + quicksum(squares))
    model.optimize()
    if (status := model.getStatus()) == "infeasible":
        return None
    if status not in ("optimal", "gaplimit"):
        raise SolverError(f"SCIP ended with {status}")
    return np.array([model.getVal(variable) for variable in x])


def _with_slacks(program: Program) -> Program:
    """The same continuous problem, with equalities only."""
    loose = program.row_lower < program.row_upper
    slack = sparse.eye_array(len(loose), format="csc")[:, np.flatnonzero(loose)]
    rhs, none = np.where(loose, 0.0, program.row_lower), np.zeros(loose.sum())
    return replace(
        program,
        cost=np.r_[program.cost, none],
        curvature=np.r_[program.curvature, none],
        matrix=sparse.hstack([program.matrix, -slack], format="csr"),
        row_lower=rhs,
        row_upper=rhs,
        lower=np.r_[program.lower, program.row_lower[loose]],
        upper=np.r_[program.upper, program.row_upper[loose]],
        integer=np.zeros(len(program.cost) + len(none), np.bool_),
    )
