"""Small LPs solved to the last digits of their solution, whatever their units.

HiGHS' tolerances are absolute, and no one unit suits an offer of 1e9 MW beside a trade of 0.001, or
prices that differ in their ninth digit. So the LP is solved for a correction to the point in hand,
in units of that point's own error, until the error is rounding (iterative refinement).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError

_EXACT = 4e-15
"""The error that ends the refinement, as a share of the largest row: some twenty roundings."""
_FEASIBLE = 1e-12
"""Limits that conflict by less than this share of the largest row do so through rounding."""
_HIGHS_TOLERANCE = 1e-10
"""The least that HiGHS accepts."""
_FINEST_UNIT = 1e-5
"""As a share of the largest row. In a finer unit, its rounding would exceed HiGHS' tolerance."""
_LONGEST_STEP = 1e3
"""In units. It keeps a bound that is never reached from drowning the rest."""
_LARGEST_COST = 1e6
"""In units, for the same reason. The next pass prices the result at the true costs."""
_MOST_PASSES = 40

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": _HIGHS_TOLERANCE,
    "dual_feasibility_tolerance": _HIGHS_TOLERANCE,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearProgram:
    """Minimise cost . x, with matrix @ x = rhs and lower <= x <= upper. It must be bounded."""

    cost: Floats
    matrix: sparse.csc_array
    rhs: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimum:
    x: Floats
    duals: Floats
    """What one more unit of each row's right side would cost."""


def minimise(program: LinearProgram, size: float = 0.0) -> Optimum | None:
    """None if infeasible. `size` is a magnitude whose rounding the bounds may carry."""
    matrix, lower, upper = program.matrix, program.lower, program.upper
    rows, count = matrix.indices, matrix.shape[0]
    columns = np.repeat(np.arange(len(lower)), np.diff(matrix.indptr))
    x, duals = np.clip(0.0, lower, upper), np.zeros(count)
    unit = size or _nonzero(np.r_[lower, upper, program.rhs]).min()
    price_unit = float(np.median(_nonzero(program.cost)))
    # `slack` is the imbalance allowed once limits have been found to conflict by rounding.
    # `far_to_go` says that the last pass was cut short, so that its error is no guide to a unit.
    accuracy, slack, far_to_go = _EXACT, 0.0, True
    for passes_done in range(_MOST_PASSES):
        flows, charges = matrix.data * x[columns], matrix.data * duals[rows]
        residual = program.rhs - np.bincount(rows, flows, count)
        reduced = program.cost - np.bincount(columns, charges, len(x))
        scale = float(np.bincount(rows, np.abs(flows), count).max(initial=size))
        price_scale = float(np.bincount(columns, np.abs(charges)).max(initial=0))
        imbalance = float(np.abs(residual).max(initial=0))
        gain = max(reduced[x > lower].max(initial=0), -reduced[x < upper].min(initial=0))
        balanced = imbalance <= max(accuracy, slack) * scale
        priced = gain <= accuracy * price_scale
        if balanced and priced:
            return Optimum(x=x, duals=duals)

        if balanced or far_to_go:
            unit = max(scale, imbalance) or unit
        else:
            unit = max(imbalance, _FINEST_UNIT * scale, slack / _HIGHS_TOLERANCE * scale)
        if passes_done and not far_to_go:
            price_unit = max(price_unit if priced else gain, _FINEST_UNIT * price_scale)
            accuracy *= 2  # Long rows carry more rounding, which no pass can remove.
        cost = np.clip(reduced / price_unit, -_LARGEST_COST, _LARGEST_COST)
        down, up = (lower - x) / unit, (upper - x) / unit
        # A variable without a cost is left free, not boxed, or a loop might flow to the box's end.
        longest = np.where((program.cost == 0) & (slack == 0), np.inf, _LONGEST_STEP)
        found = _simplex(matrix, cost, residual / unit, *_step_bounds(down, up, longest))
        if found is None:
            # Only feasibility is asked, in a unit in which HiGHS overlooks conflicts of rounding.
            coarse = max(unit, _FEASIBLE / _HIGHS_TOLERANCE * scale)
            down, up, unit = down * (unit / coarse), up * (unit / coarse), coarse
            found = _simplex(matrix, 0 * cost, residual / unit, *_step_bounds(down, up, np.inf))
            if found is None:
                return None
            slack, far_to_go = _FEASIBLE, True
        else:
            far_to_go = bool(np.abs(found.x).max() >= _LONGEST_STEP)
        x = np.where(found.x <= down, lower, np.where(found.x >= up, upper, x + unit * found.x))
        x, duals = np.clip(x, lower, upper), duals + price_unit * found.duals
    raise SolverError("an LP did not reach the accuracy of its data")


def among_ties(program: LinearProgram, best: Optimum, tied: float, size: float) -> Optimum:
    """The optimum, solved again for the variables whose reduced cost is within `tied` of zero.

    The large prices then take no part, so the small ones are exact to their own last digits.
    """
    reduced = program.cost - program.matrix.T @ best.duals
    free = np.abs(reduced) <= tied
    ties = replace(
        program,
        cost=reduced * free,
        lower=np.where(free, program.lower, best.x),
        upper=np.where(free, program.upper, best.x),
    )
    try:
        found = minimise(ties, size)
    except SolverError:  # The optimum in hand holds, to the accuracy of the largest price.
        return best
    return best if found is None else Optimum(x=found.x, duals=best.duals + found.duals)


def _nonzero(values: Floats) -> Floats:
    """The finite sizes above zero. Without any, every unit is as good as 1."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return sizes if len(sizes) else np.ones(1)


def _step_bounds(down: Floats, up: Floats, longest: Floats | float) -> tuple[Floats, Floats]:
    """The bounds, with those beyond the longest step put at `longest`."""
    lower = np.where(down < -_LONGEST_STEP, -longest, down)
    upper = np.where(up > _LONGEST_STEP, longest, up)
    return lower, upper


def _simplex(
    matrix: sparse.csc_array, cost: Floats, rhs: Floats, lower: Floats, upper: Floats
) -> Optimum | None:
    """None unless HiGHS finds an optimum."""
    import highspy  # Slow to import, and most agents never need it.

    if not matrix.nnz:
        x = np.where(cost > 0, lower, np.where(cost < 0, upper, 0.0))
        holds = np.isfinite(x).all() and (np.abs(rhs) <= _HIGHS_TOLERANCE).all()
        return Optimum(x=x, duals=0 * rhs) if holds else None
    solver: Any = highspy.Highs()
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    solver.passModel(
        *(len(cost), len(rhs), matrix.nnz, highspy.MatrixFormat.kColwise),
        *(highspy.ObjSense.kMinimize, 0.0, cost, lower, upper, rhs, rhs),
        *(matrix.indptr, matrix.indices, matrix.data, np.zeros(len(cost), np.int32)),
    )
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = solver.getSolution()
    return Optimum(x=np.array(solution.col_value), duals=np.array(solution.row_dual))
