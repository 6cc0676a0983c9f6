"""Prove that the zones cannot agree, when an ADMM run stops making progress.

Each zone is asked, costs aside, for the point nearest to an agreed one that it can reach. With n
the offset to those points, no feasible agreement lies within |n|^2 / |projection of n|. Projecting
back and forth drives that distance up, unless n itself shrinks to nothing.
"""

from collections import deque

import numpy as np

from tieline_coordinator.methods.admm.consensus import Consensus, Iterate
from tieline_protocol.arrays import Floats

_MAX_ROUNDS = 30
"""Cap on the rounds of one probe. The pause before the next probe doubles."""
_STEADY = 30.0
"""The zones stand still, but apart, when their distance is this many times a round's move."""
_STAGNANT_ROUNDS = 40
"""The number of rounds without the distance halving after which a probe is due."""
_FAR = 100.0
"""A multiple of the total load, beyond which no feasible agreement lies."""
_MEMORY = 20
"""The number of earlier steps that enter the fit."""
_FIRST_RADIUS = 10.0
"""The trust region's first radius, in multiples of the plain step."""
_RIDGE = 1e-10
"""Ridge term, relative to the history's squared size, as parallel steps make the fit singular."""


class InfeasibilityProbe:
    def __init__(self, consensus: Consensus, weights: Floats, tolerance_mw: float) -> None:
        self._consensus, self._weights, self._tolerance_mw = consensus, weights, tolerance_mw
        self._rounds = consensus.zones.rounds
        self._due, self._pause = self._rounds.count + 5, 5
        self._distance, self._point = np.inf, np.empty(0)
        """The least distance between the zones so far, and the agreed point that it was from."""
        self._halved, self._halved_in = np.inf, self._rounds.count

    def watch(self, iterate: Iterate, rho: float) -> None:
        """Follow the iteration, probe when it stagnates, and raise `Infeasible` once proved."""
        distance, count = self._norm(iterate.proposals - iterate.agreed), self._rounds.count
        if distance < self._distance:
            self._distance, self._point = distance, iterate.agreed
        if distance < self._halved / 2:
            self._halved, self._halved_in = distance, count
        steady = self._norm(iterate.primal) > _STEADY * self._norm(iterate.dual) / rho
        stuck = steady or count > self._halved_in + _STAGNANT_ROUNDS
        if stuck and count >= self._due and self._distance > self._tolerance_mw / 2:
            self._probe()
            self._pause *= 2
            self._due = self._rounds.count + self._pause

    def _probe(self) -> None:
        consensus, root = self._consensus, np.sqrt(self._weights)
        point, first, anderson = self._point, self._distance, Anderson()
        far_mw = _FAR * max(consensus.zones.scale.volume, self._norm(point))
        for _ in range(_MAX_ROUNDS):
            offset = consensus.propose(0 * point, point, self._weights, ignore_costs=True) - point
            step, distance = consensus.project(offset), self._norm(offset)
            if distance < self._distance:
                self._distance, self._point = distance, point
            if np.abs(offset).max() < self._tolerance_mw / 2 or distance < first / 2:
                return
            if distance**2 > far_mw * self._norm(step):
                shares = offset / np.abs(offset).max()
                by_zone = {zone: shares[at] for zone, at in consensus.positions.items()}
                raise consensus.zones.conflict(by_zone)
            point = anderson.advance(root * point, root * step) / root

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(self._weights @ values**2))


class Anderson:
    """Anderson acceleration of `point += step(point)`, where plain steps never grow in size.

    A zone's response is piecewise linear, so an extrapolation can leave the piece that it was
    fitted on. One that makes the step grow is taken back, and the next may not go as far.
    """

    def __init__(self) -> None:
        self._points: deque[Floats] = deque(maxlen=_MEMORY + 1)
        self._steps: deque[Floats] = deque(maxlen=_MEMORY + 1)
        self._radius = _FIRST_RADIUS
        self._extrapolation = 0.0
        """The length of the latest extrapolation, in multiples of the plain step."""

    def advance(self, point: Floats, step: Floats) -> Floats:
        """Return the next point to try, given the plain step at this one."""
        if self._extrapolation > 0 and np.linalg.norm(step) > np.linalg.norm(self._steps[-1]):
            point, step = self._points[-1], self._steps[-1]
            self._radius = max(1.0, self._extrapolation / 4)
            self._points.clear()
            self._steps.clear()
        elif self._extrapolation >= self._radius:
            self._radius *= 2
        self._points.append(point)
        self._steps.append(step)
        self._extrapolation = 0.0
        size = float(np.linalg.norm(step))
        if len(self._points) < 2 or size == 0:
            return point + step
        moves, changes = np.diff(self._points, axis=0), np.diff(self._steps, axis=0)
        damping = _RIDGE * (np.sum(moves**2) + np.sum(changes**2)) + np.finfo(float).tiny
        mix = np.linalg.solve(changes @ changes.T + damping * np.eye(len(moves)), changes @ step)
        leap = -mix @ (moves + changes)
        extrapolation = float(np.linalg.norm(leap)) / size
        if not 0 < extrapolation < np.inf:
            return point + step
        self._extrapolation = min(extrapolation, self._radius)
        return np.asarray(point + step + leap * (self._extrapolation / extrapolation))
