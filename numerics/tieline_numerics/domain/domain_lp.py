"""Find how far a domain reaches in a direction, with one LP that is solved from its last basis.

HiGHS is given the dual of "maximise direction @ x within the domain":

    minimise    distances @ weights
    subject to  normals.T @ weights + balance.T @ free = direction,   weights >= 0

It has one equation for each zone, however many rows the domain has, and a new direction changes
only the right-hand side, so the dual simplex method goes on from the last basis. The equations'
duals are the net positions x. The weights prove the bound. If none exist, the domain is unbounded.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tieline_numerics.domain.halfspaces import ANGLE_TOLERANCE, Halfspaces, area_members, centred
from tieline_numerics.warm_lp import PLAIN_SIMPLEX, Status, WarmLP
from tieline_protocol.arrays import Floats, Ints

_OPTIONS = PLAIN_SIMPLEX | {
    "simplex_scale_strategy": 0,  # The normals have length one, and `_set_unit` scales the costs.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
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
    """The farthest point of a domain in one direction, with its proof."""

    value: float = np.inf
    """The greatest `direction @ x` in MW. It is infinite unless `weights` prove it."""
    point: Floats
    """The net positions that reach `value`, or where HiGHS gave up."""
    is_ray: bool = False
    """True if `point` is instead a direction in which the domain is unbounded."""
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows that bind at `point`, numbered in the order in which they were added."""
    weights: Floats = field(default_factory=lambda: np.empty(0))
    """The positive multiples of `rows` that add up to the direction."""


class DomainLp:
    """The rows `normals @ x <= distances`, with normals as `Halfspaces` has them."""

    def __init__(self, areas: Ints, normals: Floats, distances: Floats) -> None:
        self._lp = WarmLP(**_OPTIONS)
        self._lp.add_rows(np.zeros(len(areas)), np.zeros(len(areas)))
        for zones in area_members(areas):
            self._lp.add_column(0.0, -np.inf, np.inf, zones, np.ones(len(zones)))
        self._first_column = len(np.unique(areas))
        self._unit = 0.0
        """The MW that one unit of the LP stands for. It is zero until a row has a distance."""
        self.normals, self.distances = np.empty((0, len(areas))), np.empty(0)
        self.add(normals, distances)

    def add(self, normals: Floats, distances: Floats) -> None:
        if not self._unit and distances.any():
            self._unit = float(distances[distances > 0].min()) / _SOLUTION_SIZES[1]
        zeros = np.zeros(len(normals))
        self._lp.add_columns(self._costs(distances), zeros, zeros + np.inf, normals.T)
        self.normals = np.vstack([self.normals, normals])
        self.distances = np.concatenate([self.distances, distances])

    def set_active(self, row: int, active: bool) -> None:
        """Take a row out of the domain, or put it back. It keeps its number."""
        self._lp.set_bounds([self._first_column + row], [0.0], [np.inf if active else 0.0])

    def maximise(self, direction: Floats) -> Extreme:
        """Maximise `direction @ x`. The direction sums to zero by area, and is about 1 long."""
        for zone, value in enumerate((_DIRECTION_SCALE * direction).tolist()):
            self._lp.set_row_bounds(zone, value, value)
        extreme = self._solve(direction)
        if np.isinf(extreme.value) and not extreme.is_ray:
            self._lp.clear_basis()  # A cold start often gets past a badly conditioned basis.
            return self._solve(direction)
        return extreme

    def _solve(self, direction: Floats) -> Extreme:
        least, preferred, greatest = _SOLUTION_SIZES
        for _ in range(_MAX_RESCALINGS + 1):
            if (status := self._lp.solve()) is Status.INFEASIBLE:
                return Extreme(point=self._ray(direction), is_ray=True)
            columns, duals = self._lp.solution()
            point = np.nan_to_num(duals) * self._unit
            size = float(np.abs(point).max())
            if size == 0 or least * self._unit <= size <= greatest * self._unit:
                break
            # HiGHS's tolerances are absolute, so the unit follows the size of the solution.
            self._set_unit(size / preferred)
        if status is not Status.OPTIMAL:
            return Extreme(point=point)
        weights = columns[self._first_column :] / _DIRECTION_SCALE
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
        if (ray := self._lp.dual_ray()) is None:
            return direction  # HiGHS has no ray for a domain without rows, in which this is one.
        return ray if ray @ direction > 0 else -ray

    def _costs(self, distances: Floats) -> Floats:
        return np.minimum(distances / (self._unit or 1.0), _MAX_COST)

    def _set_unit(self, unit: float) -> None:
        self._unit = unit
        columns = self._first_column + np.arange(len(self.distances))
        self._lp.set_costs(columns, self._costs(self.distances))


def net_position_limits(ptdf: Floats, ram: Floats, areas: Ints) -> Floats:
    """Return the exports in MW, by zone and (least, greatest). They may be infinite."""
    halfspaces = Halfspaces.of(ptdf, ram, areas)
    lp = DomainLp(areas, halfspaces.normals, halfspaces.distances)
    return limits_from(lambda direction: lp.maximise(direction).value, areas)


def limits_from(greatest: Callable[[Floats], float], areas: Ints) -> Floats:
    """Return the net position limits, given a function for the greatest `direction @ x`."""
    axes = centred(np.eye(len(areas)), areas)
    limits: Floats = np.array([[-greatest(-axis), greatest(axis)] for axis in axes])
    return limits + 0.0  # It turns -0.0 into 0.0.
