"""HiGHS and PIQP behind one check of their status, each the other's second opinion.

The public functions take problems in any units, and give the solvers a restated one. Their `power`
is a typical MW of the solution, where the caller knows it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from tieline_agents.program import Program, Solution
from tieline_agents.scaling import Scaling
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError, SolverError

_SIMPLEX_COLUMNS = 3000
"""Up to here the simplex method is as fast as PIQP, and gives a vertex: round figures."""
_FAR = 1e6
"""In restated units, a bound this large stands for "no limit". PIQP starts midway between the
bounds, and does not find its way back from there to full accuracy."""


@dataclass(frozen=True, kw_only=True)
class _Attempt:
    """Settings for PIQP. It adds one small number to both diagonals of its systems: too much on
    the primal one and it creeps between near-equal offers, too little on the dual one and the
    factors break down. Multiplying the objective moves weight from the first to the second."""

    accuracy: float = 1e-12
    """The relative duality gap."""
    objective: float = 1.0
    regularisation: float = 1e-10
    careful: bool = False
    """Refine every linear solve, and take many more steps."""


_ATTEMPTS = (
    _Attempt(objective=2.0**10, regularisation=1e-8),
    _Attempt(),
    _Attempt(objective=2.0**15),
    _Attempt(accuracy=1e-10, regularisation=1e-8),
    _Attempt(accuracy=1e-10, careful=True),
    _Attempt(accuracy=1e-8, objective=2.0**10, regularisation=1e-7, careful=True),
    _Attempt(accuracy=1e-8, careful=True),
)


def solve_convex(program: Program, power: float = 0) -> Solution | None:
    """The optimum of a problem of any size. None if it is infeasible."""
    if not program.curvature.any() and len(program.cost) < _SIMPLEX_COLUMNS:
        return solve_linear(program, power)
    return solve_quadratic(program, sparse.diags_array(program.curvature), power)


def solve_quadratic(program: Program, hessian: sparse.sparray, power: float = 0) -> Solution | None:
    """With `hessian` in the place of the program's own curvature. None if it is infeasible.

    Integers are taken as continuous. No solve depends on an earlier one, so a restarted agent gives
    the same bits.
    """
    if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
        return None
    scaling = Scaling.of(program, hessian, power)
    program, hessian = scaling.program(program), scaling.hessian(hessian)
    program = replace(program, integer=np.zeros_like(program.integer))
    for number, attempt in enumerate(_ATTEMPTS):
        if solution := _piqp(program, hessian, attempt):
            return scaling.restored(solution)
        if number == 2 and not _may_be_feasible(program):  # The rest are slow to give up.
            return None
    return scaling.restored(_settled(_highs(program, hessian, {"time_limit": 60.0})))


def solve_linear(program: Program, power: float = 0) -> Solution | None:
    """An optimal vertex of an LP. None if it is infeasible."""
    if program.curvature.any():
        raise ValueError("the problem is not linear")
    scaling = Scaling.of(program, power=power)
    return scaling.restored(_simplex(scaling.program(program)))


@dataclass(frozen=True, eq=False)
class Search:
    x: Floats | None
    """The best point found. If the search has finished without one, there is none."""
    bound: float
    nodes: int
    finished: bool


def solve_mixed(program: Program, gap: float, seconds: float) -> Search:
    if program.curvature.any():
        raise ValueError("the problem is not linear")
    scaling = Scaling.of(program)
    program = scaling.program(program)
    options = {"mip_rel_gap": gap, "time_limit": float(seconds), "mip_feasibility_tolerance": 1e-8}
    solver = _highs(program, None, options)
    if _status(solver) not in ("kOptimal", "kTimeLimit"):  # Presolve has been wrong about these.
        solver = _highs(program, None, options | {"presolve": "off"})
    info, finished = solver.getInfo(), _status(solver) != "kTimeLimit"
    if finished and _settled(solver) is None:
        return Search(None, np.inf, 0, True)
    found = info.primal_solution_status == 2
    x = scaling.columns * solver.getSolution().col_value if found else None
    bound = info.mip_dual_bound if program.integer.any() else info.objective_function_value
    return Search(x, scaling.money * bound, max(info.mip_node_count, 1), finished)


def least_violation(program: Program, rows: Ints) -> Floats | None:
    """The least that must be added to the left of `rows`, summed in size, to make all rows hold."""
    scaling = Scaling.of(program)
    missing = _least_violation(scaling.program(program), rows)
    return None if missing is None else missing * scaling.rows[rows]


def _least_violation(program: Program, rows: Ints) -> Floats | None:
    slack = sparse.eye_array(len(program.row_lower), format="csc")[:, rows]
    elastic = replace(program, cost=0 * program.cost, curvature=0 * program.cost).with_columns(
        sparse.hstack([slack, -slack]),
        lower=0.0,
        upper=np.inf,
        cost=1e4,  # High, or PIQP stops short.
    )
    solution = None
    if len(program.cost) >= _SIMPLEX_COLUMNS:
        solution = _piqp(elastic, sparse.diags_array(elastic.curvature), _Attempt(accuracy=1e-6))
    solution = solution or _simplex(elastic)
    if solution is None:
        return None
    return np.asarray(np.subtract(*solution.x[len(program.cost) :].reshape(2, -1)))


def _may_be_feasible(program: Program) -> bool:
    if len(program.cost) >= _SIMPLEX_COLUMNS:
        # HiGHS can take many minutes to find a continental grid infeasible.
        missing = _least_violation(program, np.arange(len(program.row_lower)))
        if missing is None or np.abs(missing).sum() > 1e-3:
            return False
    return _simplex(replace(program, cost=np.zeros_like(program.cost))) is not None


def _piqp(program: Program, hessian: sparse.sparray, attempt: _Attempt) -> Solution | None:
    """Its failure proves nothing."""
    # An interior-point solver has no interior to work in where the bounds meet.
    free = np.flatnonzero(program.lower < program.upper)
    if not len(free):
        return None
    x = np.where(program.lower < program.upper, 0.0, program.lower)
    matrix, offset = program.matrix[:, free], program.matrix @ x
    equal = program.row_lower == program.row_upper
    ranged = ~equal & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    lower, upper = program.lower[free], program.upper[free]
    solver = piqp.SparseSolver()
    settings, factor = solver.settings, attempt.objective
    settings.eps_duality_gap_rel = attempt.accuracy
    settings.eps_duality_gap_abs = 1e4 * attempt.accuracy * factor
    settings.eps_abs = max(1e-8, 1e2 * attempt.accuracy)
    settings.reg_lower_limit = attempt.regularisation
    settings.reg_finetune_lower_limit = 1e-3 * attempt.regularisation
    settings.max_iter = 500 if attempt.careful else 100
    settings.iterative_refinement_always_enabled = attempt.careful
    settings.preconditioner_scale_cost = attempt.careful
    solver.setup(
        factor * sparse.csc_matrix(sparse.csr_array(hessian)[free][:, free]),
        factor * (program.cost + hessian @ x)[free],
        sparse.csc_matrix(matrix[equal]),
        (program.row_lower - offset)[equal],
        sparse.csc_matrix(matrix[ranged]),
        (program.row_lower - offset)[ranged],
        (program.row_upper - offset)[ranged],
        np.where(lower < -_FAR, -np.inf, lower),
        np.where(upper > _FAR, np.inf, upper),
    )
    if solver.solve() != piqp.PIQP_SOLVED or not np.isfinite(found := solver.result.x).all():
        return None
    if (found < np.minimum(lower, -_FAR) - 1).any() or (found > np.maximum(upper, _FAR) + 1).any():
        return None
    x[free], duals = found, np.zeros(len(equal))
    duals[equal], duals[ranged] = -solver.result.y, solver.result.z_l - solver.result.z_u
    return Solution(x, duals / factor)


def _simplex(program: Program) -> Solution | None:
    solver = _highs(program, None, {})
    if _status(solver) not in ("kOptimal", "kInfeasible", "kModelEmpty"):
        solver = _highs(program, None, {"presolve": "off"})
    if _status(solver) not in ("kOptimal", "kInfeasible", "kModelEmpty", "kUnbounded"):
        solver = _highs(program, None, {"solver": "ipm"})
    if _status(solver) == "kModelEmpty":
        holds = (program.row_lower <= 1e-7).all() and (program.row_upper >= -1e-7).all()
        return Solution(np.empty(0), np.zeros(len(program.row_lower))) if holds else None
    return _settled(solver)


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
