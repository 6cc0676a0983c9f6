"""Solve LPs, QPs and MILPs with HiGHS and PIQP, and fall back on the other where one fails.

The public functions take problems in any units, and give the solvers a scaled one. Their `power`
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
    PREVIEW_ATTEMPT,
    QUICK_ATTEMPTS,
    ROUGH_ATTEMPTS,
    Attempt,
    InteriorPoint,
)
from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.scaling import Scaling, price_unit
from tieline_numerics.warm_lp import Status, WarmLP
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError, SolverError
from tieline_protocol.scale import typical

_SIMPLEX_COLUMNS = 3000
"""Size up to which the simplex method is as fast as PIQP. Its vertex has rounder figures."""
_LARGE_COLUMNS = 10_000
"""Size from which a failed attempt costs seconds."""
_HIGHS_FEASIBILITY = 1e-7
"""HiGHS's default tolerance on a row, which it does not apply to a problem without columns."""
_CLEARLY_INFEASIBLE = 1e-3
"""Total violation of the scaled rows that is far above the solver's own error."""
_QP_STEPS_PER_COLUMN = 10
"""HiGHS's active-set method needs about one step for each column. Far beyond that, it cycles."""
_COST_CAP_STEP = 256.0
"""Each cap on the costs of backstop offers is lower than the one before by this factor."""
_COST_CAP_MARGIN = 16.0
"""A cap is at least this many times the typical cost below it."""
_ON_BOUND = 1e-8
"""Scaled distance within which an interior point counts as lying on a bound."""


def solve_convex(program: Program, power: float = 0) -> Solution | None:
    """Return the optimum of an LP or QP of any size, or None if it is infeasible."""
    if _suits_simplex(program):
        return solve_linear(program, power)
    solver = QuadraticSolver(program, sparse.diags_array(program.curvature), power)
    return solver.solve(program.cost)


def solve_roughly(program: Program) -> Solution | None:
    """Return a point within about a percent of the optimum. None proves nothing."""
    return _interior_point(program, 0, PREVIEW_ATTEMPT)


def proven_lower_bound(program: Program, power: float, far: float) -> float:
    """Return a proven lower bound on the objective, quickly. See `Program.dual_bound`."""
    try:
        if _suits_simplex(program):
            solution = solve_linear(program, power)
        else:
            solution = _interior_point(program, power, *_first_attempts(program), *ROUGH_ATTEMPTS)
    except (SolverError, InputError):
        solution = None
    return program.dual_bound(solution, far) if solution else -np.inf


