"""The agent that holds one zone's data and answers the coordinator's requests."""

from collections.abc import Sequence
from functools import partial

from tieline_agents.agent import Agent, attempted
from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.key_table import KeyTable
from tieline_agents.data.offers import market_range, rounded_outwards, stepped
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables
from tieline_agents.market.own_units import offered_range
from tieline_agents.zone.domain_rows import OwnCapacity, ZoneCapacity
from tieline_agents.zone.market_solve import OwnMarket
from tieline_agents.zone.own_check import ZoneResult, check_result
from tieline_agents.zone.problem import ZoneProblem, compile_zone
from tieline_agents.zone.secure_solve import open_solve
from tieline_agents.zone.security_state import SecurityState
from tieline_agents.zone.solve import ZoneSolve
from tieline_agents.zone.subproblem_solves import ZoneSubproblems
from tieline_agents.zone.zone_data import Zone
from tieline_protocol.codec import encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Level, Reply, Request
from tieline_protocol.messages.capacity import (
    OpenCapacity,
    PatternExports,
    ReducePatterns,
    ReportOutageRows,
)
from tieline_protocol.messages.markets import Clear, OpenMarket, Settle
from tieline_protocol.messages.security import (
    Adopt,
    Prepare,
    ReportOffers,
    SetExternalEquivalent,
    SetForeignOutages,
)
from tieline_protocol.messages.sequential import MarketRange, ReportRange
from tieline_protocol.messages.subproblems import Batch, Batched, Outlook, Survey
from tieline_protocol.messages.zones import CheckSchedule, Open


class ZoneAgent(Agent):
    def __init__(self, zone: Zone, shift_keys: KeyTable | None = None) -> None:
        super().__init__()
        self._zone, self._shift_keys = zone, shift_keys
        self._compiled: dict[bytes, ZoneProblem] = {}
        self._run: ZoneSolve | ZoneSubproblems | None = None
        self._study: SecurityState | None = None
        self._market: OwnMarket | None = None
        self._capacity: ZoneCapacity | None = None

    def answer(self, request: Request) -> Reply:
        if request.level == Level.RUN:
            self._study = self._market = self._capacity = None
        match request, self._study:
            case Prepare(), _:
                self._study, self._run = SecurityState(self._zone, request), None
                return self._study.reduced()
            case SetExternalEquivalent(), SecurityState() as study:
                return study.surround(request)
            case SetForeignOutages(), SecurityState() as study:
                return study.carry(request)
            case ReportOffers(), SecurityState() as study:
                return offered_range(study.grid)
            case OpenMarket(extent=MarketRange() as extent), SecurityState() as study:
                self._market = OwnMarket(study, request.periods, extent)
                return self._market.answer(request)
            case Clear() | Settle(), SecurityState() if self._market is not None:
                return self._market.answer(request)
            case Adopt(), SecurityState() as study if self._market is not None:
                return study.adopt(self._market.base_case())
            case Adopt(), SecurityState() as study:
                return study.adopt(BaseCase.of(study.grid, self._schedules()))
            case OpenCapacity(), SecurityState() as study:
                self._capacity = ZoneCapacity(study, request, self._shift_keys)
                return Done()
        match request, self._capacity:
            case ReducePatterns(), ZoneCapacity() as capacity:
                return capacity.reduce(request)
            case PatternExports(), ZoneCapacity() as capacity:
                return capacity.intact(request)
            case ReportOutageRows(), ZoneCapacity() as capacity:
                return capacity.after_outages(request)
        return self._solve(request)

    def _solve(self, request: Request) -> Reply:
        match request, self._run:
            case Survey(), _:
                self._run = ZoneSubproblems(self._zone, request, self._study)
                return Outlook(self._run.linked)
            case Batch(), ZoneSubproblems() as subproblems:
                pairs = zip(request.lanes, request.requests, strict=True)
                return Batched(
                    tuple(attempted(partial(subproblems.answer, *pair)) for pair in pairs)
                )
            case Open() | ReportRange(), _ if self._zone.grid.periods is not None:
                raise InputError("it has periods, but the public folder lists none")
            case ReportRange(), _:
                return rounded_outwards(market_range(stepped(self._zone.grid)))
            case Open(span=None), _ if request.problem.secure:
                self._run = open_solve(self._zone, request, self._study)
                return self._run.problem.equivalent
            case Open(span=None), _:
                key = encode(request)
                if key not in self._compiled:  # A sweep opens the same problem again and again.
                    self._compiled = {key: compile_zone(self._zone, request)}
                self._run = ZoneSolve(self._compiled[key])
                return self._run.problem.equivalent
            case CheckSchedule(), ZoneSubproblems() as subproblems:
                return check_result(subproblems.result(), request)
            case CheckSchedule(), ZoneSolve() as solve:
                scope = solve.problem.scope
                solved = [(scope.grid, solve.schedule())]
                result = ZoneResult(zone=self._zone.name, border=scope.border, periods=solved)
                return check_result(result, request)
            case _, ZoneSolve() as solve:
                return solve.answer(request)
        raise ProtocolError("no such run is open")

    def tables(self) -> dict[str, Columns]:
        outages: dict[str, Columns] = {}
        if self._study is not None:
            outages = self._study.tables(self._schedules() if self._run else [])
        if self._capacity is not None:
            outages |= self._capacity.tables()
            if self._run is None:
                return outages
        if isinstance(run := self._open_run(), ZoneSubproblems):
            return run.tables() | outages
        return schedule_tables(run.problem.scope.grid, run.schedule()) | outages

    def results(self, run: str | None) -> Schedule | PeriodSchedules | OwnCapacity:
        if self._capacity is not None:
            return OwnCapacity(self.tables(), None if self._run is None else self._run.schedule())
        return self._open_run().schedule()

    def _schedules(self) -> Sequence[Schedule]:
        schedule = self._open_run().schedule()
        return schedule.periods if isinstance(schedule, PeriodSchedules) else [schedule]

    def _open_run(self) -> ZoneSolve | ZoneSubproblems:
        if self._run is None:
            raise ProtocolError("no run is open")
        return self._run
