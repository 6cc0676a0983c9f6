"""When an ADMM run may stop: with an answer, or with proof that there is none."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_coordinator.anderson import Anderson
from tieline_coordinator.consensus import Consensus
from tieline_coordinator.outcome import AboveCutoff, Agreement, Infeasible, Stop
from tieline_coordinator.settings import Settings
from tieline_protocol.arrays import Floats

NEWTON_ADVICE = (
    "The method newton needs no tuning and converges on large grids, but it discloses more: "
    "each zone sends the sensitivity of its border prices to its border flows."
)
_MOST_PROBES = 30
_RELATIVE_GAP = 5e-5
_SUMMED_MISMATCH_MW = 0.2
"""Each MW of mismatch is counted as an export and as a Ward injection, so lines see half."""


@dataclass(frozen=True, eq=False)
class Iterate:
    proposals: Floats
    agreed: Floats
    """The proposals' projection."""
    multipliers: Floats
    primal: Floats
    """(3.11), in MW."""
    dual: Floats
    """(3.12), in currency per MWh."""


class Stopping:
    """Small residuals do not bound the error by themselves, so the cost gap must be small too."""

    def __init__(
        self,
        consensus: Consensus,
        weights: Floats,
        settings: Settings,
        default_tolerance: float,
        cutoff: float | None = None,
    ) -> None:
        """A `cutoff` marks a solve within a search, where asking for costs is a round."""
        self._cutoff = cutoff
        self._consensus, self._weights, self._rounds = consensus, weights, consensus.zones.rounds
        self._tolerance = settings.tolerance or default_tolerance
        self._looseness = self._tolerance / default_tolerance
        self._primal_only = settings.stop == "primal"
        self._checks = 0
        self._next_probe, self._probe_pause = self._rounds.count + 5, 5.0

    def check(self, iterate: Iterate, rho: float) -> Agreement | None:
        """The answer if the run has converged. Raises `Stop` if it never will."""
        primal, dual = _largest(iterate.primal), _largest(iterate.dual)
        self._rounds.record(primal_residual=primal, dual_residual=dual, rho=rho)
        if not max(primal, dual, _largest(iterate.multipliers)) < 1e30:
            raise Stop("stalled", f"The iteration diverged. {self._rounds.advice}")
        if primal >= self._tolerance:
            if self._consensus.zones.convex:
                self._look_past_cutoff(iterate)  # First: a probe replaces the zones' schedules.
                self._look_for_infeasibility(iterate, rho)
            return None
        if self._primal_only:
            cost = self._consensus.zones.total_cost()
            return self._consensus.agreement(cost, -np.inf, iterate.agreed)
        mismatch = iterate.proposals - iterate.agreed
        summed = np.abs(self._consensus.split(mismatch)[1]).sum(axis=1).max()
        if dual >= self._tolerance or summed > _SUMMED_MISMATCH_MW * self._looseness:
            return None
        if self._cutoff is not None:
            self._rounds.begin_round()
        cost = self._consensus.zones.total_cost()
        gap = abs(float(self._weights @ (iterate.multipliers * mismatch)))
        gap += self._norm(iterate.dual) * self._norm(iterate.agreed)
        if gap <= _RELATIVE_GAP * self._looseness * max(abs(cost), 1.0):
            return self._consensus.agreement(cost, cost - gap, iterate.agreed)
        if self._cutoff is None:
            self._rounds.begin_round()  # The costs were not the final collection after all.
        return None

    def _look_past_cutoff(self, iterate: Iterate) -> None:
        """The proposals minimise the Lagrangian at multipliers that are off by the dual residual,
        which bounds the cost of every agreement within reach."""
        self._checks += 1
        if self._cutoff in (None, np.inf) or self._checks % 10:
            return
        self._rounds.begin_round()
        mismatch = iterate.proposals - iterate.agreed
        bound = self._consensus.zones.total_cost() + float(
            self._weights @ (iterate.multipliers * mismatch)
        )
        bound -= self._norm(iterate.dual) * (2 * self._norm(iterate.agreed) + 1000)
        if self._cutoff is not None and bound >= self._cutoff:
            raise AboveCutoff(bound)

    def _look_for_infeasibility(self, iterate: Iterate, rho: float) -> None:
        """Ask the zones, costs aside, for the point nearest to the agreed one that they can reach.

        With n the way there, no feasible agreement lies within |n|^2 / |projection of n|.
        Projecting back and forth drives that distance up, unless n itself shrinks.
        """
        consensus, point, scale = self._consensus, iterate.agreed, np.sqrt(self._weights)
        far_mw = max(1e5, 100 * self._norm(point))
        stuck = self._norm(iterate.primal) > 30 * self._norm(iterate.dual) / rho
        if not stuck or self._rounds.count < self._next_probe:
            return
        anderson, first = Anderson(), self._norm(iterate.primal)
        for _ in range(_MOST_PROBES):
            self._rounds.begin_round()
            requests = {
                zone: replace(
                    consensus.request(zone, 0 * point, point, self._weights), ignore_costs=True
                )
                for zone in consensus.zones.names
            }
            way = consensus.collect(requests, np.empty(consensus.size)) - point
            step = consensus.project(way)
            if _largest(way) < self._tolerance / 2 or self._norm(way) < first / 2:
                break
            if self._norm(way) ** 2 > far_mw * self._norm(step):
                by_zone = {
                    zone: way[own] / _largest(way) for zone, own in consensus.positions.items()
                }
                raise Infeasible(consensus.zones.describe_conflict(by_zone))
            point = anderson.advance(scale * point, scale * step) / scale
        self._probe_pause *= 2
        self._next_probe = self._rounds.count + int(self._probe_pause)

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(self._weights @ values**2))


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
