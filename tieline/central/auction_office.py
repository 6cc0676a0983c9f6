"""Solve the LPs of one round of a capacity auction.

With x allocated now, and y a way for later rounds to end within `later_limits`:

    matrix (won + x)     <= limits
    matrix (won + x + y) <= later_limits
            won + x + y  <= quantity

The last two, and y, are there only while a negative margin could be left unrelieved. The matrix's
first row balances injections with withdrawals, and holds exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Stop
from tieline_numerics.solvers import solve_linear
from tieline_numerics.solvers.degeneracy import least_duals, preferred_optimum, tie_break_weights
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Bools, Floats

ROUNDING = 1e-9
"""Share of the terms of a sum that rounding leaves when they cancel."""
_NOISE = 1e-12
"""A finer `ROUNDING` for MW that enter another LP, which dropping more could make infeasible."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AuctionOffice:
    matrix: sparse.csr_array
    """The use that one MW of each bid makes of the balance, of each limit, and of each cap."""
    price: Floats
    quantity: Floats

    def allocate(
        self, won: Floats, bidding: Bools, limits: Floats, later_limits: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the MW that each bid wins now, and each row's shadow price.

        Of equal bids the earlier wins. Of the prices that support that, the lowest are taken.
        """
        program = self._program(won, bidding, limits, later_limits)
        rows, count = self.matrix.shape
        if (optimum := solve_linear(program)) is None:
            raise Stop("stalled", "A round found no allocation within limits that can be met.")
        priority = np.zeros(len(program.cost))
        priority[:count] = tie_break_weights(count)
        x = preferred_optimum(program, optimum, priority)
        weights = np.r_[0, tie_break_weights(rows - 1)]
        weights = weights if later_limits is None else np.r_[weights, 2 * weights, np.zeros(count)]
        duals = -least_duals(program, replace(optimum, x=x), weights)
        duals = duals if later_limits is None else duals[:rows] + duals[rows : 2 * rows]
        allocated = np.clip(x[:count], 0, program.upper[:count])
        allocated[allocated <= _NOISE * (allocated + won).max(initial=0)] = 0
        return allocated, np.r_[duals[0], np.maximum(duals[1:], 0)]

    def least_excess(
        self,
        won: Floats,
        bidding: Bools | None,
        limits: Floats,
        max_excess: Floats,
        later_limits: Floats | None,
    ) -> Floats | None:
        """Return the MW by row, least in sum, by which the limits must rise to fit some allocation.

        Return None if raising each by `max_excess` is not enough.
        """
        program = self._program(won, bidding, limits, later_limits)
        rows = np.flatnonzero(max_excess)
        excess = -sparse.eye_array(len(program.row_lower), format="csc")[:, rows]
        program = replace(program, cost=0 * program.cost).with_columns(
            excess, lower=0.0, upper=max_excess[rows], cost=tie_break_weights(len(rows))
        )
        if (optimum := solve_linear(program)) is None:
            return None
        needed = np.zeros(len(limits))
        needed[rows] = np.clip(optimum.x[len(program.cost) - len(rows) :], 0, max_excess[rows])
        return np.where(needed > _NOISE * np.abs(limits), needed, 0)

    def _program(
        self, won: Floats, bidding: Bools | None, limits: Floats, later_limits: Floats | None
    ) -> Program:
        """Build the LP at the head of this module. If `bidding` is None, all bids take part."""
        left = np.where(won < self.quantity * (1 - _NOISE), self.quantity - won, 0)
        matrix, cost = self.matrix, -self.price
        upper = left if bidding is None else left * bidding
        row_lower, row_upper = self._remaining(won, limits)
        if later_limits is not None:
            identity = sparse.eye_array(len(won))
            later_lower, later_upper = self._remaining(won, later_limits)
            matrix = sparse.block_array(
                [[matrix, None], [matrix, matrix], [identity, identity]], format="csr"
            )
            cost, upper = np.r_[cost, 0 * cost], np.r_[upper, left]
            row_lower = np.r_[row_lower, later_lower, np.full(len(won), -np.inf)]
            row_upper = np.r_[row_upper, later_upper, left]
        return Program.linear(cost, (np.zeros(len(cost)), upper), matrix, (row_lower, row_upper))

    def _remaining(self, won: Floats, limits: Floats) -> tuple[Floats, Floats]:
        """Return the bounds on each row's further use."""
        spare = limits - self.matrix @ won
        spare[np.abs(spare) <= _NOISE * (abs(self.matrix) @ won)] = 0
        return np.r_[0, np.full(len(spare) - 1, -np.inf)], np.r_[0, spare[1:]]
