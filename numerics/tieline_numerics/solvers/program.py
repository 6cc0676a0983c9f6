"""Optimisation problems as sparse matrices, to which the Pyomo models are compiled."""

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
    """True if rows join the periods. Very many points are then optimal, which slows PIQP."""

    @staticmethod
    def linear(
        cost: Floats,
        bounds: tuple[Floats, Floats],
        matrix: sparse.csr_array,
        row_bounds: tuple[Floats, Floats],
    ) -> "Program":
        """Return an LP. Each pair of bounds is (lower, upper)."""
        return Program(
            cost=cost,
            curvature=np.zeros(len(cost)),
            constant=0.0,
            matrix=matrix,
            row_lower=row_bounds[0],
            row_upper=row_bounds[1],
            lower=bounds[0],
            upper=bounds[1],
            integer=np.zeros(len(cost), np.bool_),
        )

    @property
    def is_price(self) -> Bools:
        return np.isin(np.arange(len(self.cost)), self.prices)

    @property
    def has_crossed_bounds(self) -> bool:
        """True if a lower bound lies above its upper one. Not every solver would notice."""
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def objective(self, x: Floats) -> float:
        return float(self.constant + self.cost @ x + 0.5 * (self.curvature * x) @ x)

    def reduced_costs(self, solution: "Solution") -> Floats:
        return np.asarray(self.cost + self.curvature * solution.x - solution.duals @ self.matrix)

    def dual_bound(self, solution: "Solution", far: float) -> float:
        """Return a cost below which no feasible point lies, however rough `solution` is.

        A reduced cost that points to a bound over `far` away, or to none, can only be rounding. It
        is then multiplied by the variable's own size, in place of the distance to the bound.
        """
        x, activity = solution.x, self.matrix @ solution.x
        slopes, values = np.r_[self.reduced_costs(solution), solution.duals], np.r_[x, activity]
        lower, upper = np.r_[self.lower, self.row_lower], np.r_[self.upper, self.row_upper]
        distance = np.where(slopes > 0, lower, upper) - values
        distance = np.where(np.abs(distance) < far, distance, np.sign(distance) * np.abs(values))
        return self.objective(x) + float(slopes @ distance)

    def bounded(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> "Program":
        """Return the problem with other bounds on some variables."""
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
        """Return the problem with further continuous variables, which come last."""
        zeros = np.zeros(matrix.shape[1])
        return replace(
            self,
            cost=np.r_[self.cost, zeros + cost],
            curvature=np.r_[self.curvature, zeros],
            matrix=sparse.hstack([self.matrix, matrix], format="csr"),
            lower=np.r_[self.lower, zeros + lower],
            upper=np.r_[self.upper, zeros + upper],
            integer=np.r_[self.integer, zeros > 0],
        )

    def with_rows(self, matrix: sparse.sparray, *, lower: Floats, upper: Floats) -> "Program":
        """Return the problem with further rows, which come last."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.r_[self.row_lower, lower],
            row_upper=np.r_[self.row_upper, upper],
        )


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    duals: Floats
    """The rise of the objective per unit rise of each row's bound."""
