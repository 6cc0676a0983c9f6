"""HiGHS and PIQP behind one check of their status, each the other's second opinion.

The public functions take problems in any units, and give the solvers a restated one. Their `power`
is a typical MW of the solution, where the caller knows it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.interior_point import (
    LAST_ATTEMPTS,
    LINKED_ATTEMPTS,
    QUICK_ATTEMPTS,
    ROUGH_ATTEMPTS,
    Attempt,
    InteriorPoint,
)
from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.scaling import Scaling, price_unit
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError, SolverError
from tieline_protocol.scale import typical

_SIMPLEX_COLUMNS = 3000
"""Up to here the simplex method is as fast as PIQP, and gives a vertex: round figures."""
_LARGE_COLUMNS = 10_000
"""From here an attempt that fails costs seconds."""
_HIGHS_FEASIBILITY = 1e-7
"""HiGHS' default tolerance on a row, which it does not apply to a problem without columns."""
_CLEARLY_INFEASIBLE = 1e-3
"""In restated units: a least violation of the rows that is far above the solver's own error."""
_FEASIBLE_POINT = 2
"""HiGHS' `primal_solution_status` when it has one."""
_QP_STEPS_PER_COLUMN = 10
"""HiGHS' active-set method needs about one step for each column. Far beyond that, it is cycling."""
_COST_CAP_STEP = 256.0
"""Each cap on the costs of backstop offers is lower than the one before by this factor."""
_COST_CAP_MARGIN = 16.0
"""A cap is at least this many times the typical cost below it."""
_ON_BOUND = 1e-8
"""In restated units, an interior point that ends this near a bound is on it."""


def solve_convex(program: Program, power: float = 0) -> Solution | None:
    """The optimum of a problem of any size. None if it is infeasible."""
    if _suits_simplex(program):
        return solve_linear(program, power)
    solver = QuadraticSolver(program, sparse.diags_array(program.curvature), power)
    return solver.solve(program.cost)


def least_objective(program: Program, power: float, far: float) -> float:
    """A proved bound, as tight as the solvers can make it soon. See `Program.dual_bound`."""
    try:
        if _suits_simplex(program):
            solution = solve_linear(program, power)
        else:
            scaling = Scaling.of(program, power=power)
            scaled = scaling.program(program)
            interior = InteriorPoint(scaled, sparse.diags_array(scaled.curvature))
            solution = scaling.restored(
                interior.solve(scaled.cost, *_first_attempts(scaled), *ROUGH_ATTEMPTS)
            )
    except (SolverError, InputError):
        solution = None
    return program.dual_bound(solution, far) if solution else -np.inf


class QuadraticSolver:
    """Solves one problem for one linear cost after another. Integers are taken as continuous.

    No solve depends on an earlier one, so a restarted agent gives the same bits.
    """

    def __init__(self, program: Program, hessian: sparse.sparray, power: float = 0) -> None:
        """`hessian` takes the place of the program's own curvature."""
        self._scaling = scaling = Scaling.of(program, hessian, power)
        self._program = replace(scaling.program(program), integer=np.zeros_like(program.integer))
        self._hessian = scaling.hessian(hessian)
        self._interior = InteriorPoint(self._program, self._hessian)

    def solve(self, cost: Floats) -> Solution | None:
        """None if the problem is infeasible."""
        program, scaling = self._program, self._scaling
        if program.has_crossed_bounds:
            return None
        cost = cost * scaling.columns / scaling.money
        unit = price_unit(cost, self._hessian.diagonal())
        solution = self._interior.solve(cost, *_first_attempts(program), unit=unit)
        solution = solution or self._with_capped_costs(cost)
        if solution is None and _may_be_feasible(program):
            limits = {"time_limit": 60.0, "qp_iteration_limit": _QP_STEPS_PER_COLUMN * len(cost)}
            solution = self._interior.solve(cost, *LAST_ATTEMPTS, unit=unit) or _settled(
                _highs(replace(program, cost=cost), self._hessian, limits)
            )
        return scaling.restored(solution)

    def _with_capped_costs(self, cost: Floats) -> Solution | None:
        """Solves without the extreme costs of backstop offers, beside which PIQP can fail.

        An offer that stays unused at a lower cost would stay unused at its own. If all do, the
        solution and its duals are therefore exact.
        """
        program, curvature = self._program, self._hessian.diagonal()
        cheapest = np.where(cost > 0, program.lower, program.upper)
        may_cap = (curvature == 0) & np.isfinite(cheapest)
        for cap in _cost_caps(np.abs(cost), may_cap):
            capped = may_cap & (np.abs(cost) > cap)
            milder = np.where(capped, np.sign(cost) * cap, cost)
            unit = price_unit(milder, curvature)
            if found := self._interior.solve(milder, *_first_attempts(program), unit=unit):
                unused = (np.abs(found.x - cheapest)[capped] < _ON_BOUND).all()
                return replace(found, x=np.where(capped, cheapest, found.x)) if unused else None
        return None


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
    """No point has a lower objective."""
    nodes: int
    finished: bool


