"""Choose by a rule among an LP's equally good solutions.

A solver's own choice changes with the units, and with columns that it does not use.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.solving import solve_linear
from tieline_protocol.arrays import Bools, Floats

_ROUNDING = 1e-9
"""Share of the terms of a sum that rounding leaves when they cancel."""


def tie_break_weights(count: int) -> Floats:
    """Return weights that fall from 2 towards 1, so irregularly that sums of a few never tie."""
    return np.asarray(2 - np.sqrt(np.arange(count) + np.pi) / np.sqrt(count + np.pi), np.float64)


def preferred_optimum(program: Program, optimum: Solution, priority: Floats) -> Floats:
    """Return the optimal x with the largest priority . x.

    Whatever has a nonzero dual stays as it is, which keeps the cost at its least.
    """
    duals, x = optimum.duals, optimum.x
    in_use = np.abs(x) > _ROUNDING * np.abs(x).max(initial=0)
    price = np.abs(program.cost[in_use]).max(initial=0)
    terms = price + np.abs(duals) @ abs(program.matrix)
    held = np.flatnonzero(np.abs(program.cost - duals @ program.matrix) > _ROUNDING * terms)
    cost = -priority.astype(np.float64)
    cost[held] = 0
    # The optimal face: held variables are fixed, and rows with a dual become equations.
    face = replace(
        program.bounded(held, x[held], x[held]),
        cost=cost,
        row_lower=_tightened(program.row_lower, program.row_upper, duals < -_ROUNDING * price),
        row_upper=_tightened(program.row_upper, program.row_lower, duals > _ROUNDING * price),
    )
    return (solve_linear(face) or optimum).x


def least_duals(program: Program, optimum: Solution, weights: Floats) -> Floats:
    """Return the optimal duals whose sizes have the least weighted sum.

    Every row must be an equation, or have only an upper bound.
    """
    x, matrix = optimum.x, sparse.csr_array(program.matrix)
    rounding = _ROUNDING * np.abs(x).max(initial=0)
    tight = program.row_upper - matrix @ x <= _ROUNDING * (abs(matrix) @ np.abs(x))
    rows = np.flatnonzero(tight | (optimum.duals != 0))
    can_fall, can_rise = x > program.lower + rounding, x < program.upper - rounding
    columns = np.flatnonzero(can_fall | can_rise)
    if not len(rows) or not len(columns):
        return np.zeros(len(tight))
    is_equation = program.row_lower == program.row_upper
    dual = Program.linear(
        -weights[rows],
        (np.full(len(rows), -np.inf), np.where(is_equation, np.inf, 0)[rows]),
        sparse.csr_array(matrix[rows][:, columns].T),
        (
            np.where(can_fall, program.cost, -np.inf)[columns],
            np.where(can_rise, program.cost, np.inf)[columns],
        ),
    )
    if (solution := solve_linear(dual)) is None:
        return optimum.duals
    duals = np.zeros(len(tight))
    duals[rows] = solution.x
    return duals


def _tightened(bounds: Floats, opposite: Floats, binding: Bools) -> Floats:
    return np.where(binding & np.isfinite(opposite), opposite, bounds)
