"""The agent that holds one zone's data and answers the coordinator's requests."""

from tieline_agents.agent import Agent
from tieline_agents.program import Solution
from tieline_agents.solvers import QuadraticSolver
from tieline_agents.zone.data import Zone
from tieline_agents.zone.problem import ZoneProblem, compile_zone
from tieline_agents.zone.proposals import propose
from tieline_protocol.codec import encode
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.admm import Propose
from tieline_protocol.messages.base import Reply, Request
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
        self._solver = QuadraticSolver(problem.program)
        self._solution: Solution | None = None

    def answer(self, request: Request) -> Reply:
        match request:
            case Propose():
                proposal, self._solution = propose(self.problem, self._solver, request)
                return proposal
            case ReportCost():
                return CostTotal(self.problem.program.objective(self.latest().x))
        raise ProtocolError(f"a zone does not answer {type(request).__name__}")

    def latest(self) -> Solution:
        if self._solution is None:
            raise ProtocolError("nothing has been solved yet")
        return self._solution
