"""The two ADMM schemes of Martínez Gordón (2018). Numbers in brackets are its equations."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from tieline_coordinator.loop.rounds import Budget, Rounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.admm.consensus import Consensus, Iterate
from tieline_coordinator.methods.admm.stopping import Stopping
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.coupled_zones import Zones
from tieline_coordinator.methods.grid_tolerances import thesis_tolerances, thesis_units
from tieline_coordinator.methods.market_outcome import market_flows
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.model import Model

KKT_ROUNDS = 1000
"""The round limit under KKT conditions, where a round is a MIQP in every zone."""
_FIRST_RHO = 0.01
"""The starting rho, in `thesis_units`."""
_MIN_RHO, _MAX_RHO = 1e-7, 1e4
"""Bounds on rho, which rule (3.13) would double without end on an infeasible case."""


class _Scheme(ABC):
    budget = Budget(
        rounds=10_000,
        advice="Try another rho, more rounds, or the method admm, which tunes itself.",
    )

    def __init__(self, rounds: Rounds, border: Border, model: Model, settings: Settings) -> None:
        full = settings.coupling == "full"
        self.zones = Zones(rounds, border, model, "ward" if full else "flow")
        self._settings, self._tolerances = settings, thesis_tolerances(self.zones.scale, settings)
        power, price = thesis_units(self.zones.scale)
        self.negligible_mw, self._rho_unit = self._tolerances.negligible_mw, price / power
        self._consensus = Consensus(self.zones, power / price)
        # Full coupling gives a tie two values. At half weight each, a lone tie is as in (3.25).
        self._share = 0.5 if full else 1.0
        self._weights = self._consensus.weights(self._share * self.zones.scenario_weights(settings))

    def solve(self, cutoff: float | None = None) -> Agreement:
        consensus, settings = self._consensus, self._settings
        rho = settings.rho or _FIRST_RHO * self._rho_unit
        unset = settings.rho_rule == "auto" and settings.rho is None
        adapts = unset or settings.rho_rule == "adaptive"
        rule = AdaptiveRho(self._rho_unit)
        stopping = Stopping(consensus, self._weights, self._tolerances)
        proposals = np.zeros(consensus.size)
        multipliers = -settings.initial_multiplier * consensus.real_time_exports() / self._share
        while True:
            iterate = self._step(proposals, multipliers, rho)
            if answer := stopping.check(iterate, rho):
                return self._with_prices(answer) if self.zones.model.kkt else answer
            proposals, multipliers = iterate.proposals, iterate.multipliers
            if adapts:
                rho = rule.next(rho, iterate)

    def _with_prices(self, answer: Agreement) -> Agreement:
        intervals = self.zones.price_intervals(self.negligible_mw, last=True)[:2]
        flows = market_flows(self.zones.border, answer.link_flows, intervals, self.negligible_mw)
        flows = answer.link_flows if flows is None else flows
        return replace(answer, link_flows=flows, price_intervals=intervals)

    @abstractmethod
    def _step(self, previous: Floats, multipliers: Floats, rho: float) -> Iterate: ...


class GaussSeidel(_Scheme):
    """Zones solve in turn, each seeing the others' latest values (3.33 to 3.37)."""

    def _step(self, previous: Floats, multipliers: Floats, rho: float) -> Iterate:
        consensus, weights = self._consensus, self._weights
        self.zones.rounds.begin_round()
        proposals, seen = previous.copy(), np.empty(consensus.size)
        for zone in self.zones.names:
            prices = weights * (multipliers + rho * self._mismatch(proposals))
            request = consensus.request(zone, prices, proposals, rho * weights)
            if self.zones.coupling == "ward":
                request = replace(request, metric=2 * consensus.disagreement_metric(zone))
            consensus.collect({zone: request}, proposals)
            positions = consensus.positions[zone]
            seen[positions] = self._mismatch(proposals)[positions]
        primal = self._mismatch(proposals)
        agreed = proposals - primal / 2
        return Iterate(
            proposals=proposals,
            agreed=agreed,
            multipliers=multipliers + rho * primal,
            primal=primal,
            dual=rho * (primal - seen),
        )

    def _mismatch(self, values: Floats) -> Floats:
        """Return the mismatch, which on a lone tie is the sum of the two zones' exports."""
        return 2 * (values - self._consensus.project(values))


class ExchangeScheme(_Scheme):
    """Zones solve at once (3.38 to 3.41). The step of (3.42) and (3.43) is added: as printed, it
    is subtracted and diverges."""

    def _step(self, previous: Floats, multipliers: Floats, rho: float) -> Iterate:
        targets = self._consensus.project(previous)
        iterate = self._consensus.step(multipliers, targets, rho, self._weights)
        return replace(iterate, primal=2 * iterate.primal)  # A sum of exports, not their mean.


class AdaptiveRho:
    """The thesis' rule (3.13) for adapting rho, with sigma = 10 and a = b = 2.

    ADMM need not converge while rho keeps changing, so each change of direction makes the rule
    wait longer before the next change.
    """

    def __init__(self, unit: float) -> None:
        """Set the price, `unit`, that counts as one MW where the rule compares the residuals."""
        self._unit = unit
        self._pause, self._waited, self._last = 1.0, 0, 1.0

    def next(self, rho: float, iterate: Iterate) -> float:
        primal, dual = np.linalg.norm(iterate.primal), np.linalg.norm(iterate.dual) / self._unit
        factor = 2.0 if primal > 10 * dual else 0.5 if dual > 10 * primal else 1.0
        self._waited += 1
        in_range = _MIN_RHO < rho * factor / self._unit < _MAX_RHO
        if factor == 1 or self._waited < self._pause or not in_range:
            return rho
        if factor * self._last == 1:  # A change of direction.
            self._pause *= 1.5
        self._waited, self._last = 0, factor
        return rho * factor
