"""Consensus ADMM in Ward coordinates, accelerated, with a penalty that tunes itself.

The state is one vector, agreed values + multipliers / rho, on which ADMM is a fixed-point
iteration that `SecantAcceleration` extrapolates.
"""

from collections.abc import Callable, Mapping

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Budget, Rounds, SolverFailed
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.admm.consensus import Consensus, Iterate
from tieline_coordinator.methods.admm.secants import Response, SecantAcceleration
from tieline_coordinator.methods.admm.stopping import NEWTON_ADVICE, Stopping
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.coupled_zones import Zones
from tieline_coordinator.methods.grid_tolerances import admm_tolerances
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.model import Model

_FIRST_RHO = 0.1
"""The starting rho, in the case's price over its power: ten typical loads double the price."""
_RHO_RANGE = 1e6
"""The factor by which rho may move from its start, either way."""
_REBALANCE_EVERY = 10
"""The least number of rounds between two reviews of rho."""
_IMBALANCE, _MAX_RATIO = 5.0, 25.0
"""The ratio of the residuals that is left alone, and the cap on the ratio in one review."""
_MIN_CHANGE = 1.5
"""Least factor worth a new rho, which costs each zone a set-up and restarts the acceleration."""
_STALL_ROUNDS = 400
"""The number of rounds without a new low in the residuals after which a run has stalled."""
_MAX_FAILURES = 6
"""Cap on consecutive rounds in which a zone's solver fails. Each retry differs a little."""
_CLOSE_MW = 1e-2
"""The residual, as a share of a typical load, below which the flows show which limits break."""


class Admm:
    budget = Budget(rounds=2000, advice=f"Allow more rounds, or change the method. {NEWTON_ADVICE}")

    def __init__(self, rounds: Rounds, border: Border, model: Model, settings: Settings) -> None:
        self.zones = Zones(rounds, border, model, "ward" if settings.coupling == "full" else "flow")
        scale = self.zones.scale
        self._settings = settings
        self._tolerances = admm_tolerances(scale, settings, searching=model.needs_search)
        self.negligible_mw = self._tolerances.negligible_mw
        self._consensus = consensus = Consensus(self.zones)
        self._weights = consensus.weights(self.zones.scenario_weights(settings))
        self._natural_rho = _FIRST_RHO * scale.price / scale.power
        rho = settings.rho or self._natural_rho
        self._start = rho, -settings.initial_multiplier * consensus.real_time_exports() / rho

    def share(self, lost_flows: Mapping[str, Ints], latest: Floats) -> None:
        """Add lost flows to the state. New ones start at their `latest` values, with no price."""
        rho, state = self._start
        zones, before = self.zones, self._consensus
        earlier = {z: zones.layouts[z].split(state[at]) for z, at in before.positions.items()}
        known = zones.lost_flows
        zones.share(lost_flows, latest.shape[1])
        self._consensus = consensus = Consensus(zones)
        self._weights = consensus.weights(zones.scenario_weights(self._settings))
        state = np.empty(consensus.size)
        for zone, (day_ahead, blocks) in earlier.items():
            layout, values = zones.layouts[zone], latest.copy()
            values[:, known[zone]] = blocks[:, layout.tie_values :]
            blocks = np.hstack([blocks[:, : layout.tie_values], values[:, lost_flows[zone]]])
            state[consensus.positions[zone]] = layout.join(day_ahead, blocks)
        self._start = rho, state

    def solve(
        self, cutoff: float | None = None, when_close: Callable[[], None] | None = None
    ) -> Agreement:
        """Iterate from where the last solve converged, or called `when_close`.

        That function is called once, if the flows settle well before the solve ends.
        """
        consensus, weights, root = self._consensus, self._weights, np.sqrt(self._weights)
        rho, state = self._start
        stopping = Stopping(consensus, weights, self._tolerances, cutoff)
        acceleration = SecantAcceleration(consensus)
        best, since_best = np.inf, 0
        since_balanced = failures = 0
        earlier: Iterate | None = None
        while since_best < _STALL_ROUNDS:
            targets = consensus.project(state)
            multipliers = rho * (state - targets)
            try:
                iterate = consensus.step(multipliers, targets, rho, weights)
            except SolverFailed:
                if (failures := failures + 1) > _MAX_FAILURES:
                    raise
                if acceleration.extrapolated:
                    acceleration.reject()
                    state = acceleration.next_state(rho) / root
                else:  # The same request would fail again.
                    rho *= 1.5
                    state = targets + multipliers / rho
                    acceleration.restart()
                continue
            failures, since_balanced = 0, since_balanced + 1
            primal, dual = iterate.primal, iterate.dual
            moves = np.abs(np.r_[primal, dual / self._natural_rho]).max(initial=0)
            if when_close is not None and 0 < moves < _CLOSE_MW * self.zones.scale.power:
                self._start = rho, state
                when_close()
                when_close = None
            if answer := stopping.check(iterate, rho):
                self._start = rho, state
                return answer

            error = self._norm(primal) + self._norm(dual) / self._natural_rho
            best, since_best = (error, 0) if error < 0.999 * best else (best, since_best + 1)
            response = Response(
                state=root * state,
                step=root * (iterate.proposals - targets),
                proposals=root * iterate.proposals,
                marginal_costs=-root * (iterate.multipliers + dual),
            )
            accepted = acceleration.accepts(response)
            due = since_balanced >= _REBALANCE_EVERY and self._settings.rho_rule != "fixed"
            if accepted and due:
                balanced = self._balanced_rho(rho, iterate, earlier)
                since_balanced, earlier = 0, iterate
                if balanced != rho:
                    rho, state = balanced, iterate.agreed + iterate.multipliers / balanced
                    acceleration.restart()
                    continue
            state = acceleration.next_state(rho) / root
        raise Stop("stalled", f"No progress in the last {_STALL_ROUNDS} rounds. {NEWTON_ADVICE}")

    def _balanced_rho(self, rho: float, iterate: Iterate, earlier: Iterate | None) -> float:
        """Return a rho that evens out the relative residuals, and also the distances that the
        multipliers and the agreed values have moved since the `earlier` iterate."""
        primal = self._norm(iterate.primal) * self._norm(iterate.multipliers)
        dual = self._norm(iterate.dual) * self._norm(iterate.agreed)
        factor = 1.0
        if not dual / _IMBALANCE <= primal <= dual * _IMBALANCE:
            factor = np.sqrt(_ratio(primal, dual))
        if earlier is not None:
            prices = self._norm(iterate.multipliers - earlier.multipliers)
            flows = self._norm(iterate.agreed - earlier.agreed)
            factor = np.sqrt(factor * _ratio(prices, rho * flows))
        if 1 / _MIN_CHANGE < factor < _MIN_CHANGE:
            return rho
        limits = self._natural_rho / _RHO_RANGE, self._natural_rho * _RHO_RANGE
        return float(np.clip(rho * factor, *limits))

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(self._weights @ values**2))


def _ratio(above: float, below: float) -> float:
    """Return above / below, held within a factor of `_MAX_RATIO` either way."""
    return float(np.clip(above / below if below else np.inf, 1 / _MAX_RATIO, _MAX_RATIO))
