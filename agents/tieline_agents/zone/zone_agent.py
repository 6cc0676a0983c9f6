"""The agent that holds one zone's data and answers the coordinator's requests."""

from tieline_agents.agent import Agent, refusal_for
from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.market.own_units import UnitMarket, offered_range
from tieline_agents.zone.dc_model import build_dc_model
from tieline_agents.zone.domain_rows import CapacityResults, ZoneCapacity
from tieline_agents.zone.security_state import SecurityState
from tieline_agents.zone.subproblem_solves import ZoneSubproblems
from tieline_agents.zone.zone_data import Zone
from tieline_agents.zone.zone_model import ModelBuilder
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Level, Reply, Request
from tieline_protocol.messages.domain_messages import (
    OpenCapacity,
    PatternExports,
    ReducePatterns,
    ReportOutageRows,
)
from tieline_protocol.messages.link import ListedKeys
from tieline_protocol.messages.markets import Clear, OpenMarket, Settle
from tieline_protocol.messages.security import (
    AdoptBaseCase,
    OpenOutageRun,
    ReportOffers,
    SetExternalEquivalent,
    SetForeignOutages,
)
from tieline_protocol.messages.sequential import MarketRange, ReportRange
from tieline_protocol.messages.subproblems import Batch, BatchReply, OpenPeriods
from tieline_protocol.messages.zones import CheckSchedule, Open


class ZoneAgent(Agent):
    def __init__(
        self,
        zone: Zone,
        shift_keys: ListedKeys | None = None,
        build_model: ModelBuilder | None = None,
    ) -> None:
        super().__init__()
        self._zone, self._shift_keys = zone, shift_keys
        self._build_model = build_model or build_dc_model
        self._run: ZoneSubproblems | None = None
        self._security: SecurityState | None = None
        self._market: UnitMarket | None = None
        self._capacity: ZoneCapacity | None = None

    def answer(self, request: Request) -> Reply:
        if request.level == Level.RUN:
            self._security = self._market = self._capacity = None
        if (reply := self._answer_security(request)) is not None:
            return reply
        # Requests come in batches if the case has a periods table, and otherwise one by one.
        batched = self._zone.grid.periods is not None
        match request:
            case OpenPeriods():
                run = ZoneSubproblems(self._zone, self._build_model)
                reply, self._run = run.survey(request), run
                return reply
            case CheckSchedule():
                return self._open_run().check(request)
            case Batch() if batched:
                run, replies = self._open_run(), []
                for subproblem, part in zip(request.lanes, request.requests, strict=True):
                    try:
                        replies.append(run.answer(subproblem, part, self._security))
                    except Exception as error:
                        replies.append(refusal_for(error))
                return BatchReply(tuple(replies))
            case Open() | ReportRange() if batched:
                raise InputError("it has periods, but the public folder lists none")
            case _ if batched:
                raise ProtocolError("the request names no period")
            case Open() | ReportRange() if self._run is None:
                self._run = ZoneSubproblems(self._zone, self._build_model)
        return self._open_run().answer(0, request, self._security)

    def _answer_security(self, request: Request) -> Reply | None:
        """Answer a request on outages, the base case or capacities. Return None for any other."""
        if isinstance(request, OpenOutageRun):
            self._security, self._run = SecurityState(self._zone, request), None
            return self._security.report_reduction()
        if (security := self._security) is None:
            return None
        match request:
            case SetExternalEquivalent():
                return security.set_external_equivalent(request)
            case SetForeignOutages():
                return security.set_foreign_outages(request)
            case ReportOffers():
                return offered_range(security.grid)
            case OpenMarket(extent=MarketRange() as extent):
                self._market = UnitMarket(security.grid, request.periods, extent)
                return self._market.answer(request)
            case Clear() | Settle() if self._market is not None:
                return self._market.answer(request)
            case AdoptBaseCase() if self._market is not None:
                return security.adopt(self._market.base_case())
            case AdoptBaseCase():
                return security.adopt(BaseCase.of(security.grid, self._open_run().schedules()))
            case OpenCapacity():
                self._capacity = ZoneCapacity(security, request, self._shift_keys)
                return Done()
            case ReducePatterns() if self._capacity is not None:
                return self._capacity.reduce_patterns(request)
            case PatternExports() if self._capacity is not None:
                return self._capacity.intact_rows(request)
            case ReportOutageRows() if self._capacity is not None:
                return self._capacity.rows_after_outages(request)
        return None

    def tables(self) -> dict[str, Columns]:
        tables: dict[str, Columns] = {}
        if self._security is not None:
            tables = self._security.tables(self._run.schedules() if self._run else [])
        if self._capacity is not None:
            tables |= self._capacity.tables()
            if self._run is None:
                return tables
        return self._open_run().tables() | tables

    def results(self, run: str | None) -> Schedule | PeriodSchedules | CapacityResults:
        if self._capacity is not None:
            return CapacityResults(self.tables(), self._run.schedule() if self._run else None)
        return self._open_run().schedule()

    def _open_run(self) -> ZoneSubproblems:
        if self._run is None:
            raise ProtocolError("no run is open")
        return self._run
