"""The agent that holds one zone's data and answers the coordinator's requests."""

from functools import cached_property

from tieline_agents.agent import Agent
from tieline_agents.program import Solution
from tieline_agents.solvers import QuadraticSolver
from tieline_agents.zone.data import Zone
from tieline_agents.zone.newton.condensing import Structure
from tieline_agents.zone.newton.scaled import Scaled, price_scale
from tieline_agents.zone.newton.steps import Step
from tieline_agents.zone.problem import ZoneProblem, compile_zone
from tieline_agents.zone.proposals import propose
from tieline_protocol.codec import encode
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.admm import Propose
from tieline_protocol.messages.base import Reply, Request
from tieline_protocol.messages.newton import (
    Advance,
    Correct,
    Outline,
    Predict,
    ReportOutline,
    Start,
)
from tieline_protocol.messages.zones import CostTotal, Open, ReportCost


class ZoneAgent(Agent):
    def __init__(self, zone: Zone) -> None:
        super().__init__()
        self._zone = zone
        self._compiled: dict[bytes, ZoneProblem] = {}
        self._run: _Run | None = None

    def answer(self, request: Request) -> Reply:
        if isinstance(request, Open):
            key = encode(request)
            if key not in self._compiled:  # A sweep opens the same problem again and again.
                self._compiled = {key: compile_zone(self._zone, request)}
            self._run = _Run(self._compiled[key])
            return self._run.problem.equivalent
        return self._open_run().answer(request)

    def results(self) -> bytes:
        run = self._open_run()
        return encode(run.problem.schedule(run.latest()))

    def _open_run(self) -> "_Run":
        if self._run is None:
            raise ProtocolError("no run is open")
        return self._run


class _Run:
    """The zone's state during one run."""

    def __init__(self, problem: ZoneProblem) -> None:
        self.problem = problem
        self._program = problem.program
        self._state: Solution | Step | None = None

    def answer(self, request: Request) -> Reply:
        match request, self._state:
            case Propose(), _:
                proposal, self._state = propose(self.problem, self._solver, request)
                return proposal
            case ReportCost(), _:
                return CostTotal(self.problem.program.objective(self.latest().x))
            case ReportOutline(), _:
                return Outline(price_scale(self.problem), self._structure.groups)
            case Start(), _:
                scaled = Scaled(self.problem, self._program, request.price_scale)
                self._state = Step(scaled, self._structure, scaled.starting_point())
                return self._state.condensed()
            case Predict(), Step() as step:
                return step.predict(request)
            case Correct(), Step() as step:
                return step.correct(request)
            case Advance(), Step() as step:
                self._state = step.advance(request)
                return self._state.condensed()
        raise ProtocolError(f"a zone does not answer {type(request).__name__} now")

    def latest(self) -> Solution:
        if self._state is None:
            raise ProtocolError("nothing has been solved yet")
        return self._state if isinstance(self._state, Solution) else self._state.solution()

    @cached_property
    def _solver(self) -> QuadraticSolver:
        return QuadraticSolver(self._program)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.problem)
