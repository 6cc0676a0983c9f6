"""A grid method from outside Tieline: consensus ADMM with a fixed rho and no acceleration."""

import numpy as np

from tieline_coordinator.loop.rounds import Budget
from tieline_coordinator.methods.admm.consensus import Consensus
from tieline_coordinator.methods.admm.stopping import Stopping
from tieline_coordinator.methods.coupled_zones import Zones
from tieline_coordinator.methods.grid_tolerances import admm_tolerances
from tieline_protocol.method_specs import MethodSpec

PLAIN_ADMM = MethodSpec(
    name="plain",
    coordinator="helpers.plain_admm:PlainAdmm",
    requests=("Open", "Propose", "ReportBound", "ReportCost"),
    steering=("Propose",),
    has_rho=True,
)


class PlainAdmm:
    budget = Budget(rounds=5000, advice="Try another rho.")

    def __init__(self, rounds, border, model, settings):
        self.zones = Zones(rounds, border, model, "ward")
        scale = self.zones.scale
        self._rho = settings.rho or 0.1 * scale.price / scale.power
        self._tolerances = admm_tolerances(scale, settings, searching=model.needs_search)
        self.negligible_mw = self._tolerances.negligible_mw

    def solve(self, cutoff=None):
        consensus, rho = Consensus(self.zones), self._rho
        weights = consensus.weights(self.zones.probabilities)
        stopping = Stopping(consensus, weights, self._tolerances, cutoff)
        targets = multipliers = np.zeros(consensus.size)
        while True:
            iterate = consensus.step(multipliers, targets, rho, weights)
            if answer := stopping.check(iterate, rho):
                return answer
            targets, multipliers = iterate.agreed, iterate.multipliers
