"""A problem that repeats one block of rows and columns for each scenario or period."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class RowRoles:
    """The meaning of the template's rows, as far as a solver needs it."""

    bus_balances: Ints
    zone_balances: Ints
    """The rows that balance each zone day-ahead."""
    pivots: Ints
    """Pairs for elimination: `pivots[0]` are columns, and `pivots[1]` the equations for them."""
    error_units: Floats
    """The error in each row that amounts to one MW."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockData:
    """Bounds, costs and right-hand sides, with a row for each block of equations."""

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
    """The block b of each row, ascending. The row touches blocks b and b - 1. A row that closes a
    cycle has the number after the last block, and touches the last block and the first."""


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
    """The names of the day-ahead variables and constraints."""
    first_columns: int
    first_rows: int
    """The number of day-ahead rows, as `first_columns` is that of the columns."""
    probabilities: Floats
    """The weight of each block in the cost."""
    varying: Ints
    """The template's columns whose upper bound depends on the scenario."""
    varying_upper: Floats
    """The upper bounds of `varying`, with a row for each scenario."""
    figures: BlockData | None = None
    linking: Linking | None = None
    """The linking rows come after all others."""

    def weights(self) -> tuple[Floats, Floats]:
        """Return the probability of each column, and of each row."""
        rows, columns = map(np.ones, self.template.matrix.shape)
        blocks = self.linking.block % len(self.probabilities) if self.linking else slice(0)
        return (
            _repeat(columns, self.first_columns, self.probabilities),
            np.r_[_repeat(rows, self.first_rows, self.probabilities), self.probabilities[blocks]],
        )

    def error_units(self) -> Floats:
        linking = np.ones(len(self.linking.rhs) if self.linking else 0)
        return np.concatenate([self._tiled(self.roles.error_units, self.first_rows), linking])

    def positions(self, columns: Ints) -> Ints:
        """Return the expanded problem's columns, by scenario, for the template's real-time ones."""
        return self._shifted(columns, len(self.template.cost) - self.first_columns)

    def balances(self) -> Ints:
        """Return the rows of the expanded problem that balance power."""
        nodal = self._shifted(
            self.roles.bus_balances, len(self.template.row_lower) - self.first_rows
        )
        return np.concatenate([self.roles.zone_balances, nodal.ravel()])

    def expanded(self) -> Program:
        """Return the whole problem, which minimises expected cost.

                           | A          |
        | A     |  becomes | T  W       |
        | T   W |          | T     W    |
                           | T        W |

        A is the day-ahead stage, W the real-time one, and T what joins them.
        """
        template, columns, rows = self.template, self.first_columns, self.first_rows
        count = len(self.probabilities)
        joining, real_time = template.matrix[rows:, :columns], template.matrix[rows:, columns:]
        link = sparse.kron(np.ones((count, 1)), joining, format="csr")
        repeated = sparse.kron(sparse.eye_array(count), real_time, format="csr")
        corner = sparse.csr_array((rows, repeated.shape[1]))
        upper = self._tiled(template.upper, columns)
        upper[self.positions(self.varying)] = self.varying_upper
        program = Program(
            cost=_repeat(template.cost, columns, self.probabilities),
            curvature=_repeat(template.curvature, columns, self.probabilities),
            constant=template.constant,
            matrix=sparse.block_array(
                [[template.matrix[:rows, :columns], corner], [link, repeated]], format="csr"
            ),
            row_lower=self._tiled(template.row_lower, rows),
            row_upper=self._tiled(template.row_upper, rows),
            lower=self._tiled(template.lower, columns),
            upper=upper,
            integer=self._tiled(template.integer.astype(np.float64), columns) > 0,
            columns=self._named(template.columns, len(template.cost) - columns),
            rows=self._named(template.rows, len(template.row_lower) - rows),
            prices=template.prices,
        )
        if self.figures is not None:
            program = self._varied(program, self.figures)
        if self.linking is not None:
            rhs = self.linking.rhs
            program = replace(program, linked=True).with_rows(
                self.linking.matrix, lower=rhs, upper=rhs
            )
        return program

    def _varied(self, program: Program, figures: BlockData) -> Program:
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

    def _tiled(self, values: Floats, first: int) -> Floats:
        return _repeat(values, first, np.ones(len(self.probabilities)))

    def _named(self, groups: dict[str, Ints], stride: int) -> dict[str, Ints]:
        return {
            name: members if name in self.first_names else self._shifted(members, stride)
            for name, members in groups.items()
        }

    def _shifted(self, positions: Ints, stride: int) -> Ints:
        return positions + stride * np.arange(len(self.probabilities))[:, np.newaxis]


def _repeat(values: Floats, first: int, weights: Floats) -> Floats:
    """Return the `first` values once, and then the rest times each of `weights`."""
    return np.concatenate([values[:first], np.outer(weights, values[first:]).ravel()])
