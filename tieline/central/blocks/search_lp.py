"""The warm LP of the central block search, with a deadline and changes that can be undone."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tieline_numerics.warm_lp import PLAIN_SIMPLEX, Matrix, Status, WarmLP
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError

FEASIBILITY = 1e-9
"""Primal and dual feasibility tolerance, in the units of the LP."""
_FALLBACK_FEASIBILITY = 1e-7
"""Fallback tolerance (HiGHS's default), for an LP whose coefficients span too wide a range."""
_OPTIONS = PLAIN_SIMPLEX | {
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Steepest edge is too slow to set up for few pivots.
}


class OutOfTimeError(Exception):
    """The deadline passed before an LP was solved."""


class SearchLP(WarmLP):
    def __init__(self, deadline: float) -> None:
        """`deadline` is on the clock of `time.monotonic`."""
        super().__init__(**_OPTIONS)
        self._deadline = deadline
        self.cost, self.lower, self.upper = np.zeros((3, 0))
        self.work = 0
        """The sum of all solves' column counts: a measure of effort that no machine changes."""

    def add_columns(
        self, cost: Floats, lower: Floats, upper: Floats, matrix: Matrix | None = None
    ) -> None:
        super().add_columns(cost, lower, upper, matrix)
        self.cost = np.r_[self.cost, cost]
        self.lower, self.upper = np.r_[self.lower, lower], np.r_[self.upper, upper]

    def update_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        changed = (self.lower[columns] != lower) | (self.upper[columns] != upper)
        self.set_bounds(columns[changed], lower[changed], upper[changed])
        self.lower[columns], self.upper[columns] = lower, upper

    def optimum(self) -> tuple[Floats, Floats] | None:
        """Return x and the rows' duals, or None if the LP is infeasible."""
        self.work += len(self.cost)
        for tolerance in (FEASIBILITY, FEASIBILITY, _FALLBACK_FEASIBILITY):
            self.set_options(
                primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance
            )
            seconds = self._deadline - time.monotonic()
            if seconds <= 0 or (status := self.solve(seconds)) is Status.TIME_LIMIT:
                raise OutOfTimeError
            if status is Status.OPTIMAL:
                return self.solution()
            if status is Status.INFEASIBLE:
                return None
            ending = self.status_text
            self.clear_basis()
        raise SolverError(f"an LP of the block search ended as {ending[1:]}")

    @contextmanager
    def temporary_changes(self) -> Iterator[None]:
        """Restore the LP and its basis on leaving."""
        cost, lower, upper = self.cost, self.lower.copy(), self.upper.copy()
        basis, shape = self.basis(), self.shape
        try:
            yield
        finally:
            self.truncate(shape)
            self.cost = cost
            self.lower, self.upper = self.lower[: len(cost)], self.upper[: len(cost)]
            self.update_bounds(np.arange(len(cost)), lower, upper)
            self.restore_basis(basis)
