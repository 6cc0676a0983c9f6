"""Scale a problem to units of its own size, since solvers' tolerances are absolute.

With x = C x', rows divided by R and the objective by m:

    minimise (C cost / m) . x' + 1/2 x' . (C hessian C / m) . x'
    subject to row_lower / R <= (R^-1 matrix C) x' <= row_upper / R

Every unit is a power of two, so scaling rounds nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program, Solution
from tieline_protocol.arrays import Floats
from tieline_protocol.scale import typical

_TARGET_SIZE = 64.0
"""The size, of powers and of prices alike, that suits the solvers' tolerances best."""
_UNIT_STEP = 256.0
"""Ratio from one unit to the next. It is coarse, so a problem in MW and per MWh stays as it is."""
_MAX_PRICE_RATIO = 1e13
"""Cap on the largest price over the typical one. HiGHS takes a cost of 1e20 for infinite."""


def _typical_power(program: Program) -> float:
    power = ~(program.integer | program.is_price)
    rows = abs(program.matrix) @ power > 0
    bounds = program.lower[power], program.upper[power]
    return typical(*bounds, program.row_lower[rows], program.row_upper[rows])


def price_unit(cost: Floats, curvature: Floats, power: float = _TARGET_SIZE) -> float:
    """Return the unit for prices. Where costs are next to nothing, the curvature sets it."""
    least = np.abs(cost).max(initial=0) / _MAX_PRICE_RATIO
    return _unit(max(typical(cost), least, 1e-3 * power * typical(curvature)))


def _unit(size: float) -> float:
    """Return the power of `_UNIT_STEP` in which `size` comes nearest to `_TARGET_SIZE`."""
    steps = np.round(np.log(size / _TARGET_SIZE) / np.log(_UNIT_STEP)) if size else 0
    return float(_UNIT_STEP**steps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling:
    """The units of the columns (C), of the rows (R) and of the objective (m)."""

    columns: Floats
    rows: Floats
    money: float

    @staticmethod
    def of(program: Program, hessian: sparse.sparray | None = None, power: float = 0) -> "Scaling":
        """`power` is a typical MW of the solution, if the caller knows better than the bounds."""
        power, is_power = power or _typical_power(program), ~(program.integer | program.is_price)
        curvature = program.curvature if hessian is None else hessian.diagonal()
        price = price_unit(program.cost[is_power], curvature[is_power], power)
        price_size = typical(program.lower[program.is_price], program.upper[program.is_price])
        columns = np.select([is_power, program.is_price], [_unit(power), _unit(price_size)], 1.0)
        rows = np.full(len(program.row_lower), _unit(power))
        if not is_power.all():
            # A row has the unit of its largest continuous term.
            terms = abs(program.matrix) @ sparse.diags_array(columns * ~program.integer)
            rows = np.array([_unit(_TARGET_SIZE * size) for size in terms.max(axis=1).toarray()])
        return Scaling(columns=columns, rows=rows, money=_unit(power) * price)

    def program(self, program: Program) -> Program:
        columns, rows, matrix = self.columns, self.rows, sparse.csr_array(program.matrix, copy=True)
        matrix.data = matrix.data * columns[matrix.indices] / rows.repeat(np.diff(matrix.indptr))
        return replace(
            program,
            cost=program.cost * columns / self.money,
            curvature=program.curvature * columns**2 / self.money,
            constant=program.constant / self.money,
            matrix=matrix,
            row_lower=program.row_lower / rows,
            row_upper=program.row_upper / rows,
            lower=program.lower / columns,
            upper=program.upper / columns,
        )

    def hessian(self, hessian: sparse.sparray) -> sparse.csr_array:
        scaled = sparse.csr_array(hessian, copy=True)
        by_row = self.columns.repeat(np.diff(scaled.indptr))
        scaled.data = scaled.data * by_row * self.columns[scaled.indices] / self.money
        return scaled

    def restored(self, solution: Solution | None) -> Solution | None:
        """Return a solution of the scaled problem in the units of the original one."""
        if solution is None:
            return None
        return Solution(solution.x * self.columns, solution.duals * self.money / self.rows)
