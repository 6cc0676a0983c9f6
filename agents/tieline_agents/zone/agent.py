"""The agent that holds one zone's data and answers the coordinator's requests."""

from functools import partial

from tieline_agents.agent import Agent, attempted
from tieline_agents.data.offers import market_range, rounded_outwards, stepped
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables
from tieline_agents.zone.data import Zone
from tieline_agents.zone.lanes import ZoneLanes
from tieline_agents.zone.problem import ZoneProblem, compile_zone
from tieline_agents.zone.solve import ZoneSolve
from tieline_protocol.codec import encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Reply, Request
from tieline_protocol.messages.periods import Batch, Batched, Outlook, Survey
from tieline_protocol.messages.sequential import ReportRange
from tieline_protocol.messages.zones import Open


class ZoneAgent(Agent):
    def __init__(self, zone: Zone) -> None:
        super().__init__()
        self._zone = zone
        self._compiled: dict[bytes, ZoneProblem] = {}
        self._run: ZoneSolve | ZoneLanes | None = None

    def answer(self, request: Request) -> Reply:
        match request, self._run:
            case Survey(), _:
                self._run = ZoneLanes(self._zone, request)
                return Outlook(self._run.linked)
            case Batch(), ZoneLanes() as lanes:
                pairs = zip(request.lanes, request.requests, strict=True)
                return Batched(tuple(attempted(partial(lanes.answer, *pair)) for pair in pairs))
            case Open() | ReportRange(), _ if self._zone.grid.periods is not None:
                raise InputError("it has periods, but the public folder lists none")
            case ReportRange(), _:
                return rounded_outwards(market_range(stepped(self._zone.grid)))
            case Open(span=None), _:
                key = encode(request)
                if key not in self._compiled:  # A sweep opens the same problem again and again.
                    self._compiled = {key: compile_zone(self._zone, request)}
                self._run = ZoneSolve(self._compiled[key])
                return self._run.problem.equivalent
            case _, ZoneSolve() as solve:
                return solve.answer(request)
        raise ProtocolError("no such run is open")

    def tables(self) -> dict[str, Columns]:
        if isinstance(run := self._open_run(), ZoneLanes):
            return run.tables()
        return schedule_tables(run.problem.scope.grid, run.schedule())

    def results(self, run: str | None) -> Schedule | PeriodSchedules:
        return self._open_run().schedule()

    def _open_run(self) -> ZoneSolve | ZoneLanes:
        if self._run is None:
            raise ProtocolError("no run is open")
        return self._run