def solve_mixed(program: Program, gap: float, seconds: float) -> Search:
    """Branch and bound, until the relative `gap` is reached or the time is up."""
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
        return Search(x=None, bound=np.inf, nodes=0, finished=True)
    found = info.primal_solution_status == _FEASIBLE_POINT
    x = scaling.columns * solver.getSolution().col_value if found else None
    bound = info.mip_dual_bound if program.integer.any() else info.objective_function_value
    return Search(
        x=x, bound=scaling.money * bound, nodes=max(info.mip_node_count, 1), finished=finished
    )


def least_violation(program: Program, rows: Ints) -> Floats | None:
    """The least that must be added to the left of `rows`, summed in size, to make all rows hold."""
    scaling = Scaling.of(program)
    missing = _least_violation(scaling.program(program), rows)
    return None if missing is None else missing * scaling.rows[rows]


def _cost_caps(sizes: Floats, may_cap: Bools) -> Iterator[float]:
    """Yields falling caps on the sizes of costs, as long as they stay far above the usual ones."""
    cap = sizes[may_cap].max(initial=0) / _COST_CAP_STEP
    while (
        cap > sizes[~may_cap].max(initial=0)
        and 0 < typical(sizes[sizes < cap]) < cap / _COST_CAP_MARGIN
    ):
        yield cap
        cap /= _COST_CAP_STEP


def _suits_simplex(program: Program) -> bool:
    return not program.curvature.any() and len(program.cost) < _SIMPLEX_COLUMNS


def _first_attempts(program: Program) -> tuple[Attempt, ...]:
    if not program.linked:
        return QUICK_ATTEMPTS
    large = len(program.cost) >= _LARGE_COLUMNS
    return LINKED_ATTEMPTS + QUICK_ATTEMPTS if large else QUICK_ATTEMPTS + LINKED_ATTEMPTS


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
        interior = InteriorPoint(elastic, sparse.diags_array(elastic.curvature))
        solution = interior.solve(elastic.cost, Attempt(accuracy=1e-6))
    solution = solution or _simplex(elastic)
    if solution is None:
        return None
    return np.asarray(np.subtract(*solution.x[len(program.cost) :].reshape(2, -1)))


def _may_be_feasible(program: Program) -> bool:
    if len(program.cost) >= _SIMPLEX_COLUMNS:
        # HiGHS can take many minutes to find a continental grid infeasible.
        missing = _least_violation(program, np.arange(len(program.row_lower)))
        if missing is None or np.abs(missing).sum() > _CLEARLY_INFEASIBLE:
            return False
    return _simplex(replace(program, cost=np.zeros_like(program.cost))) is not None


def _simplex(program: Program) -> Solution | None:
    solver = _highs(program, None, {})
    if _status(solver) not in ("kOptimal", "kInfeasible", "kModelEmpty"):
        solver = _highs(program, None, {"presolve": "off"})
    if _status(solver) not in ("kOptimal", "kInfeasible", "kModelEmpty", "kUnbounded"):
        solver = _highs(program, None, {"solver": "ipm"})
    if _status(solver) == "kModelEmpty":
        holds = (np.maximum(program.row_lower, -program.row_upper) <= _HIGHS_FEASIBILITY).all()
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
    """The optimum, or None if the problem is infeasible. Any other ending is an error."""
    status = _status(solver)
    if status == "kInfeasible":
        return None
    if status == "kUnbounded":
        raise InputError("the cost has no lower bound: give every generator and DC line a capacity")
    if status != "kOptimal":
        raise SolverError(f"no solver could settle the problem (HiGHS ended with {status})")
    solution = solver.getSolution()
    return Solution(np.array(solution.col_value), np.array(solution.row_dual))
