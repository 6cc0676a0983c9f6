"""How far a domain extends in a direction: one small LP, solved again and again.

HiGHS gets the dual of max direction @ x, whose basis is zones by zones however many rows there are:

    min distances @ weights    with    normals.T @ weights + area constants = direction
                                       weights >= 0

Its multipliers are x. A new direction changes only right-hand sides, and a new row is a column.
"""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.domain.halfspaces import area_members
from tieline_protocol.errors import SolverError

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # Normals have length one already.
    # The least that HiGHS accepts.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}

_SIZE = 300.0
"""HiGHS's tolerances are absolute, so the unit of power is chosen to make x about this long..."""

_SIZE_SPREAD = 30.0
"""...within this factor."""

_GREATEST_COST = 1e15
"""HiGHS takes much more for infinite. A row this far beyond x is idle in any case."""


@dataclass(frozen=True)
class Extreme:
    point: Floats
    """The farthest net positions or, if there are none, a ray along which the domain has no end."""
    bounded: bool


class Support:
    """The domain of the rows added so far, which are numbered in that order."""

    def __init__(self, areas: Ints) -> None:
        import highspy  # Slow to import, and most agents never need it.

        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        count = len(areas)
        self._zones = np.arange(count, dtype=np.int32)
        self.normals, self.distances = np.empty((0, count)), np.empty(0)
        self._unit = 0.0
        for _ in range(count):
            self._highs.addRow(0.0, 0.0, 0, [], [])
        # Shut except in `_ray`, where they hold x in a cube.
        self._cube = np.arange(2 * count, dtype=np.int32)
        for sign in (1.0, -1.0):
            for zone in range(count):
                self._highs.addCol(1.0, 0.0, 0.0, 1, [zone], [sign])
        for zones in area_members(areas):
            self._highs.addCol(0.0, -np.inf, np.inf, len(zones), zones, np.ones(len(zones)))
        self._first_column = int(self._highs.getNumCol())

    def add(self, normal: Floats, distance: float) -> None:
        self._unit = self._unit or distance / _SIZE
        self.normals = np.vstack([self.normals, normal])
        self.distances = np.append(self.distances, distance)
        cost = min(distance / (self._unit or 1.0), _GREATEST_COST)
        self._highs.addCol(cost, 0.0, np.inf, len(normal), self._zones, normal)

    def enforce(self, row: int, enforced: bool) -> None:
        self._highs.changeColBounds(self._first_column + row, 0.0, np.inf if enforced else 0.0)

    def extreme(self, direction: Floats) -> Extreme:
        for zone, value in enumerate(direction.tolist()):
            self._highs.changeRowBounds(zone, value, value)
        if (point := self._farthest()) is not None:
            return Extreme(point, bounded=True)
        if (ray := self._ray()) is not None and direction @ ray > 1e-11:
            return Extreme(ray, bounded=False)
        self._highs.clearSolver()  # The warm start may be at fault.
        if (point := self._farthest()) is not None:
            return Extreme(point, bounded=True)
        raise SolverError("HiGHS could not find how far the flow-based domain extends.")

    def binding(self) -> Ints:
        """The rows that meet in the last bounded extreme."""
        columns: Ints = self._highs.getBasicVariables()[1].astype(np.int64) - self._first_column
        return columns[columns >= 0]

    def _farthest(self) -> Floats | None:
        for _ in range(4):
            if (scaled := self._solve()) is None:
                return None
            point, size = scaled * self._unit, float(np.linalg.norm(scaled)) / _SIZE
            if size == 0 or 1 / _SIZE_SPREAD < size < _SIZE_SPREAD:
                break
            self._unit *= size
            self._set_costs(self.distances)
        return point

    def _ray(self) -> Floats | None:
        """The farthest point in a cube, once every row is moved to the origin."""
        count = len(self._cube)
        self._set_costs(np.zeros(len(self.distances)))
        self._highs.changeColsCost(count, self._cube, np.full(count, _SIZE))
        self._highs.changeColsBounds(count, self._cube, np.zeros(count), np.full(count, np.inf))
        if (ray := self._solve()) is None:
            self._highs.clearSolver()
            ray = self._solve()
        self._highs.changeColsBounds(count, self._cube, np.zeros(count), np.zeros(count))
        self._set_costs(self.distances)
        return None if ray is None else ray / _SIZE

    def _set_costs(self, distances: Floats) -> None:
        columns = self._first_column + np.arange(len(distances), dtype=np.int32)
        costs = np.minimum(distances / (self._unit or 1.0), _GREATEST_COST)
        self._highs.changeColsCost(len(columns), columns, costs)

    def _solve(self) -> Floats | None:
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            return None
        return np.array(self._highs.getSolution().row_dual)
