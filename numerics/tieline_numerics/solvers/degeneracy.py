"""Choosing by a rule among an LP's equally good solutions.

A solver's own choice changes with the units, and with columns that it does not use.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.solving import solve_linear
from tieline_protocol.arrays import Bools, Floats

_ROUNDING = 1e-9
"""Of the terms of a sum: what is left of them when they cancel."""


def unrelated_weights(count: int) -> Floats:
    """Falling from 2 towards 1, in steps of which no few add up to another."""
    return np.asarray(2 - np.sqrt(np.arange(count) + np.pi) / np.sqrt(count + np.pi), np.float64)


def preferred(program: Program, optimum: Solution, priority: Floats) -> Floats:
    """The optimal x with the largest priority . x.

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
    """The optimal duals whose sizes have the least weighted sum. No row may have a lower bound
    alone, or two that differ."""
    x, matrix = optimum.x, sparse.csr_array(program.matrix)
    rounding = _ROUNDING * np.abs(x).max(initial=0)
    tight = program.row_upper - matrix @ x <= _ROUNDING * (abs(matrix) @ np.abs(x))
    rows = np.flatnonzero(tight | (optimum.duals != 0))
    can_fall, can_rise = x > program.lower + rounding, x < program.upper - rounding
    columns, none = np.flatnonzero(can_fall | can_rise), np.zeros(len(rows))
    if not len(rows) or not len(columns):
        return np.zeros(len(tight))
    dual = Program(
        cost=-weights[rows],
        curvature=none,
        constant=0.0,
        matrix=sparse.csr_array(matrix[rows][:, columns].T),
        row_lower=np.where(can_fall, program.cost, -np.inf)[columns],
        row_upper=np.where(can_rise, program.cost, np.inf)[columns],
        lower=none - np.inf,
        upper=np.where(program.row_lower == program.row_upper, np.inf, 0)[rows],
        integer=none > 0,
    )
    if (found := solve_linear(dual)) is None:
        return optimum.duals
    duals = np.zeros(len(tight))
    duals[rows] = found.x
    return duals


def _tightened(bounds: Floats, opposite: Floats, binding: Bools) -> Floats:
    return np.where(binding & np.isfinite(opposite), opposite, bounds)
