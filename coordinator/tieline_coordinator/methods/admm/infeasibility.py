"""Prove that the zones cannot agree, when an ADMM run stops making progress.

Each zone is asked, costs aside, for the point nearest to an agreed one that it can reach. With n
the offset to those points, no feasible agreement lies within |n|^2 / |projection of n|. Projecting
back and forth drives that distance up, unless n itself shrinks to nothing.
"""

from dataclasses import replace

import numpy as np

from tieline_coordinator.methods.admm.anderson import Anderson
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
            offset = self._nearest(point) - point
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

    def _nearest(self, point: Floats) -> Floats:
        consensus = self._consensus
        self._rounds.begin_round()
        requests = {
            zone: replace(
                consensus.request(zone, 0 * point, point, self._weights), ignore_costs=True
            )
            for zone in consensus.zones.names
        }
        return consensus.collect(requests, np.empty(consensus.size))

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(self._weights @ values**2))
