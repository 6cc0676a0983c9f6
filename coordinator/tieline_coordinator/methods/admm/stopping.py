"""Decide when an ADMM run may stop: with an answer, or with proof that there is none."""

from dataclasses import replace

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.methods.admm.consensus import Consensus, Iterate
from tieline_coordinator.methods.admm.infeasibility import InfeasibilityProbe
from tieline_coordinator.methods.agreement import AboveCutoff, Accuracy, Agreement
from tieline_coordinator.methods.grid_tolerances import MIN_SURPLUS_SHARE, Tolerances
from tieline_protocol.arrays import Floats
from tieline_protocol.messages.admm import Bound

NEWTON_ADVICE = (
    "The method newton needs no tuning and converges on large grids. It discloses other things: "
    "each zone sends the sensitivity of its border prices to its border flows."
)
_RETRY_ERROR, _RETRY_ROUNDS = 0.3, 25
"""After bounds that fell short, which cost a round, they are asked for again once the residuals
have fallen to this share, or after this many rounds."""


class Stopping:
    """Small residuals prove nothing while the iterate drifts, so the zones must also bound the
    optimum from below. With multipliers y that cancel on every agreement, and proposals v:

        sum over zones of min(cost + y . v)  <=  optimum  ~  cost(v) + y . v

    A run has converged when the left side, and the last term, are both small against the cost.
    """

    def __init__(
        self,
        consensus: Consensus,
        weights: Floats,
        tolerances: Tolerances,
        cutoff: float | None = None,
    ) -> None:
        """Set up the test. A `cutoff` marks a solve within a search, where costs take a round."""
        self._consensus, self._weights, self._zones = consensus, weights, consensus.zones
        self._rounds, self._tolerances, self._cutoff = consensus.zones.rounds, tolerances, cutoff
        self._checks = 0
        self._bound_at_zero: float | None = None
        self._retry_error, self._retry_round = np.inf, 0
        self._probe = InfeasibilityProbe(consensus, weights, tolerances.primal)

    def check(self, iterate: Iterate, rho: float) -> Agreement | None:
        """Return the answer if the run has converged. Raise `Stop` if it never will."""
        primal, dual, allowed = _largest(iterate.primal), _largest(iterate.dual), self._tolerances
        self._rounds.record(primal_residual=primal, dual_residual=dual, rho=rho)
        if not max(primal, dual, _largest(iterate.multipliers)) < 1e30:
            raise Stop("stalled", f"The iteration diverged. {self._rounds.budget.advice}")
        if primal >= allowed.primal:
            if not self._zones.model.kkt:
                self._check_cutoff(iterate)  # First: a probe replaces the zones' schedules.
                self._probe.watch(iterate, rho)
            return None
        if allowed.gap is None:
            cost = self._zones.total_cost()
            return self._agreement(iterate, cost, -np.inf, Accuracy(cost=0.0, mw=allowed.mismatch))

        mismatch = iterate.proposals - iterate.agreed
        summed = np.abs(self._consensus.split(mismatch)[1]).sum(axis=1).max()
        max_dual = max(allowed.dual, allowed.dual_share * _largest(iterate.multipliers))
        error = max(primal / allowed.primal, dual / max_dual, summed / allowed.mismatch)
        if error >= 1 or (error > self._retry_error and self._rounds.count < self._retry_round):
            return None
        if self._cutoff is not None:
            self._rounds.begin_round()
        answer = self._certified(iterate, allowed.gap)
        if answer is None:
            if self._cutoff is None:
                self._rounds.begin_round()  # The bounds were not the final collection after all.
            self._retry_error = _RETRY_ERROR * error
            self._retry_round = self._rounds.count + _RETRY_ROUNDS
        return answer

    def _certified(self, iterate: Iterate, gap: float) -> Agreement | None:
        unsettled = float(self._weights @ (iterate.multipliers * iterate.proposals))
        if not self._zones.model.kkt:
            total = self._bounds(iterate)
            cost, bound = total.cost, total.bound
            size = max(min(abs(cost), total.surplus), MIN_SURPLUS_SHARE * abs(cost))
            if cost - bound > max(gap * size, self._zones.scale.noise):
                bound = max(bound, self._bound_if_power_is_free(iterate, cost))
            distance = cost - bound
        else:  # There is no bound, but the cost should at least have come to rest.
            cost, bound = self._zones.total_cost(), -np.inf
            distance, size = self._norm(iterate.dual) * self._norm(iterate.agreed), abs(cost)
        allowed = max(gap * size, self._zones.scale.noise)
        if self._cutoff is not None and bound >= self._cutoff:
            raise AboveCutoff(bound)
        if max(distance, abs(unsettled)) > allowed:
            return None
        accuracy = Accuracy(cost=2 * allowed, mw=self._tolerances.mismatch)
        return self._agreement(iterate, cost, bound, accuracy)

    def _bound_if_power_is_free(self, iterate: Iterate, cost: float) -> float:
        """Return the bound at multipliers of zero, where those are likely to be optimal.

        When free power covers the load, the cost may be zero and so leave no room for error. The
        multipliers only ever come near zero, so the bound that they give would always fall short.
        """
        no_price = _largest(iterate.multipliers) < self._tolerances.dual
        if self._bound_at_zero is None and (no_price or abs(cost) <= self._zones.scale.noise):
            self._rounds.begin_round()
            at_zero = replace(iterate, multipliers=np.zeros_like(iterate.multipliers))
            self._bound_at_zero = self._bounds(at_zero).bound
        return -np.inf if self._bound_at_zero is None else self._bound_at_zero

    def _bounds(self, iterate: Iterate) -> Bound:
        multipliers = iterate.multipliers - self._consensus.project(iterate.multipliers)
        limit_mw = 2 * max(self._zones.scale.volume, _largest(iterate.agreed))
        return self._consensus.bounds(self._weights * multipliers, limit_mw)

    def _agreement(
        self, iterate: Iterate, cost: float, bound: float, accuracy: Accuracy
    ) -> Agreement:
        shared = self._consensus.shared(iterate.agreed)
        return self._zones.agreement(*shared, cost=cost, bound=bound, accuracy=accuracy)

    def _check_cutoff(self, iterate: Iterate) -> None:
        self._checks += 1
        if self._cutoff is None or self._cutoff == np.inf or self._checks % 10:
            return
        self._rounds.begin_round()
        if (bound := self._bounds(iterate).bound) >= self._cutoff:
            raise AboveCutoff(bound)

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(self._weights @ values**2))


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
