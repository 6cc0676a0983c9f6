"""A zone's state during one solve, and its replies."""

from functools import cache, cached_property, partial

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.offers import Offers
from tieline_agents.data.schedule import Schedule
from tieline_agents.models.solutions import schedule_columns
from tieline_agents.zone.newton.scaled import Scaled
from tieline_agents.zone.newton.steps import Step
from tieline_agents.zone.newton.structure import Structure
from tieline_agents.zone.problem import ZoneProblem
from tieline_agents.zone.proposals import Proposer
from tieline_numerics.solvers.program import Program, Solution
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.admm import Propose, ReportBound
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.newton import (
    Advance,
    Correct,
    Outline,
    Predict,
    ReportOutline,
    Start,
)
from tieline_protocol.messages.sequential import Keep, ReportPrices, Restrict
from tieline_protocol.messages.zones import CostTotal, ReportCost


class ZoneSolve:
    def __init__(self, problem: ZoneProblem) -> None:
        self._begin(problem)

    def _begin(self, problem: ZoneProblem) -> None:
        self.problem = problem
        self._structure = cache(partial(Structure.of, problem))
        self._kept: Solution | None = None
        """The best of a search so far, which is reported in place of the latest."""
        self._program = problem.program
        self._proposer: Proposer | None = None
        self._state: Solution | Step | None = None

    def answer(self, request: Request) -> Reply:
        match request, self._state:
            case Propose(), _:
                self._proposer = self._proposer or Proposer(self.problem, self._program)
                proposal, self._state = self._proposer.propose(request)
                return proposal
            case ReportBound(), Solution() as latest if self._proposer is not None:
                return self._proposer.bound(request, latest)
            case ReportCost(), _:
                return CostTotal(self._program.objective(self.latest().x))
            case ReportOutline(), _:
                return Outline(self._structure().groups)
            case Start(), _:
                scaled = Scaled(self.problem, self._program, request)
                self._state = Step(scaled, self._structure(), scaled.starting_point())
                return self._state.condensed()
            case Predict(), Step() as step:
                return step.predict(request)
            case Correct(), Step() as step:
                return step.correct(request)
            case Advance(), Step() as step:
                self._state = step.advance(request)
                return self._state.condensed()
            case Restrict(), _ if self.problem.model.searched:
                self._program, self._proposer, self._state = self._restricted(request), None, None
                return Done()
            case ReportPrices(), _ if self.problem.model.merit_order:
                outputs = self.latest().x[schedule_columns(self._program)]
                return self._offers.interval(outputs, request.crumb)
            case Keep(), _:
                self._kept = self.latest()
                return Done()
        raise ProtocolError(f"a zone does not answer {type(request).__name__} now")

    def schedule(self) -> Schedule:
        return self.problem.schedule(self._kept or self.latest())

    def latest(self) -> Solution:
        if self._state is None:
            raise ProtocolError("nothing has been solved yet")
        return self._state if isinstance(self._state, Solution) else self._state.solution()

    def _restricted(self, request: Restrict) -> Program:
        """The zone's problem, with the bounds of one node of the search."""
        program = self.problem.program
        flows = self.problem.first_coupling
        if request.closed.shape != (2, len(flows)):
            raise ProtocolError("the restriction does not have the size of the zone's links")
        least, most = self._offers.limits(request.floor, request.cap)
        if np.isinf(least).any() or (least > most).any():
            raise InfeasibleError("no schedule has a price in that interval")
        forward, backward = np.where(request.closed, 0.0, np.inf)
        program = program.bounded(schedule_columns(program), least, most)
        return program.bounded(flows, -backward, forward)

    @cached_property
    def _offers(self) -> Offers:
        return Offers.of(self.problem.scope.grid)
