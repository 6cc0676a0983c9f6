"""Solve a problem without the limits that turn out not to bind (row generation).

On a continental grid many units never reach a ramp limit, and each unit's ramp rows make every
factorisation dearer. PIQP cannot go on from an earlier solution, so a rough first pass picks
the likely units. It picks generously, as one missed unit costs a whole further pass.
"""

from dataclasses import replace

import numpy as np

from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.solving import solve_convex, solve_roughly
from tieline_protocol.arrays import Ints

_NEAR_LIMIT = 0.03
"""Share of a limit above which a unit's rows are added too, as they may bind in the next pass."""
_MAX_PASSES = 4
"""Exact passes with rows left out, after which the whole problem is solved."""
_MIN_COLUMNS = 20_000
"""A smaller problem is solved whole."""


def solve_lazily(program: Program, slacks: Ints, tolerance: float) -> Solution | None:
    """Return the optimum, or None if the problem is infeasible.

    `slacks` holds columns, by period and unit. Each is free of cost, has bounds around zero, and
    enters at most one equation, with the factor -1. A unit's equations are left out until it
    nears those bounds. While they are out, it may pass the bounds by `tolerance`.
    """
    if not slacks.size or len(program.cost) < _MIN_COLUMNS:
        return solve_convex(program)
    entries = program.matrix[:, slacks.ravel()].tocoo()
    rows, columns, units = entries.row, slacks.ravel()[entries.col], entries.col % slacks.shape[1]
    for number in range(_MAX_PASSES + 1):
        is_rough = number == 0
        relaxed = _without(program, rows, columns)
        solution = solve_roughly(relaxed) if is_rough else solve_convex(relaxed)
        if solution is None:
            if is_rough:  # Its failure proves nothing.
                continue
            return None
        used = program.matrix[rows] @ solution.x - program.row_lower[rows]
        lower, upper = program.lower[columns], program.upper[columns]
        if not is_rough and ((lower - tolerance <= used) & (used <= upper + tolerance)).all():
            solution.x[columns] = used
            return solution
        is_near = (used < _NEAR_LIMIT * lower) | (used > _NEAR_LIMIT * upper)
        left_out = ~np.isin(units, units[is_near])
        rows, columns, units = rows[left_out], columns[left_out], units[left_out]
    return solve_convex(program)


def _without(program: Program, rows: Ints, slacks: Ints) -> Program:
    """Return the problem with no bounds on `rows`, and with their `slacks` fixed at zero."""
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[rows], row_upper[rows] = -np.inf, np.inf
    return replace(program.bounded(slacks, 0.0, 0.0), row_lower=row_lower, row_upper=row_upper)
