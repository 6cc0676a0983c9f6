"""HiGHS and PIQP behind one check of their status, each the other's second opinion."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from tieline_agents.program import Program, Solution
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError, SolverError


class QuadraticSolver:
    """Solves one problem, whose rows are all equalities, for one objective after another.

    No solve depends on an earlier one, so a restarted agent gives the same bits.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        # An interior-point solver has no interior to work in where the bounds meet.
        self._free = np.flatnonzero(program.lower < program.upper)
        self._fixed = np.where(program.lower < program.upper, 0.0, program.lower)
        self._matrix = sparse.csc_matrix(program.matrix[:, self._free])
        self._rhs = program.row_lower - program.matrix @ self._fixed

    def solve(self, cost: Floats, hessian: sparse.sparray) -> Solution | None:
        """Minimise cost . x + 1/2 x . hessian . x. None if the problem is infeasible."""
        if (self.program.lower > self.program.upper).any():
            return None
        solution = self.attempt(cost, hessian, [(1e-12, False), (1e-10, True), (1e-8, True)])
        if solution is not None or not _may_be_feasible(self.program):
            return solution
        return _settled(_highs(replace(self.program, cost=cost), hessian, {"time_limit": 60.0}))

    def attempt(
        self, cost: Floats, hessian: sparse.sparray, tries: list[tuple[float, bool]]
    ) -> Solution | None:
        """With PIQP alone, whose failure proves nothing. A try is (accuracy, careful)."""
        return next(filter(None, (self._piqp(cost, hessian, *how) for how in tries)), None)

    def _piqp(
        self, cost: Floats, hessian: sparse.sparray, accuracy: float, careful: bool
    ) -> Solution | None:
        free = self._free
        if not len(free):
            return None
        solver = piqp.SparseSolver()
        solver.settings.eps_duality_gap_rel = accuracy
        solver.settings.eps_duality_gap_abs = 1e4 * accuracy
        solver.settings.eps_abs = max(1e-8, 1e2 * accuracy)
        solver.settings.max_iter = 500 if careful else 100
        solver.settings.iterative_refinement_always_enabled = careful
        solver.settings.preconditioner_scale_cost = careful
        solver.setup(
            sparse.csc_matrix(sparse.csr_array(hessian)[free][:, free]),
            (cost + hessian @ self._fixed)[free],
            self._matrix,
            self._rhs,
            x_l=self.program.lower[free],
            x_u=self.program.upper[free],
        )
        if solver.solve() != piqp.PIQP_SOLVED or not np.isfinite(solver.result.x).all():
            return None
        x = self._fixed.copy()
        x[free] = solver.result.x
        return Solution(x, -np.array(solver.result.y))


def solve_convex(program: Program) -> Solution | None:
    """The optimum of a problem of any size whose rows are all equalities. None if infeasible."""
    if not program.curvature.any() and len(program.cost) < _SIMPLEX_COLUMNS:
        return solve_linear(program)
    return QuadraticSolver(program).solve(program.cost, sparse.diags_array(program.curvature))


_SIMPLEX_COLUMNS = 3000
"""Up to here the simplex method is as fast as PIQP, and gives a vertex: round figures."""


def solve_linear(program: Program) -> Solution | None:
    """An optimal vertex of an LP. None if it is infeasible."""
    solver = _highs(program, None, {})
    if _status(solver) not in ("kOptimal", "kInfeasible", "kModelEmpty"):
        solver = _highs(program, None, {"presolve": "off"})
    if _status(solver) not in ("kOptimal", "kInfeasible", "kModelEmpty", "kUnbounded"):
        solver = _highs(program, None, {"solver": "ipm"})
    if _status(solver) == "kModelEmpty":
        holds = (program.row_lower <= 1e-7).all() and (program.row_upper >= -1e-7).all()
        return Solution(np.empty(0), np.zeros(len(program.row_lower))) if holds else None
    return _settled(solver)


