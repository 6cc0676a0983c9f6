"""The LPs of one round of an auction.

With x allocated now, and y a way for later rounds to end within the limits `ahead`:

    matrix (won + x)     <= limits
    matrix (won + x + y) <= ahead
            won + x + y  <= quantity

The last two, and y, are there only while a negative margin could be left unrelieved. The matrix's
first row balances injections with withdrawals, and holds exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Stop
from tieline_numerics.solvers import solve_linear
from tieline_numerics.solvers.degeneracy import least_duals, preferred, unrelated_weights
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Bools, Floats

ROUNDING = 1e-9
"""Of the terms of a sum: what is left of them when they cancel."""
_NOISE = 1e-12
"""The same, for MW that go on into another LP, where dropping more could make it infeasible."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Office:
    matrix: sparse.csr_array
    """What a MW of each bid takes of the balance, of each limit, and of each cap."""
    price: Floats
    quantity: Floats

    def allocate(
        self, won: Floats, bidding: Bools, limits: Floats, ahead: Floats | None
    ) -> tuple[Floats, Floats]:
        """The MW that each bid wins now, and each row's shadow price.

        Of equal bids the earlier wins. Of the prices that support that, the lowest are taken.
        """
        program = self._program(won, bidding, limits, ahead)
        rows, count = self.matrix.shape
        if (optimum := solve_linear(program)) is None:
            raise Stop("stalled", "A round found no allocation within limits that can be met.")
        priority = np.zeros(len(program.cost))
        priority[:count] = unrelated_weights(count)
        x = preferred(program, optimum, priority)
        weights = np.r_[0, unrelated_weights(rows - 1)]
        weights = weights if ahead is None else np.r_[weights, 2 * weights, np.zeros(count)]
        duals = -least_duals(program, replace(optimum, x=x), weights)
        duals = duals if ahead is None else duals[:rows] + duals[rows : 2 * rows]
        allocated = np.clip(x[:count], 0, program.upper[:count])
        allocated[allocated <= _NOISE * (allocated + won).max(initial=0)] = 0
        return allocated, np.r_[duals[0], np.maximum(duals[1:], 0)]

    def least_excess(
        self, won: Floats, bidding: Bools | None, limits: Floats, most: Floats, ahead: Floats | None
    ) -> Floats | None:
        """By row: the least MW, in sum, by which the limits must be raised for some allocation to
        meet them. None if raising each by `most` is not enough."""
        program, rows = self._program(won, bidding, limits, ahead), np.flatnonzero(most)
        excess = -sparse.eye_array(len(program.row_lower), format="csc")[:, rows]
        program = replace(program, cost=0 * program.cost).with_columns(
            excess, lower=0.0, upper=most[rows], cost=unrelated_weights(len(rows))
        )
        if (optimum := solve_linear(program)) is None:
            return None
        found = np.zeros(len(limits))
        found[rows] = np.clip(optimum.x[len(program.cost) - len(rows) :], 0, most[rows])
        return np.where(found > _NOISE * np.abs(limits), found, 0)

    def _program(
        self, won: Floats, bidding: Bools | None, limits: Floats, ahead: Floats | None
    ) -> Program:
        """`bidding` is None for all bids."""
        left = np.where(won < self.quantity * (1 - _NOISE), self.quantity - won, 0)
        matrix, cost = self.matrix, -self.price
        upper = left if bidding is None else left * bidding
        row_lower, row_upper = self._room(won, limits)
        if ahead is not None:
            each = sparse.eye_array(len(won))
            least, most = self._room(won, ahead)
            matrix = sparse.block_array(
                [[matrix, None], [matrix, matrix], [each, each]], format="csr"
            )
            cost, upper = np.r_[cost, 0 * cost], np.r_[upper, left]
            row_lower = np.r_[row_lower, least, np.full(len(won), -np.inf)]
            row_upper = np.r_[row_upper, most, left]
        none = np.zeros(len(cost))
        return Program(
            cost=cost,
            curvature=none,
            constant=0.0,
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=none,
            upper=upper,
            integer=none > 0,
        )

    def _room(self, won: Floats, limits: Floats) -> tuple[Floats, Floats]:
        """The bounds on each row's further use."""
        room = limits - self.matrix @ won
        room[np.abs(room) <= _NOISE * (abs(self.matrix) @ won)] = 0
        return np.r_[0, np.full(len(room) - 1, -np.inf)], np.r_[0, room[1:]]
