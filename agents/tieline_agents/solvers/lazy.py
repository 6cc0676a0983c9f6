"""Solves a problem without the rows that turn out not to bind, which can be far faster."""

from dataclasses import replace

import numpy as np

from tieline_agents.solvers.interface import solve_convex
from tieline_agents.solvers.program import Program, Solution
from tieline_protocol.arrays import Ints

_NEAR = 0.3
"""Of its limit. Once some limit is broken, those used this far come in too, to save a pass."""
_MOST_PASSES = 4
"""Then all rows come in."""
_FROM_COLUMNS = 20_000
"""A smaller problem is solved at once."""


def solve_lazily(program: Program, slacks: Ints, tolerance: float) -> Solution | None:
    """The optimum, or None if there is none.

    Each of the columns `slacks` is free of cost, has bounds around zero, and enters at most one
    row, with factor -1. The rows of one column of that array are brought in together. A row that
    was left out may pass its bounds by `tolerance`.
    """
    if not slacks.size or len(program.cost) < _FROM_COLUMNS:
        return solve_convex(program)
    rows = program.matrix[:, slacks.ravel()].tocoo()
    group, columns = rows.col % slacks.shape[1], slacks.ravel()[rows.col]
    lower, upper = program.lower[columns], program.upper[columns]
    included = np.zeros(slacks.shape[1], np.bool_)
    for attempt in range(_MOST_PASSES + 1):
        left_out = ~included[group] & (attempt < _MOST_PASSES)
        kept = np.setdiff1d(np.arange(len(program.row_lower)), rows.row[left_out])
        relaxed = replace(
            program.bounded(columns[left_out], 0.0, 0.0),
            matrix=program.matrix[kept],
            row_lower=program.row_lower[kept],
            row_upper=program.row_upper[kept],
        )
        if (solution := solve_convex(relaxed)) is None:
            return None
        x, duals = solution.x, np.zeros(len(program.row_lower))
        x[columns[left_out]] = (program.matrix @ x - program.row_lower)[rows.row[left_out]]
        duals[kept], used = solution.duals, x[columns]
        if not (left_out & ((used > upper + tolerance) | (used < lower - tolerance))).any():
            break
        included[group[(used > _NEAR * upper) | (used < _NEAR * lower)]] = True
    return Solution(x, duals)
