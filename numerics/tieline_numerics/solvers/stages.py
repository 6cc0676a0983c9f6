"""A problem that repeats one block, for scenarios or for periods, with its structure."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class RowRoles:
    """What the template's rows mean, as far as a solver needs to know."""

    bus_balances: Ints
    """By bus."""
    zone_balances: Ints
    """Of the day-ahead stage."""
    pivots: Ints
    """Columns in row 0, and in row 1 the equation that is best solved for each."""
    error_units: Floats
    """By row: the error in it that amounts to one MW."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockFigures:
    """The template's figures as they are in each block, a row each. The rows are equations."""

    lower: Floats
    upper: Floats
    cost: Floats
    curvature: Floats
    rhs: Floats
    constant: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Linking:
    """Equations that join neighbouring blocks: matrix @ x = rhs, over all columns."""

    matrix: sparse.csr_array
    rhs: Floats
    block: Ints
    """Ascending. A row of block b touches b and b - 1. One past the last touches it and block 0."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoStage:
    """A day-ahead stage and one real-time stage that stands for every scenario.

    Scenarios differ only in upper bounds, so the model is built once and its matrices are repeated.
    Linked periods are repeated in the same way. They have `figures`, and no day-ahead stage.
    """

    template: Program
    """Day-ahead columns and rows come first. All costs are in the real-time stage."""
    roles: RowRoles
    first_names: frozenset[str]
    """Of the day-ahead variables and constraints."""
    first_columns: int
    first_rows: int
    """How many of each the day-ahead stage has."""
    probabilities: Floats
    """The weight of each block in the cost."""
    varying: Ints
    """The template's columns whose upper bound depends on the scenario."""
    varying_upper: Floats
    """Those bounds, with a row for each scenario."""
    figures: BlockFigures | None = None
    linking: Linking | None = None
    """Its rows come after all others."""

    def spread(self, values: Floats) -> Floats:
        """A vector over the template's columns, as one over all columns."""
        return _repeat(values, self.first_columns, np.ones(len(self.probabilities)))

    def weights(self) -> tuple[Floats, Floats]:
        """The probability that goes with each column, and with each row."""
        rows, columns = map(np.ones, self.template.matrix.shape)
        blocks = self.linking.block % len(self.probabilities) if self.linking else slice(0)
        return (
            _repeat(columns, self.first_columns, self.probabilities),
            np.r_[_repeat(rows, self.first_rows, self.probabilities), self.probabilities[blocks]],
        )

    def error_units(self) -> Floats:
        linking = np.ones(len(self.linking.rhs) if self.linking else 0)
        return np.concatenate([self.spread_rows(self.roles.error_units), linking])

    def positions(self, columns: Ints) -> Ints:
        """Where real-time columns of the template are in the expanded problem, by scenario."""
        return self._shifted(columns, len(self.template.cost) - self.first_columns)

    def spread_rows(self, values: Floats) -> Floats:
        """A vector over the template's rows, as one over all rows."""
        return _repeat(values, self.first_rows, np.ones(len(self.probabilities)))

    def balances(self) -> Ints:
        """The rows of the expanded problem that balance power."""
        nodal = self._shifted(
            self.roles.bus_balances, len(self.template.row_lower) - self.first_rows
        )
        return np.concatenate([self.roles.zone_balances, nodal.ravel()])

    def expanded(self) -> Program:
        """The whole problem, minimising expected cost.

                           | A          |
        | A     |  becomes | T  W       |
        | T   W |          | T     W    |
                           | T        W |

        A is the day-ahead stage, W the real-time one, and T what joins them.
        """
        template, columns, rows = self.template, self.first_columns, self.first_rows
        count = len(self.probabilities)
        ones = np.ones(count)
        joining, real_time = template.matrix[rows:, :columns], template.matrix[rows:, columns:]
        link = sparse.kron(ones[:, np.newaxis], joining, format="csr")
        repeated = sparse.kron(sparse.eye_array(count), real_time, format="csr")
        corner = sparse.csr_array((rows, repeated.shape[1]))
        upper = self.spread(template.upper)
        upper[self.positions(self.varying)] = self.varying_upper
        program = Program(
            cost=_repeat(template.cost, columns, self.probabilities),
            curvature=_repeat(template.curvature, columns, self.probabilities),
            constant=template.constant,
            matrix=sparse.block_array(
                [[template.matrix[:rows, :columns], corner], [link, repeated]], format="csr"
            ),
            row_lower=self.spread_rows(template.row_lower),
            row_upper=self.spread_rows(template.row_upper),
            lower=self.spread(template.lower),
            upper=upper,
            integer=self.spread(template.integer.astype(np.float64)) > 0,
            columns=self._named(template.columns, len(template.cost) - columns),
            rows=self._named(template.rows, len(template.row_lower) - rows),
            prices=template.prices,
        )
        return self._linked(
            program if self.figures is None else self._varied(program, self.figures)
        )

    def _varied(self, program: Program, figures: BlockFigures) -> Program:
        weights = self.probabilities[:, np.newaxis]
        return replace(
            program,
            cost=(weights * figures.cost).ravel(),
            curvature=(weights * figures.curvature).ravel(),
            constant=float(self.probabilities @ figures.constant),
            row_lower=figures.rhs.ravel(),
            row_upper=figures.rhs.ravel(),
            lower=figures.lower.ravel(),
            upper=figures.upper.ravel(),
        )

    def _linked(self, program: Program) -> Program:
        if self.linking is None:
            return program
        return replace(
            program,
            matrix=sparse.vstack([program.matrix, self.linking.matrix], format="csr"),
            row_lower=np.r_[program.row_lower, self.linking.rhs],
            row_upper=np.r_[program.row_upper, self.linking.rhs],
            linked=True,
        )

    def _named(self, groups: dict[str, Ints], stride: int) -> dict[str, Ints]:
        return {
            name: members if name in self.first_names else self._shifted(members, stride)
            for name, members in groups.items()
        }

    def _shifted(self, positions: Ints, stride: int) -> Ints:
        return positions + stride * np.arange(len(self.probabilities))[:, np.newaxis]


def _repeat(values: Floats, first: int, weights: Floats) -> Floats:
    """The `first` values once, and then the rest times each of `weights`."""
    return np.concatenate([values[:first], np.outer(weights, values[first:]).ravel()])
