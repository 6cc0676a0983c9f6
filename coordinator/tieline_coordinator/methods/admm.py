"""Consensus ADMM in Ward coordinates, accelerated, with a penalty that tunes itself.

The state is one vector, agreed values + multipliers / rho, on which ADMM is a fixed-point
iteration (Douglas-Rachford) that Anderson's method can extrapolate.
"""

from dataclasses import replace

import numpy as np

from tieline_coordinator.anderson import Anderson
from tieline_coordinator.consensus import Consensus
from tieline_coordinator.outcome import Agreement, Stop
from tieline_coordinator.rounds import Rounds
from tieline_coordinator.settings import Settings
from tieline_coordinator.stopping import NEWTON_ADVICE, Iterate, Stopping
from tieline_coordinator.zones import Zones
from tieline_protocol.border import Border
from tieline_protocol.messages.zones import Model

_TOLERANCE = 0.01
_NODE_TOLERANCE = 0.002
_MAX_ROUNDS = 2000
_FIRST_RHO = 0.01
_RHO_RANGE = (1e-7, 1e4)
_REBALANCE_EVERY = 10
_IMBALANCE = 5.0
_PATIENCE = 400
"""Rounds without a new low in the residuals after which a run has stalled."""


class Admm:
    def __init__(self, rounds: Rounds, border: Border, model: Model, settings: Settings) -> None:
        rounds.limit = settings.max_rounds or _MAX_ROUNDS
        rounds.advice = f"Allow more rounds, or change the method. {NEWTON_ADVICE}"
        self.zones = Zones(rounds, border, model, "ward" if settings.coupling == "full" else "flow")
        tolerance = settings.tolerance or (_NODE_TOLERANCE if model == "sequential" else _TOLERANCE)
        self._settings = replace(settings, tolerance=tolerance)
        self.crumb, self.least_gap = 5 * tolerance, 1e-4 * tolerance / _TOLERANCE
        self._consensus = consensus = Consensus(self.zones)
        self._weights = consensus.weights(self.zones.scenario_weights(settings))
        rho = settings.rho or _FIRST_RHO
        self._start = rho, -settings.initial_multiplier * consensus.real_time_exports() / rho

    def solve(self, cutoff: float | None = None) -> Agreement:
        """A later solve starts where the last one that converged has ended."""
        consensus, weights, settings = self._consensus, self._weights, self._settings
        (rho, state), scale = self._start, np.sqrt(weights)
        stopping = Stopping(consensus, weights, settings, _TOLERANCE, cutoff)
        anderson, age = Anderson(), 0
        best, since_best = np.inf, 0
        while since_best < _PATIENCE:
            targets = consensus.project(state)
            multipliers = rho * (state - targets)
            proposals = consensus.propose(weights * multipliers, targets, rho * weights)
            agreed = consensus.project(proposals)
            primal, dual = proposals - agreed, rho * (agreed - targets)
            iterate = Iterate(proposals, agreed, multipliers + rho * primal, primal, dual)
            if answer := stopping.check(iterate, rho):
                self._start = rho, state
                return answer

            error = float(np.linalg.norm(scale * primal) + np.linalg.norm(scale * dual))
            best, since_best = (error, 0) if error < 0.999 * best else (best, since_best + 1)
            step, age = scale * (proposals - targets), age + 1
            due = settings.rho_rule != "fixed" and age >= _REBALANCE_EVERY
            if due and not anderson.rejects(step):
                age, balanced = 0, self._balanced(rho, iterate)
                if balanced != rho:
                    rho, anderson = balanced, Anderson()
                    state = agreed + iterate.multipliers / rho
                    continue
            state = anderson.advance(scale * state, step) / scale
        raise Stop("stalled", f"No progress in the last {_PATIENCE} rounds. {NEWTON_ADVICE}")

    def _balanced(self, rho: float, iterate: Iterate) -> float:
        """A penalty that evens out the two residuals, each relative to its variable."""
        primal, dual, values, multipliers = (
            np.sqrt(self._weights @ vector**2) + 1e-12
            for vector in (iterate.primal, iterate.dual, iterate.agreed, iterate.multipliers)
        )
        ratio = (primal / values) / (dual / multipliers)
        if 1 / _IMBALANCE <= ratio <= _IMBALANCE:
            return rho
        factor = np.clip(np.sqrt(ratio), 1 / _IMBALANCE, _IMBALANCE)
        return float(np.clip(rho * factor, *_RHO_RANGE))
