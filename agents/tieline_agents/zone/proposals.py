"""A zone's side of ADMM: its own cost plus the augmented Lagrangian terms (3.33, 3.38)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_agents.zone.zone_model import ZoneModel
from tieline_numerics.solvers import Solution, proven_lower_bound
from tieline_protocol.codec import encode
from tieline_protocol.errors import ProtocolError
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages.admm import Bound, Propose, ReportBound
from tieline_protocol.scale import power_of_two


class PenalisedModel:
    """A model with the penalty of a `Propose`. Its solver serves until the penalty changes."""

    def __init__(self, model: ZoneModel, request: Propose) -> None:
        self._model, self._key = model, _penalty_key(request)
        self._power = max(request.power, 0) or model.scale.power
        self.penalty = _penalty_matrix(model.layout, request)
        self.solve = model.penalised_solver(self.penalty, self._power, request.ignore_costs)

    def serves(self, request: Propose) -> bool:
        return _penalty_key(request) == self._key

    def bound(self, request: ReportBound, latest: Solution) -> Bound:
        """Minimise cost + multipliers . v without the penalty, for a bound on the optimal cost."""
        model, limit_mw = self._model, request.reach
        if request.multipliers.shape != model.signs.shape or not limit_mw > 0:
            raise ProtocolError("the request does not fit the zone's coupling vector")
        program, exports = model.program, model.exports
        cost = program.cost + model.selection.T @ request.multipliers
        priced = replace(program, cost=cost).bounded(
            exports,
            np.maximum(program.lower[exports], -limit_mw),
            np.minimum(program.upper[exports], limit_mw),
        )
        rents = np.abs(program.reduced_costs(latest) * latest.x)
        rents[model.coupling] = 0
        return Bound(
            cost=program.objective(latest.x),
            bound=proven_lower_bound(priced, self._power, 4 * limit_mw),
            surplus=power_of_two(float(rents.sum())),
        )


def _penalty_key(request: Propose) -> bytes:
    return encode(replace(request, multipliers=np.empty(0), targets=np.empty(0)))


def _penalty_matrix(layout: CouplingLayout, request: Propose) -> sparse.sparray:
    if (request.penalties < 0).any():
        raise ProtocolError("a penalty is negative")
    if request.metric is None:
        return sparse.diags_array(request.penalties)
    if request.metric.shape != (layout.block_size,) * 2:
        raise ProtocolError("the metric does not have the size of a scenario's coupling")
    blocks = [np.eye(layout.day_ahead_size)] + [request.metric] * layout.block_count
    root = sparse.diags_array(np.sqrt(request.penalties))
    return root @ sparse.block_diag(blocks, format="csr") @ root
