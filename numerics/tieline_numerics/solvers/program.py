"""Optimisation problems as sparse matrices: what the Pyomo models are compiled to."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from tieline_protocol.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """Minimise constant + cost . x + 1/2 sum(curvature * x^2) within bounds on x and matrix @ x."""

    cost: Floats
    curvature: Floats
    constant: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    columns: dict[str, Ints] = field(default_factory=dict)
    """Positions in x by variable name. Real-time variables have one row per scenario."""
    rows: dict[str, Ints] = field(default_factory=dict)
    prices: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The day-ahead columns that hold a price. Other continuous ones grow with the MW."""
    linked: bool = False
    """Rows join its periods. That leaves very many optimal points, and few steps to spare."""

    @property
    def is_price(self) -> Bools:
        return np.isin(np.arange(len(self.cost)), self.prices)

    @property
    def has_crossed_bounds(self) -> bool:
        """Whether a lower bound lies above its upper one. Not every solver would notice."""
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def objective(self, x: Floats) -> float:
        return float(self.constant + self.cost @ x + 0.5 * (self.curvature * x) @ x)

    def reduced_costs(self, solution: "Solution") -> Floats:
        return np.asarray(self.cost + self.curvature * solution.x - solution.duals @ self.matrix)

    def dual_bound(self, solution: "Solution", far: float) -> float:
        """No feasible point costs less, however roughly `solution` was found.

        Towards a bound that is over `far` away, or absent, a reduced cost can only be rounding. It
        is then taken over a move of the variable's own size.
        """
        x, activity = solution.x, self.matrix @ solution.x
        slopes, values = np.r_[self.reduced_costs(solution), solution.duals], np.r_[x, activity]
        lower, upper = np.r_[self.lower, self.row_lower], np.r_[self.upper, self.row_upper]
        room = np.where(slopes > 0, lower, upper) - values
        room = np.where(np.abs(room) < far, room, np.sign(room) * np.abs(values))
        return self.objective(x) + float(slopes @ room)

    def bounded(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> "Program":
        """The same problem with other bounds on some variables."""
        program = replace(self, lower=self.lower.copy(), upper=self.upper.copy())
        program.lower[columns], program.upper[columns] = lower, upper
        return program

    def with_columns(
        self,
        matrix: sparse.sparray,
        *,
        lower: Floats | float,
        upper: Floats | float,
        cost: Floats | float = 0.0,
    ) -> "Program":
        """The same problem with further continuous variables, which come last."""
        none = np.zeros(matrix.shape[1])
        return replace(
            self,
            cost=np.r_[self.cost, none + cost],
            curvature=np.r_[self.curvature, none],
            matrix=sparse.hstack([self.matrix, matrix], format="csr"),
            lower=np.r_[self.lower, none + lower],
            upper=np.r_[self.upper, none + upper],
            integer=np.r_[self.integer, none > 0],
        )


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    duals: Floats
    """By row: how much the objective rises per unit rise of the row's bound."""
