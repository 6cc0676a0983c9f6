"""Optimisation problems as sparse matrices: what the Pyomo models are compiled to."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from tieline_protocol.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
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

    @property
    def is_price(self) -> Bools:
        return np.isin(np.arange(len(self.cost)), self.prices)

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


@dataclass(frozen=True, eq=False)
class TwoStage:
    """A day-ahead stage and one real-time stage that stands for every scenario.

    Scenarios differ only in upper bounds, so the model is built once and its matrices are repeated.
    """

    template: Program
    """Day-ahead columns and rows come first. All costs are in the real-time stage."""
    first_columns: int
    first_rows: int
    probabilities: Floats
    varying: Ints
    """The template's columns whose upper bound depends on the scenario."""
    varying_upper: Floats

    def spread(self, values: Floats) -> Floats:
        """A vector over the template's columns, as one over all columns."""
        return _repeat(values, self.first_columns, np.ones(len(self.probabilities)))

    def weights(self) -> tuple[Floats, Floats]:
        """The probability that goes with each column, and with each row."""
        rows, columns = map(np.ones, self.template.matrix.shape)
        return (
            _repeat(columns, self.first_columns, self.probabilities),
            _repeat(rows, self.first_rows, self.probabilities),
        )

    def positions(self, columns: Ints) -> Ints:
        """Where real-time columns of the template are in the expanded problem, by scenario."""
        return self._shifted(columns, len(self.template.cost) - self.first_columns)

    def expanded(self) -> Program:
        """The whole problem, minimising expected cost."""
        one, n, m = self.template, self.first_columns, self.first_rows
        count = len(self.probabilities)
        ones = np.ones(count)
        link = sparse.kron(ones[:, np.newaxis], one.matrix[m:, :n], format="csr")
        repeated = sparse.kron(sparse.eye_array(count), one.matrix[m:, n:], format="csr")
        corner = sparse.csr_array((m, repeated.shape[1]))
        upper = self.spread(one.upper)
        upper[self.positions(self.varying)] = self.varying_upper
        return Program(
            cost=_repeat(one.cost, n, self.probabilities),
            curvature=_repeat(one.curvature, n, self.probabilities),
            constant=one.constant,
            matrix=sparse.block_array(
                [[one.matrix[:m, :n], corner], [link, repeated]], format="csr"
            ),
            row_lower=_repeat(one.row_lower, m, ones),
            row_upper=_repeat(one.row_upper, m, ones),
            lower=self.spread(one.lower),
            upper=upper,
            integer=self.spread(one.integer.astype(np.float64)) > 0,
            columns=self._named(one.columns, len(one.cost) - n),
            rows=self._named(one.rows, len(one.row_lower) - m),
            prices=one.prices,
        )

    def _named(self, groups: dict[str, Ints], stride: int) -> dict[str, Ints]:
        return {
            name: at if name.startswith(FIRST_STAGE) else self._shifted(at, stride)
            for name, at in groups.items()
        }

    def _shifted(self, positions: Ints, stride: int) -> Ints:
        return positions + stride * np.arange(len(self.probabilities))[:, np.newaxis]


FIRST_STAGE = "day_ahead."
"""How the names of day-ahead variables and constraints begin."""


def _repeat(values: Floats, first: int, weights: Floats) -> Floats:
    return np.concatenate([values[:first], np.outer(weights, values[first:]).ravel()])
