"""A zone's state during one solve, and its replies to the requests of each method."""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.offers import Offers
from tieline_agents.data.schedule import Schedule
from tieline_agents.models.solutions import schedule_columns
from tieline_agents.zone.newton.scaled import ScaledProblem
from tieline_agents.zone.newton.steps import Step
from tieline_agents.zone.newton.structure import Structure
from tieline_agents.zone.proposals import PenalisedModel
from tieline_agents.zone.zone_model import ZoneModel
from tieline_numerics.solvers import Solution
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.admm import Proposal, Propose, ReportBound
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.newton import (
    Advance,
    Correct,
    Predict,
    ReportSparsity,
    SparsityPattern,
    Start,
)
from tieline_protocol.messages.sequential import ReportPrices, RestrictPrices, SaveIncumbent
from tieline_protocol.messages.zones import CostTotal, ReportCost
from tieline_protocol.model import Model


class ZoneSolve:
    def __init__(self, model: ZoneModel, problem: Model) -> None:
        self._problem = problem
        self._begin(model)

    def _begin(self, model: ZoneModel) -> None:
        self.model = model
        self._node = model
        """The model that is being solved. In a search over prices it has a node's bounds."""
        self._structure = cache(partial(Structure.of, model))
        self._incumbent: Solution | None = None
        """The best solution of a search so far, which is reported in place of the latest."""
        self._penalised: PenalisedModel | None = None
        self._state: Solution | Step | None = None

    def answer(self, request: Request) -> Reply:
        match request, self._state:
            case Propose(), _:
                penalised = self._penalised_by(request)
                linear = request.multipliers - penalised.penalty @ request.targets
                self._state = penalised.solve(linear)
                return Proposal(self._node.selection @ self._state.x)
            case ReportBound(), Solution() as latest if self._penalised is not None:
                return self._penalised.bound(request, latest)
            case ReportCost(), _:
                return CostTotal(self._node.program.objective(self.latest().x))
            case ReportSparsity(), _:
                return SparsityPattern(self._structure().groups)
            case Start(), _:
                scaled = ScaledProblem(self._node, request)
                self._state = Step(scaled, self._structure(), scaled.starting_point())
                return self._state.condensed()
            case Predict(), Step() as step:
                return step.predict(request)
            case Correct(), Step() as step:
                return step.correct(request)
            case Advance(), Step() as step:
                self._state = step.advance(request)
                return self._state.condensed()
        return self._answer_outer_loop(request)

    def _answer_outer_loop(self, request: Request) -> Reply:
        """Answer the requests of the search over prices, which runs a method at each node."""
        match request:
            case RestrictPrices() if self._problem.needs_search:
                self._node, self._penalised, self._state = self._restricted(request), None, None
                return Done()
            case ReportPrices() if self._problem.merit_order:
                outputs = self.latest().x[schedule_columns(self.model.program)]
                return self._offers.interval(outputs, request.crumb)
            case SaveIncumbent():
                self._incumbent = self.latest()
                return Done()
        raise ProtocolError(f"a zone does not answer {request.wire_name} now")

    def schedule(self) -> Schedule:
        return self.model.schedule(self._incumbent or self.latest())

    def latest(self) -> Solution:
        if self._state is None:
            raise ProtocolError("nothing has been solved yet")
        return self._state if isinstance(self._state, Solution) else self._state.solution()

    def _penalised_by(self, request: Propose) -> PenalisedModel:
        vectors = (request.multipliers, request.targets, request.penalties)
        if any(vector.shape != self.model.signs.shape for vector in vectors):
            raise ProtocolError("the request does not have the size of the zone's coupling vector")
        if self._penalised is None or not self._penalised.serves(request):
            self._penalised = PenalisedModel(self._node, request)
        return self._penalised

    def _restricted(self, request: RestrictPrices) -> ZoneModel:
        """Return the model with the bounds of one node of the search."""
        program = self.model.program
        link_flows = self.model.layout.split(self.model.coupling).day_ahead
        if request.closed.shape != (2, len(link_flows)):
            raise ProtocolError("the restriction does not have the size of the zone's links")
        lower, upper = self._offers.limits(request.floor, request.cap)
        if np.isinf(lower).any() or (lower > upper).any():
            raise InfeasibleError("no schedule has a price in that interval")
        forward, backward = np.where(request.closed, 0.0, np.inf)
        program = program.bounded(schedule_columns(program), lower, upper)
        return replace(self.model, program=program.bounded(link_flows, -backward, forward))

    @cached_property
    def _offers(self) -> Offers:
        return Offers.of(self.model.grid)
