"""The LP that finds how far a domain reaches in a direction: one HiGHS model, solved warm.

HiGHS is given the dual of "maximise direction @ x within the domain":

    minimise    distances @ weights
    subject to  normals.T @ weights + balance.T @ free = direction,   weights >= 0

It has one equation for each zone, however many rows the domain has, and a new direction changes
only the right-hand side, so the dual simplex method goes on from the last basis. The equations'
duals are the net positions x. The weights prove the bound, and if none exist the domain has no end.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tieline_numerics.domain.halfspaces import ANGLE_TOLERANCE, area_members
from tieline_protocol.arrays import Floats, Ints

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # The normals have length one, and `_set_unit` scales the costs.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_DIRECTION_SCALE = 16.0
"""Factor on the right-hand side, which brings HiGHS's tolerance below `ANGLE_TOLERANCE`."""
_SOLUTION_SIZES = (1.0, 64.0, 4096.0)
"""The least, the preferred and the greatest size of a solution, in the LP's unit of power."""
_MAX_COST = 1e15
"""Cap on a scaled distance, since HiGHS takes a far greater cost for infinite."""
_MAX_RESCALINGS = 2


@dataclass(frozen=True, kw_only=True)
class Extreme:
    """The answer to one LP."""

    value: float = np.inf
    """The greatest `direction @ x` in MW. It is infinite unless `weights` prove it."""
    point: Floats
    """The net positions that reach `value`, or where HiGHS gave up."""
    is_ray: bool = False
    """Whether `point` is instead a direction in which the domain has no end."""
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows that end the domain at `point`, numbered in the order in which they were added."""
    weights: Floats = field(default_factory=lambda: np.empty(0))
    """The positive multiples of those rows that add up to the direction."""


class DomainLp:
    """The rows `normals @ x <= distances`, with normals as `Halfspaces` has them."""

    def __init__(self, areas: Ints, normals: Floats, distances: Floats) -> None:
        import highspy  # Slow to import, and only a domain needs it.

        self._statuses = highspy.HighsModelStatus
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._zones = np.arange(len(areas), dtype=np.int32)
        zeros, no_entries = np.zeros(len(areas)), np.empty(0, np.int32)
        self._highs.addRows(len(areas), zeros, zeros, 0, no_entries, no_entries, np.empty(0))
        for zones in area_members(areas):
            ones = np.ones(len(zones))
            self._highs.addCol(0.0, -np.inf, np.inf, len(zones), self._zones[zones], ones)
        self._first_column = len(np.unique(areas))
        self._unit = 0.0
        """The MW that one unit of the LP stands for. It is zero until a row has a distance."""
        self.normals, self.distances = np.empty((0, len(areas))), np.empty(0)
        self.add(normals, distances)

    def add(self, normals: Floats, distances: Floats) -> None:
        count, width = normals.shape
        if not self._unit and distances.any():
            self._unit = float(distances[distances > 0].min()) / _SOLUTION_SIZES[1]
        starts = np.arange(count, dtype=np.int32) * width
        self._highs.addCols(
            *(count, self._costs(distances), np.zeros(count), np.full(count, np.inf)),
            *(normals.size, starts, np.tile(self._zones, count), normals.ravel()),
        )
        self.normals = np.vstack([self.normals, normals])
        self.distances = np.concatenate([self.distances, distances])

    def set_active(self, row: int, active: bool) -> None:
        """Take a row out of the domain, or put it back. It keeps its number."""
        self._highs.changeColBounds(self._first_column + row, 0.0, np.inf if active else 0.0)

    def maximise(self, direction: Floats) -> Extreme:
        """`direction` sums to zero in each area, and has a length of about one."""
        for zone, value in enumerate((_DIRECTION_SCALE * direction).tolist()):
            self._highs.changeRowBounds(zone, value, value)
        extreme = self._solve(direction)
        if np.isinf(extreme.value) and not extreme.is_ray:
            self._highs.clearSolver()  # A cold start often gets past a badly conditioned basis.
            return self._solve(direction)
        return extreme

    def _solve(self, direction: Floats) -> Extreme:
        least, preferred, greatest = _SOLUTION_SIZES
        for _ in range(_MAX_RESCALINGS + 1):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == self._statuses.kInfeasible:
                return Extreme(point=self._ray(direction), is_ray=True)
            solution = self._highs.getSolution()
            point = np.nan_to_num(np.array(solution.row_dual)) * self._unit
            size = float(np.abs(point).max())
            if size == 0 or least * self._unit <= size <= greatest * self._unit:
                break
            # HiGHS's tolerances are absolute, so the unit follows the size of the solution.
            self._set_unit(size / preferred)
        if status != self._statuses.kOptimal:
            return Extreme(point=point)
        weights = np.array(solution.col_value[self._first_column :]) / _DIRECTION_SCALE
        return self._proof(direction, point, np.flatnonzero(weights > 0), weights[weights > 0])

    def _proof(self, direction: Floats, point: Floats, rows: Ints, weights: Floats) -> Extreme:
        """Return the optimum, with a value only if the weights really add up to the direction."""
        normals = self.normals[rows]
        for _ in range(2):
            residual = direction - weights @ normals
            if np.abs(residual).max() <= ANGLE_TOLERANCE:
                value = float(weights @ self.distances[rows])
                return Extreme(value=value, point=point, rows=rows, weights=weights)
            # The simplex method's updates leave more rounding than that, which one step removes.
            weights = np.maximum(weights + np.linalg.lstsq(normals.T, residual)[0], 0.0)
        return Extreme(point=point)

    def _ray(self, direction: Floats) -> Floats:
        _, found, values = self._highs.getDualRay()
        # HiGHS has no ray for a domain without rows, in which the direction itself is one.
        ray: Floats = np.asarray(values) if found else direction
        return ray if ray @ direction > 0 else -ray

    def _costs(self, distances: Floats) -> Floats:
        return np.minimum(distances / (self._unit or 1.0), _MAX_COST)

    def _set_unit(self, unit: float) -> None:
        self._unit, count = unit, len(self.distances)
        columns = self._first_column + np.arange(count, dtype=np.int32)
        self._highs.changeColsCost(count, columns, self._costs(self.distances))
