"""Clarkson's algorithm (1994): LPs over a few working rows find which other rows are redundant.

An LP either proves a candidate redundant or finds a point outside the domain. Then the first row
on the way to it from the origin joins the working rows, so nearly all of those are facets. A row is
dropped only on a proof, so it stays if HiGHS fails.
"""

import numpy as np

from tieline_numerics.domain.domain_lp import DomainLp, Extreme, limits_from
from tieline_numerics.domain.halfspaces import ANGLE_TOLERANCE, DISTANCE_TOLERANCE, Box, Halfspaces
from tieline_protocol.arrays import Bools, Floats, Ints

_MAX_NEIGHBOURS = 300
"""Cap on the candidates tried against one proof, which then take about as long as its LP."""
_CANDIDATES_PER_ZONE = 30
"""Candidates for each zone above which a new box saves more LPs than it takes."""
_MAX_ORIGIN_WEIGHT = 1e3
"""A row stays if rows through the origin imply it only with more weight than this. Without it, they
would close the domain by so small an angle that it is open within any solver's tolerance."""


class Sieve:
    """One batch of candidate rows, of which those that `lp` does not imply are added to it."""

    def __init__(self, lp: DomainLp, candidates: Halfspaces, areas: Ints, box: Box) -> None:
        self._lp, self._areas = lp, areas
        self.box = box
        """A box that holds the domain. `sift` may shrink it."""
        self._candidates = candidates.take(_may_bind(candidates, box))
        self._undecided = np.ones(len(self._candidates), bool)
        self._admitted: list[int] = []

    def sift(self) -> Ints:
        """Return the `rows` of the candidates that have become working rows, in ascending order."""
        if len(self._candidates) > _CANDIDATES_PER_ZONE * len(self._areas):
            self.box = Box(limits_from(self._greatest, self._areas), self._areas)
            self._undecided &= _may_bind(self._candidates, self.box)
        while self._undecided.any():
            # Copying the candidates pays only once a quarter of them have been decided.
            if 4 * np.count_nonzero(self._undecided) < 3 * len(self._undecided):
                self._candidates = self._candidates.take(self._undecided)
                self._undecided = self._undecided[self._undecided]
            self._decide(int(np.argmax(self._undecided)))
        return np.sort(np.array(self._admitted, np.int64))

    def _greatest(self, direction: Floats) -> float:
        """Return the greatest `direction @ x` within the working rows and the candidates."""
        while self._cut_off(extreme := self._lp.maximise(direction)):
            pass
        return extreme.value

    def _decide(self, candidate: int) -> None:
        normal = self._candidates.normals[candidate]
        distance = float(self._candidates.distances[candidate])
        while self._undecided[candidate]:
            extreme = self._lp.maximise(normal)
            if _is_implied(self._lp, extreme, distance):
                self._undecided[candidate] = False
                self._discard_neighbours(normal, extreme)
            elif not self._cut_off(extreme):
                self._admit(candidate)

    def _cut_off(self, extreme: Extreme) -> bool:
        """Admit the first candidate on the way from the origin to `extreme`, if there is one."""
        normals, distances = self._candidates.normals, self._candidates.distances
        flows = normals @ extreme.point
        allowed = _with_allowance(0 * distances if extreme.is_ray else distances, extreme.point)
        passed = np.flatnonzero(self._undecided & (flows > allowed))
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
        self._lp.add(rows.normals[[candidate]], rows.distances[[candidate]])
        self._admitted.append(int(rows.rows[candidate]))
        self._undecided[candidate] = False

    def _discard_neighbours(self, normal: Floats, proof: Extreme) -> None:
        """Use the proof that one row is redundant on those that point the same way.

        For any weights >= 0, a row is that mix of the binding rows plus a remainder. The mix is
        at most the same mix of their distances, and the box bounds the remainder.
        """
        rows = self._candidates
        near = np.flatnonzero(self._undecided)
        if not len(near):
            return
        if len(near) > _MAX_NEIGHBOURS:
            cosines = (rows.normals @ normal)[near]
            near = near[np.argpartition(-cosines, _MAX_NEIGHBOURS)[:_MAX_NEIGHBOURS]]
        normals, distances = rows.normals[near], rows.distances[near]
        basis, margins = self._lp.normals[proof.rows], self._lp.distances[proof.rows]
        weights = np.maximum(normals @ np.linalg.pinv(basis, rcond=DISTANCE_TOLERANCE), 0.0)
        bounds = weights @ margins + self.box.quick_bound(normals - weights @ basis)
        self._undecided[near[bounds <= distances * (1 + DISTANCE_TOLERANCE)]] = False


def irredundant(halfspaces: Halfspaces, areas: Ints) -> Ints:
    """Try each row against all the others. The last goes first, so the first of equals stays."""
    others = DomainLp(areas, halfspaces.normals, halfspaces.distances)
    needed = np.ones(len(halfspaces), bool)
    for row in reversed(range(len(halfspaces))):
        others.set_active(row, False)
        extreme = others.maximise(halfspaces.normals[row])
        needed[row] = not _is_implied(others, extreme, float(halfspaces.distances[row]))
        others.set_active(row, bool(needed[row]))
    return halfspaces.rows[needed]


def _may_bind(halfspaces: Halfspaces, box: Box) -> Bools:
    """Return False for the rows that stay clear of `box`, and so of any domain in it."""
    # The box is exact only within rounding, and the rows that it came from touch it.
    clear = halfspaces.distances * (1 - 1e3 * DISTANCE_TOLERANCE)
    touching = box.quick_bound(halfspaces.normals) >= clear
    if touching.any():
        touching[touching] = box.bound(halfspaces.normals[touching]) >= clear[touching]
    return touching


def _is_implied(lp: DomainLp, extreme: Extreme, distance: float) -> bool:
    """Tell if the LP's rows imply a row at this distance, in whose direction `extreme` lies."""
    origin_weight = extreme.weights[lp.distances[extreme.rows] == 0].sum()
    within = extreme.value <= _with_allowance(np.array(distance), extreme.point)
    return bool(within and origin_weight <= _MAX_ORIGIN_WEIGHT)


def _with_allowance(distances: Floats, point: Floats) -> Floats:
    """Return how far, in MW, `point` may go towards rows at these distances and be within them."""
    return distances * (1 + DISTANCE_TOLERANCE) + ANGLE_TOLERANCE * float(np.linalg.norm(point))