class QuadraticSolver:
    """A solver of one problem for one linear cost after another. It relaxes any integers.

    No solve depends on an earlier one, so a restarted agent gives the same bits.
    """

    def __init__(self, program: Program, hessian: sparse.sparray, power: float = 0) -> None:
        """`hessian` takes the place of the program's own curvature."""
        self._scaling = scaling = Scaling.of(program, hessian, power)
        self._program = replace(scaling.program(program), integer=np.zeros_like(program.integer))
        self._hessian = scaling.hessian(hessian)
        self._interior = InteriorPoint(self._program, self._hessian)

    def solve(self, cost: Floats) -> Solution | None:
        """Return the optimum at this cost, or None if the problem is infeasible."""
        program, scaling = self._program, self._scaling
        if program.has_crossed_bounds:
            return None
        cost = cost * scaling.columns / scaling.money
        unit = price_unit(cost, self._hessian.diagonal())
        solution = self._interior.solve(cost, *_first_attempts(program), unit=unit)
        solution = solution or self._with_capped_costs(cost)
        if solution is None and _may_be_feasible(program):
            solution = self._interior.solve(cost, *LAST_ATTEMPTS, unit=unit)
            if solution is None:
                lp = _in_highs(replace(program, cost=cost), self._hessian, time_limit=60.0)
                lp.set_options(qp_iteration_limit=_QP_STEPS_PER_COLUMN * len(cost))
                solution = _optimum(lp, lp.solve())
        return scaling.restored(solution)

    def _with_capped_costs(self, cost: Floats) -> Solution | None:
        """Solve without the extreme costs of backstop offers, beside which PIQP can fail.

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
            if solution := self._interior.solve(milder, *_first_attempts(program), unit=unit):
                unused = (np.abs(solution.x - cheapest)[capped] < _ON_BOUND).all()
                x = np.where(capped, cheapest, solution.x)
                return replace(solution, x=x) if unused else None
        return None


def solve_linear(program: Program, power: float = 0) -> Solution | None:
    """Return an optimal vertex of an LP, or None if it is infeasible."""
    if program.curvature.any():
        raise ValueError("the problem is not linear")
    scaling = Scaling.of(program, power=power)
    return scaling.restored(_simplex(scaling.program(program)))


@dataclass(frozen=True, eq=False)
class Search:
    x: Floats | None
    """The best point found. A search that finishes without one proves the problem infeasible."""
    bound: float
    """No point has a lower objective."""
    nodes: int
    finished: bool


def solve_mixed(program: Program, gap: float, seconds: float) -> Search:
    """Solve a MILP by branch and bound, until the relative `gap` is reached or the time is up."""
    if program.curvature.any():
        raise ValueError("the problem is not linear")
    scaling = Scaling.of(program)
    program = scaling.program(program)
    options = {"mip_rel_gap": gap, "time_limit": float(seconds), "mip_feasibility_tolerance": 1e-8}
    lp = _in_highs(program, None, **options)
    status = lp.solve()
    if status not in (Status.OPTIMAL, Status.TIME_LIMIT):  # Presolve has been wrong about these.
        lp = _in_highs(program, None, presolve="off", **options)
        status = lp.solve()
    finished = status is not Status.TIME_LIMIT
    if finished and _optimum(lp, status) is None:
        return Search(x=None, bound=np.inf, nodes=0, finished=True)
    has_point, bound, nodes = lp.search_progress()
    return Search(
        x=scaling.columns * lp.solution()[0] if has_point else None,
        bound=scaling.money * (bound if program.integer.any() else lp.objective()),
        nodes=max(nodes, 1),
        finished=finished,
    )


def least_violation(program: Program, rows: Ints) -> Floats | None:
    """Return the amounts of least total size that, added to `rows`, make the problem feasible."""
    scaling = Scaling.of(program)
    missing = _least_violation(scaling.program(program), rows)
    return None if missing is None else missing * scaling.rows[rows]


def _cost_caps(sizes: Floats, may_cap: Bools) -> Iterator[float]:
    """Yield falling caps on the sizes of costs, as long as they stay far above the usual ones."""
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


def _interior_point(program: Program, power: float, *attempts: Attempt) -> Solution | None:
    scaling = Scaling.of(program, power=power)
    scaled = scaling.program(program)
    interior = InteriorPoint(scaled, sparse.diags_array(scaled.curvature))
    return scaling.restored(interior.solve(scaled.cost, *attempts))


def _simplex(program: Program) -> Solution | None:
    lp = _in_highs(program)
    status = lp.solve()
    if status in (Status.FAILED, Status.UNBOUNDED):
        lp = _in_highs(program, presolve="off")
        status = lp.solve()
    if status is Status.FAILED:
        lp = _in_highs(program, solver="ipm")
        status = lp.solve()
    if status is Status.EMPTY:
        holds = (np.maximum(program.row_lower, -program.row_upper) <= _HIGHS_FEASIBILITY).all()
        return Solution(np.empty(0), np.zeros(len(program.row_lower))) if holds else None
    return _optimum(lp, status)


def _in_highs(program: Program, hessian: sparse.sparray | None = None, **options: Any) -> WarmLP:
    lp = WarmLP(**options)
    lp.load(
        program.cost,
        (program.lower, program.upper),
        program.matrix,
        (program.row_lower, program.row_upper),
        constant=program.constant,
        integer=program.integer,
        hessian=hessian,
    )
    return lp


def _optimum(lp: WarmLP, status: Status) -> Solution | None:
    """Return the optimum, or None if the problem is infeasible. Any other ending is an error."""
    if status is Status.INFEASIBLE:
        return None
    if status is Status.UNBOUNDED:
        raise InputError("the cost has no lower bound: give every generator and DC line a capacity")
    if status is not Status.OPTIMAL:
        raise SolverError(f"no solver could settle the problem (HiGHS ended with {lp.status_text})")
    return Solution(*lp.solution())
