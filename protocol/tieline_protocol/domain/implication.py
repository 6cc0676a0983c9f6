"""Whether some rows imply another, by Farkas' lemma and non-negative least squares.

They imply `normal @ x <= distance` if weights >= 0 mix them into that normal and no more than that
distance. With a column for each row, and two of slack:

    [ normals.T               0   0 ]               [ normal   ]
    [ distances               1   0 ] @ weights  =  [ distance ]
    [ (distances == 0) / cap  0   1 ]               [ 1        ]

If no weights do, the least residual points from the origin to net positions that the rows allow and
the other forbids. An LP would tell the same, but the simplex method breaks down on the nearly
dependent rows that meet in the origin when margins are zero. Here no case is special.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.domain.halfspaces import ANGLE_TOLERANCE
from tieline_protocol.domain.least_squares import nearest_mix

_DISTANCE_PENALTY = 1e-3
"""Least squares with so little weight on the distance pick the same rows as an LP would."""


@dataclass(frozen=True)
class Witness:
    point: Floats
    """Net positions on the rows' boundary or, if not `bounded`, a ray that never meets it."""
    bounded: bool


class Implication:
    """Tests rows against those added so far, which are numbered in that order."""

    def __init__(self, areas: Ints, normals: Floats, distances: Floats) -> None:
        self._balanced: Floats = null_space((areas == np.unique(areas)[:, None]).astype(float))
        """Orthonormal coordinates for the net positions that sum to zero in each area."""
        self.normals, self.distances = normals, distances

    def add(self, normal: Floats, distance: float) -> None:
        self.normals = np.vstack([self.normals, normal])
        self.distances = np.append(self.distances, distance)

    def remove(self, row: int) -> None:
        self.normals = np.delete(self.normals, row, axis=0)
        self.distances = np.delete(self.distances, row)

    def binding(self, normal: Floats, distance: float) -> Ints:
        """A good guess at the rows that meet where `normal @ x` is greatest, if near `distance`."""
        if not len(self.distances):
            return np.empty(0, np.int64)
        columns = np.c_[self.normals, _DISTANCE_PENALTY * self.distances / (distance or np.inf)]
        columns /= np.hypot(1.0, columns[:, -1:])
        return nearest_mix(columns, np.r_[normal, 0.0])[0]

    def witness(self, normal: Floats, distance: float, cap: float) -> Witness | None:
        """Net positions that the rows allow beyond this one, or None if they imply it.

        `cap` limits the weight on the rows through the origin together. Without it, the rounding
        error between two opposite rows could be weighted up to prove anything.
        """
        count, through_origin = len(self.distances), self.distances == 0
        # In this unit of power, the answer does not depend on the domain's scale.
        unit = distance or self.distances[~through_origin].min(initial=np.inf)
        columns = np.zeros((count + 2, self._balanced.shape[1] + 2))
        columns[:count, :-2] = self.normals @ self._balanced
        columns[:count, -2] = self.distances / unit
        columns[:count, -1] = through_origin / cap
        columns[count:, -2:] = np.eye(2)
        columns[:count] /= np.hypot(1.0, columns[:count, -2:-1])
        target = np.r_[normal @ self._balanced, distance / unit, float(through_origin.any())]
        residual = nearest_mix(columns, target)[1]
        return self._along(self._balanced @ residual[:-2]) if residual.any() else None

    def _along(self, direction: Floats) -> Witness:
        direction = direction / (np.linalg.norm(direction) or 1.0)
        flows = self.normals @ direction
        ahead = (flows > ANGLE_TOLERANCE) & (self.distances > 0)
        if not ahead.any():
            return Witness(direction, bounded=False)
        return Witness(direction * (self.distances[ahead] / flows[ahead]).min(), bounded=True)
