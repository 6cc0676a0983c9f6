"""Solves a problem without the rows that turn out not to bind, which can be far faster."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from tieline_numerics.solvers.barrier import Barrier
from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.scaling import Scaling
from tieline_numerics.solvers.solving import solve_convex
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError

_NEAR = 0.3
"""Of its limit. Once some limit is broken, those used this far come in too, to save a pass."""
_MOST_PASSES = 4
"""Then all rows come in."""
_FROM_COLUMNS = 20_000
"""A smaller problem is solved at once."""
_STEPS_BETWEEN = 5
"""Adding rows costs about as much as this many steps, so broken limits wait as long."""
_LATE = 1e6
"""Of the allowed error. From there on they do not wait, and the step that broke them is taken back:
so close to its bounds, the point recovers slowly."""
_PATIENCE = 15
"""Steps without a new low in the error after which the barrier method has stalled."""


def solve_lazily(program: Program, slacks: Ints, tolerance: float) -> Solution | None:
    """The optimum, or None if there is none.

    Each of the columns `slacks` is free of cost, has bounds around zero, and enters at most one
    row, with factor -1. A row that was left out may pass its bounds by `tolerance`.
    """
    if not slacks.size or len(program.cost) < _FROM_COLUMNS:
        return solve_convex(program)
    included = np.zeros(slacks.size, np.bool_)
    return _in_one_pass(program, slacks, included) or _in_passes(
        _Limits(program, slacks), included, tolerance
    )


class _Limits:
    """The rows that may be left out. Masks and values are in the order of `slacks.ravel()`."""

    def __init__(self, program: Program, slacks: Ints) -> None:
        self.program, self.shape, self._columns = program, slacks.shape, slacks.ravel()
        entries = program.matrix[:, self._columns].tocoo()
        self._rows, self._own = entries.row, entries.col
        self._matrix = program.matrix[self._rows]
        self._lower, self._upper = program.lower[self._columns], program.upper[self._columns]

    def relaxed(self, included: Bools) -> tuple[Program, Bools]:
        """The program with the other slacks held at zero, and which of its rows count."""
        left_out, kept = ~included[self._own], np.ones(len(self.program.row_lower), np.bool_)
        kept[self._rows[left_out]] = False
        return self.program.bounded(self._columns[self._own[left_out]], 0.0, 0.0), kept

    def completed(self, x: Floats, included: Bools) -> Floats:
        """A point of the relaxed program, with the slacks at which the other rows hold."""
        left_out, x = ~included[self._own], x.copy()
        used = self._matrix @ x - self.program.row_lower[self._rows]
        x[self._columns[self._own[left_out]]] = used[left_out]
        return x

    def beyond(self, x: Floats, share: float = 1.0, margin: float = 0.0) -> Bools:
        used = x[self._columns]
        return (used > share * self._upper + margin) | (used < share * self._lower - margin)


def _in_one_pass(program: Program, slacks: Ints, included: Bools) -> Solution | None:
    """Rows come in as the steps break them, and are marked `included`. Failure proves nothing."""
    equations = (program.row_lower == program.row_upper).all()
    if not equations or program.integer.any() or program.has_crossed_bounds:
        return None
    scaling = Scaling.per_unit(program)
    limits = _Limits(scaling.program(program), slacks)
    # Further threads would only spin, and make the sums depend on the number of cores.
    with suppress(SolverError), np.errstate(all="ignore"), threadpool_limits(1):
        barrier = Barrier(*limits.relaxed(included))
        point, best, since_best, since_added = barrier.start(), np.inf, 0, 0
        while since_best < _PATIENCE:
            before, point = point, barrier.step(point)
            solution, error = barrier.solution(point), barrier.error(point)
            x, since_added = limits.completed(solution.x, included), since_added + 1
            due = since_added >= _STEPS_BETWEEN or error < _LATE
            if due and (limits.beyond(x) & ~included).any():
                included |= limits.beyond(x, _NEAR)
                if error < _LATE:
                    point, x = before, limits.completed(barrier.solution(before).x, included)
                barrier, smaller = Barrier(*limits.relaxed(included)), barrier
                point, best, since_added = barrier.adopt(smaller, point, x), np.inf, 0
                continue
            if error <= 1:
                return scaling.restored(Solution(x, solution.duals))
            best, since_best = (error, 0) if error < 0.9 * best else (best, since_best + 1)
    return None


def _in_passes(limits: _Limits, included: Bools, tolerance: float) -> Solution | None:
    """Solves from the start each time, so the rows of one column of `slacks` come in together."""
    for attempt in range(_MOST_PASSES + 1):
        whole = included.reshape(limits.shape).any(axis=0) | (attempt == _MOST_PASSES)
        included = np.tile(whole, limits.shape[0])
        program, kept = limits.relaxed(included)
        relaxed = replace(
            program,
            matrix=program.matrix[kept],
            row_lower=program.row_lower[kept],
            row_upper=program.row_upper[kept],
        )
        if (solution := solve_convex(relaxed)) is None:
            return None
        x, duals = limits.completed(solution.x, included), np.zeros(len(kept))
        duals[kept] = solution.duals
        if not (limits.beyond(x, margin=tolerance) & ~included).any():
            break
        included |= limits.beyond(x, _NEAR)
    return Solution(x, duals)
