"""Solve small LPs to the last digits of their solution, whatever their units.

HiGHS's tolerances are absolute, and no unit suits an offer of 1e9 MW beside a trade of 0.001, or
prices that differ in their ninth digit. So the LP is solved for a correction to the point in hand,
in units of that point's own error, until the error is rounding (iterative refinement).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_numerics.warm_lp import PLAIN_SIMPLEX, Status, WarmLP
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError

_TARGET_ERROR = 4e-15
"""The error that ends the refinement, as a share of the largest row: some twenty roundings."""
_FEASIBILITY = 1e-12
"""Limits that conflict by less than this share of the largest row do so through rounding."""
_HIGHS_TOLERANCE = 1e-10
"""The tightest tolerance that HiGHS accepts."""
_MIN_UNIT = 1e-5
"""Finest unit, as a share of the largest row, in which rounding stays within HiGHS's tolerance."""
_MAX_STEP = 1e3
"""Cap on a correction, in the pass's unit, so that a bound far away does not drown the rest."""
_MAX_COST = 1e6
"""Cap on a cost, in the pass's unit. The next pass prices the result at the true costs."""
_MAX_PASSES = 40

_OPTIONS = PLAIN_SIMPLEX | {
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
    """The cost of one more unit on each row's right-hand side."""


def minimise(program: LinearProgram, size: float = 0.0) -> Optimum | None:
    """Return the optimum, or None if infeasible. The bounds may carry the rounding of `size`."""
    matrix, lower, upper = program.matrix, program.lower, program.upper
    rows, count = matrix.indices, matrix.shape[0]
    columns = np.repeat(np.arange(len(lower)), np.diff(matrix.indptr))
    x, duals = np.clip(0.0, lower, upper), np.zeros(count)
    unit = size or _nonzero(np.r_[lower, upper, program.rhs]).min()
    price_unit = float(np.median(_nonzero(program.cost)))
    # `slack` is the imbalance allowed once limits have been seen to conflict by rounding.
    # `step_was_capped` means that the error after the last pass is no guide to a unit.
    accuracy, slack, step_was_capped = _TARGET_ERROR, 0.0, True
    for passes_done in range(_MAX_PASSES):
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

        if balanced or step_was_capped:
            unit = max(scale, imbalance) or unit
        else:
            unit = max(imbalance, _MIN_UNIT * scale, slack / _HIGHS_TOLERANCE * scale)
        if passes_done and not step_was_capped:
            price_unit = max(price_unit if priced else gain, _MIN_UNIT * price_scale)
            accuracy *= 2  # Long rows carry more rounding, which no pass can remove.
        cost = np.clip(reduced / price_unit, -_MAX_COST, _MAX_COST)
        down, up = (lower - x) / unit, (upper - x) / unit
        # A variable without a cost is left free, not boxed, or a loop might flow to the box's end.
        longest = np.where((program.cost == 0) & (slack == 0), np.inf, _MAX_STEP)
        step = _simplex(matrix, cost, residual / unit, *_step_bounds(down, up, longest))
        if step is None:
            # Only feasibility is asked, in a unit in which HiGHS overlooks conflicts of rounding.
            coarse = max(unit, _FEASIBILITY / _HIGHS_TOLERANCE * scale)
            down, up, unit = down * (unit / coarse), up * (unit / coarse), coarse
            step = _simplex(matrix, 0 * cost, residual / unit, *_step_bounds(down, up, np.inf))
            if step is None:
                return None
            slack, step_was_capped = _FEASIBILITY, True
        else:
            step_was_capped = bool(np.abs(step.x).max() >= _MAX_STEP)
        x = np.where(step.x <= down, lower, np.where(step.x >= up, upper, x + unit * step.x))
        x, duals = np.clip(x, lower, upper), duals + price_unit * step.duals
    raise SolverError("an LP did not reach the accuracy of its data")


def refine_near_ties(program: LinearProgram, best: Optimum, tied: float, size: float) -> Optimum:
    """Solve again for the variables whose reduced cost is within `tied` of zero.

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
        refined = minimise(ties, size)
    except SolverError:  # The optimum in hand holds, to the accuracy of the largest price.
        return best
    return best if refined is None else Optimum(x=refined.x, duals=best.duals + refined.duals)


def _nonzero(values: Floats) -> Floats:
    """Return the finite sizes above zero. Without any, every unit is as good as 1."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return sizes if len(sizes) else np.ones(1)


def _step_bounds(down: Floats, up: Floats, longest: Floats | float) -> tuple[Floats, Floats]:
    """Return the bounds, with those beyond `_MAX_STEP` put at `longest`."""
    lower = np.where(down < -_MAX_STEP, -longest, down)
    upper = np.where(up > _MAX_STEP, longest, up)
    return lower, upper


def _simplex(
    matrix: sparse.csc_array, cost: Floats, rhs: Floats, lower: Floats, upper: Floats
) -> Optimum | None:
    """Return the optimum, or None if HiGHS finds none."""
    if not matrix.nnz:
        x = np.where(cost > 0, lower, np.where(cost < 0, upper, 0.0))
        holds = np.isfinite(x).all() and (np.abs(rhs) <= _HIGHS_TOLERANCE).all()
        return Optimum(x=x, duals=0 * rhs) if holds else None
    lp = WarmLP(**_OPTIONS)
    lp.load(cost, (lower, upper), matrix, (rhs, rhs))
    if lp.solve() is not Status.OPTIMAL:
        return None
    x, duals = lp.solution()
    return Optimum(x=x, duals=duals)
