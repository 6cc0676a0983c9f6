"""Clarkson's algorithm (1994): tests against a few working rows decide the fate of all the others.

A test either proves a candidate redundant or finds a point outside the domain. Then the first row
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
from tieline_protocol.domain.implication import Implication, Witness

_NEIGHBOURS = 1000
"""The most candidates tried against one proof. That takes about as long as finding it."""

_REMOVAL_CAP = 1e3
"""A row stays if rows through the origin imply it only with more weight than this. What is left
would else close the domain by so small an angle that it is open within any solver's tolerance."""


class Sieve:
    """Sorts `halfspaces` into working rows and redundant ones. The `seeds` start as working.

    The working rows and the candidates together always describe the whole domain.
    """

    def __init__(self, halfspaces: Halfspaces, areas: Ints, seeds: Bools | None = None) -> None:
        self._areas = areas
        self._candidates = halfspaces
        self._undecided = np.ones(len(halfspaces), bool) if seeds is None else ~seeds
        working = halfspaces.take(~self._undecided)
        self._working = Implication(areas, working.normals, working.distances)
        self._working_rows: list[int] = working.rows.tolist()

    def working_rows(self) -> Ints:
        return np.sort(np.array(self._working_rows, np.int64))

    def limits(self, cap: float) -> Floats:
        """The least and the greatest net position of each zone. `cap` is `Implication`'s."""
        limits = np.zeros((len(self._areas), 2))
        for zone, axis in enumerate(centred(np.eye(len(self._areas)), self._areas)):
            if length := float(np.linalg.norm(axis)):
                limits[zone] = -self._extent(-axis / length, cap), self._extent(axis / length, cap)
                limits[zone] *= length
        return limits + 0.0  # It turns -0.0 into 0.0.

    def sift(self, box: Box) -> None:
        """Decide every candidate. `box` must hold the domain."""
        while self._undecided.any():
            # Copying the candidates pays only once a quarter of them have been decided.
            if 4 * np.count_nonzero(self._undecided) < 3 * len(self._undecided):
                self._candidates = self._candidates.take(self._undecided)
                self._undecided = self._undecided[self._undecided]
            self._decide(int(np.argmax(self._undecided)), box)

    def _extent(self, normal: Floats, cap: float) -> float:
        """The greatest `normal @ x`: move a row out to each witness against it, until it has none.

        That is Newton's method on the residual, which ends in a few steps.
        """
        extent = 0.0
        while witness := self._working.witness(normal, extent, cap):
            if self._cut_off(witness):
                continue
            if not witness.bounded:
                return np.inf
            if (farther := float(normal @ witness.point)) <= extent:
                break
            extent = farther
        return extent

    def _decide(self, candidate: int, box: Box) -> None:
        normal = self._candidates.normals[candidate]
        distance = float(self._candidates.distances[candidate])
        while self._undecided[candidate]:
            witness = self._working.witness(
                normal, distance * (1 + DISTANCE_TOLERANCE), _REMOVAL_CAP
            )
            if witness is None:
                self._undecided[candidate] = False
                self._discard_neighbours(normal, self._working.binding(normal, distance), box)
            elif not self._cut_off(witness):
                self._admit(candidate)

    def _cut_off(self, witness: Witness) -> bool:
        """Admit the first candidate on the way from the origin to `witness`, if there is one."""
        normals, distances = self._candidates.normals, self._candidates.distances
        flows = normals @ witness.point
        room = distances if witness.bounded else np.zeros(len(distances))
        passed = np.flatnonzero(self._undecided & (flows > room + allowance(room, witness.point)))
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
        self._working.add(rows.normals[candidate], float(rows.distances[candidate]))
        self._working_rows.append(int(rows.rows[candidate]))
        self._undecided[candidate] = False

    def _discard_neighbours(self, normal: Floats, binding: Ints, box: Box) -> None:
        """Use the proof that one row is redundant on those that point the same way.

        For any weights >= 0, a row is that mix of the binding rows plus a remainder. The mix is
        at most the same mix of their distances, and the box bounds the remainder.
        """
        rows = self._candidates
        near = np.flatnonzero(self._undecided)
        if len(near) > _NEIGHBOURS:
            cosines = (rows.normals @ normal)[near]
            near = near[np.argpartition(-cosines, _NEIGHBOURS)[:_NEIGHBOURS]]
        normals, distances = rows.normals[near], rows.distances[near]
        basis, margins = self._working.normals[binding], self._working.distances[binding]
        weights = np.maximum(normals @ np.linalg.pinv(basis, rcond=DISTANCE_TOLERANCE), 0.0)
        bounds = weights @ margins + box.quick_bound(normals - weights @ basis)
        self._undecided[near[bounds <= distances * (1 + DISTANCE_TOLERANCE)]] = False


def may_bind(halfspaces: Halfspaces, box: Box) -> Bools:
    """False for the rows that stay clear of `box`, and so of any domain in it."""
    # The box is exact only within rounding, and the rows that it came from touch it.
    clear = halfspaces.distances * (1 - 1e3 * DISTANCE_TOLERANCE)
    touching = box.quick_bound(halfspaces.normals) >= clear
    touching[touching] = box.bound(halfspaces.normals[touching]) >= clear[touching]
    return touching


def irredundant(halfspaces: Halfspaces, areas: Ints) -> Ints:
    """Try each row against all the others. The last goes first, so the first of equals stays."""
    others = Implication(areas, halfspaces.normals, halfspaces.distances)
    needed = np.zeros(len(halfspaces), bool)
    for row in reversed(range(len(halfspaces))):
        normal, distance = halfspaces.normals[row], float(halfspaces.distances[row])
        others.remove(row)
        if others.witness(normal, distance * (1 + DISTANCE_TOLERANCE), _REMOVAL_CAP):
            others.add(normal, distance)
            needed[row] = True
    return halfspaces.rows[needed]
