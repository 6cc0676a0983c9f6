"""Clarkson's algorithm (1994): LPs over a few working rows decide the fate of all the others.

The LP's answer either proves a candidate redundant or lies outside the domain. Then the first row
on the way to it from the origin joins the working rows, so that few but facets ever do.
"""

import numpy as np

from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.domain.box import Box
from tieline_protocol.domain.halfspaces import (
    ANGLE_TOLERANCE,
    DISTANCE_TOLERANCE,
    Halfspaces,
    allowance,
    centred,
)
from tieline_protocol.domain.support import Extreme, Support

_NEIGHBOURS = 1000
"""The most candidates tried against one LP's basis. That takes about as long as the LP."""


class Sieve:
    """Sorts `halfspaces` into working rows and redundant ones. The first `known` start as working.

    The working rows and the candidates together always describe the whole domain.
    """

    def __init__(self, halfspaces: Halfspaces, areas: Ints, known: int = 0) -> None:
        self._areas = areas
        self._support = Support(areas)
        self._support_rows: list[int] = []
        self._candidates = halfspaces
        self._undecided = np.ones(len(halfspaces), bool)
        for candidate in range(known):
            self._admit(candidate)

    def limits(self) -> Floats:
        """The least and the greatest net position of each zone."""
        limits = np.zeros((len(self._areas), 2))
        for zone, axis in enumerate(centred(np.eye(len(self._areas)), self._areas)):
            for side, sign in enumerate((-1.0, 1.0) if axis.any() else ()):
                while self._cut_off(extreme := self._support.extreme(sign * axis)):
                    pass
                farthest = sign * extreme.point[zone] if extreme.bounded else np.inf
                limits[zone, side] = sign * max(farthest, 0.0) + 0.0
        return limits

    def sift(self, box: Box) -> Ints:
        """Decide every candidate, and return the working rows. `box` must hold the domain."""
        self._undecided &= may_bind(self._candidates, box)
        while self._undecided.any():
            if 4 * np.count_nonzero(self._undecided) < 3 * len(self._undecided):
                self._candidates = self._candidates.take(self._undecided)
                self._undecided = self._undecided[self._undecided]
            self._decide(int(np.argmax(self._undecided)), box)
        return np.sort(np.array(self._support_rows, np.int64))

    def _decide(self, candidate: int, box: Box) -> None:
        normal = self._candidates.normals[candidate]
        while self._undecided[candidate]:
            extreme = self._support.extreme(normal)
            if _within(extreme, normal, self._candidates.distances[candidate]):
                self._undecided[candidate] = False
                self._discard_neighbours(normal, extreme.point, box)
            elif not self._cut_off(extreme):
                self._admit(candidate)

    def _cut_off(self, extreme: Extreme) -> bool:
        """Admit the first candidate on the way from the origin to `extreme`, if there is one."""
        normals, distances = self._candidates.normals, self._candidates.distances
        flows = normals @ extreme.point
        reach = distances if extreme.bounded else np.zeros(len(distances))
        passed = np.flatnonzero(self._undecided & (flows > reach + allowance(reach, extreme.point)))
        if not len(passed):
            return False
        flows, distances = flows[passed], distances[passed]
        steps = distances / flows
        # Rows through the origin are all met at once. The steepest is the likeliest facet.
        first = np.argmin(steps) if steps.all() else np.argmax(np.where(steps == 0, flows, 0.0))
        tied = passed[steps <= steps[first] * (1 + DISTANCE_TOLERANCE / 2)]
        equal = np.abs(normals[tied] - normals[passed[first]]).max(axis=1) <= ANGLE_TOLERANCE
        self._admit(int(tied[np.argmax(equal)]))
        return True

    def _admit(self, candidate: int) -> None:
        rows = self._candidates
        self._support.add(rows.normals[candidate], float(rows.distances[candidate]))
        self._support_rows.append(int(rows.rows[candidate]))
        self._undecided[candidate] = False

    def _discard_neighbours(self, normal: Floats, point: Floats, box: Box) -> None:
        """Use the proof that one row is redundant on those that point the same way.

        For any weights >= 0, a row is that mix of the binding rows plus a remainder. The mix is
        at most the same mix of their distances, and the box bounds the remainder.
        """
        binding, rows = self._support.binding(), self._candidates
        near = np.flatnonzero(self._undecided)
        if len(near) > _NEIGHBOURS:
            cosines = (rows.normals @ normal)[near]
            near = near[np.argpartition(-cosines, _NEIGHBOURS)[:_NEIGHBOURS]]
        basis, normals = self._support.normals[binding], rows.normals[near]
        weights = np.maximum(normals @ np.linalg.pinv(basis, rcond=1e-13), 0.0)
        bounds = weights @ self._support.distances[binding]
        bounds += box.quick_bound(normals - weights @ basis)
        distances = rows.distances[near]
        self._undecided[near[bounds <= distances + allowance(distances, point)]] = False


def may_bind(halfspaces: Halfspaces, box: Box) -> Bools:
    """False for the rows that stay clear of `box`, and so of any domain in it."""
    # The box is only as exact as its LPs, and the rows that it came from touch it.
    clear = halfspaces.distances * (1 - 1e3 * DISTANCE_TOLERANCE)
    touching = box.quick_bound(halfspaces.normals) >= clear
    touching[touching] = box.bound(halfspaces.normals[touching]) >= clear[touching]
    return touching


def irredundant(halfspaces: Halfspaces, areas: Ints) -> Ints:
    """Try each row against all the others. The last goes first, so the first of equals stays."""
    support = Support(areas)
    for normal, distance in zip(halfspaces.normals, halfspaces.distances.tolist(), strict=True):
        support.add(normal, distance)
    needed = np.ones(len(halfspaces), bool)
    for row in reversed(range(len(halfspaces))):
        support.enforce(row, False)
        normal = halfspaces.normals[row]
        needed[row] = not _within(support.extreme(normal), normal, halfspaces.distances[row])
        support.enforce(row, bool(needed[row]))
    return halfspaces.rows[needed]


def _within(extreme: Extreme, normal: Floats, distance: Floats) -> bool:
    point = extreme.point
    return extreme.bounded and bool(normal @ point <= distance + allowance(distance, point))