@dataclass(frozen=True, eq=False)
class Search:
    x: Floats | None
    """The best point found. If the search has finished without one, there is none."""
    bound: float
    nodes: int
    finished: bool


def solve_mixed(program: Program, gap: float, seconds: float) -> Search:
    options = {"mip_rel_gap": gap, "time_limit": float(seconds), "mip_feasibility_tolerance": 1e-8}
    solver = _highs(program, None, options)
    if _status(solver) not in ("kOptimal", "kTimeLimit"):  # Presolve has been wrong about these.
        solver = _highs(program, None, options | {"presolve": "off"})
    info, finished = solver.getInfo(), _status(solver) != "kTimeLimit"
    if finished and _settled(solver) is None:
        return Search(None, np.inf, 0, True)
    x = np.array(solver.getSolution().col_value) if info.primal_solution_status == 2 else None
    bound = info.mip_dual_bound if program.integer.any() else info.objective_function_value
    return Search(x, bound, max(info.mip_node_count, 1), finished)


def least_violation(program: Program, rows: Ints) -> Floats | None:
    """The least that must be added to the left of `rows`, summed in size, to make all rows hold."""
    elastic, solution = _elastic(program, rows), None
    if len(program.cost) >= _SIMPLEX_COLUMNS:
        hessian = sparse.diags_array(elastic.curvature)
        solution = QuadraticSolver(elastic).attempt(elastic.cost, hessian, [(1e-6, False)])
    solution = solution or solve_linear(elastic)
    if solution is None:
        return None
    return np.asarray(np.subtract(*solution.x[len(program.cost) :].reshape(2, -1)))


def _may_be_feasible(program: Program) -> bool:
    if len(program.cost) >= _SIMPLEX_COLUMNS:
        # HiGHS can take many minutes to find a continental grid infeasible.
        missing = least_violation(program, np.arange(len(program.row_lower)))
        if missing is None or np.abs(missing).sum() > 1e-3:
            return False
    return solve_linear(replace(program, cost=np.zeros_like(program.cost))) is not None


def _elastic(program: Program, rows: Ints) -> Program:
    count, extra = len(program.cost), 2 * len(rows)
    slack = sparse.eye_array(len(program.row_lower), format="csc")[:, rows]
    return replace(
        program,
        cost=np.r_[np.zeros(count), np.full(extra, 1e4)],  # High, or PIQP stops short.
        curvature=np.zeros(count + extra),
        matrix=sparse.hstack([program.matrix, slack, -slack], format="csr"),
        lower=np.r_[program.lower, np.zeros(extra)],
        upper=np.r_[program.upper, np.full(extra, np.inf)],
        integer=np.zeros(count + extra, np.bool_),
    )


def _highs(program: Program, hessian: sparse.sparray | None, options: dict[str, Any]) -> Any:
    import highspy  # Most runs never need it, and every actor would pay for the import.

    model = highspy.HighsModel()
    lp, matrix = model.lp_, sparse.csr_array(program.matrix)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = program.cost, program.constant
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in program.integer]
    if hessian is not None and (triangle := sparse.tril(hessian, format="csc")).count_nonzero():
        model.hessian_.dim_ = lp.num_col_
        model.hessian_.start_, model.hessian_.index_ = triangle.indptr, triangle.indices
        model.hessian_.value_ = triangle.data
    solver = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        solver.setOptionValue(name, value)
    if solver.passModel(model) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the problem: a coefficient is too large")
    solver.run()
    return solver


def _status(solver: Any) -> str:
    return str(solver.getModelStatus().name)


def _settled(solver: Any) -> Solution | None:
    status = _status(solver)
    if status == "kInfeasible":
        return None
    if status == "kUnbounded":
        raise InputError("the cost has no lower bound: give every generator and DC line a capacity")
    if status != "kOptimal":
        raise SolverError(f"no solver could settle the problem (HiGHS ended with {status})")
    solution = solver.getSolution()
    return Solution(np.array(solution.col_value), np.array(solution.row_dual))
