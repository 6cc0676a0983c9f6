"""A zone's security-constrained solve (SCOPF), which gains limits after outages pass by pass."""

from dataclasses import replace
from functools import partial

import numpy as np

from tieline_agents.data.base_case import Moves
from tieline_agents.data.rows import in_range
from tieline_agents.data.watchlist import OutageLimits
from tieline_agents.security.watching import foreign_outages, screen, watchlist
from tieline_agents.zone.security_state import SecurityState
from tieline_agents.zone.solve import ZoneSolve
from tieline_agents.zone.zone_data import Zone
from tieline_agents.zone.zone_model import ModelBuilder
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.security import (
    AddOutageLimits,
    LostFlows,
    MoveTotals,
    ReportLostFlows,
    ReportMoves,
    ReportTieLimits,
    Screen,
    Screened,
    TieLimits,
)
from tieline_protocol.messages.zones import Open


class SecureSolve(ZoneSolve):
    def __init__(
        self, build_model: ModelBuilder, zone: Zone, request: Open, state: SecurityState
    ) -> None:
        self._security = state
        self._periods = request.span.rows if request.span else slice(0, 1)
        moves = None
        if request.problem.moves:
            moves = Moves(base=state.base.during(self._periods), premium=state.options.premium)
        self._build_model = partial(build_model, zone, request, moves=moves)
        super().__init__(self._build_model(), request.problem)
        self._present = self._needed = OutageLimits.empty()
        """The limits in the model, now and after the next `AddOutageLimits`."""
        self._present_mw = self._needed_mw = state.emergency_limits(self.model.grid)
        """The emergency capacities by period and line, now and after the next `AddOutageLimits`."""
        self._exceeded: Floats | None = None
        """The `TieLimits` of the latest screening."""

    def _answer_outer_loop(self, request: Request) -> Reply:
        """Answer the requests that come between two passes."""
        match request:
            case ReportLostFlows():
                return LostFlows(self._security.factors.numbered_flows(self._flows()))
            case Screen():
                return self._screen(request)
            case ReportTieLimits() if self._exceeded is not None:
                return TieLimits(self._exceeded)
            case AddOutageLimits():
                return self._add_outage_limits(request)
            case ReportMoves() if self._problem.moves:
                schedule = self.schedule()
                moved = np.abs(schedule.moves()).sum(axis=1)
                return MoveTotals(base_cost=schedule.base_cost.sum(axis=1), moved_mw=moved)
        return super()._answer_outer_loop(request)

    def _flows(self) -> Floats:
        return self.latest().x[self.model.program.columns["flow"]]

    def _screen(self, request: Screen) -> Screened:
        state, factors, flows = self._security, self._security.factors, self._flows()
        if request.lost_flows.shape != (len(flows), len(factors.foreign)):
            raise ProtocolError("the lost flows do not fit the outages")
        lost_flows = factors.lost_flows(flows, request.lost_flows)
        grid, tolerance = self.model.grid, request.tolerance
        self._exceeded = state.exceeded_tie_limits(grid, flows, request.lost_flows, tolerance)
        self._needed_mw = limits = state.emergency_limits(grid)
        if request.tie_limits is not None:
            if request.tie_limits.shape != self._exceeded.shape:
                raise ProtocolError("the tie limits do not fit the zone's ties")
            limits[:, state.is_tie] = np.minimum(limits[:, state.is_tie], request.tie_limits)
        screening = screen(factors, self._present, flows, lost_flows, limits, tolerance)
        self._needed = screening.needed
        state.record_screening(self._periods.start, screening, limits)
        return Screened(
            broken=screening.broken or bool((limits < self._present_mw).any()),
            wanted=foreign_outages(factors, screening.needed),
            overload_mw=screening.overload_mw.sum(axis=1),
            worst_mw=screening.overload_mw.max(axis=1, initial=0),
            tie_exceeded=bool(np.isfinite(self._exceeded).any()),
        )

    def _add_outage_limits(self, request: AddOutageLimits) -> Done:
        factors, shared = self._security.factors, (request.own, request.foreign)
        own_known = in_range(request.own, len(factors.changes))
        foreign_known = in_range(request.foreign, len(factors.foreign))
        needed = foreign_outages(factors, self._needed)
        if not (own_known and foreign_known and np.isin(needed, request.foreign).all()):
            raise ProtocolError("the shared lost flows are not those that the zone needs")
        self._present, self._present_mw = self._needed, self._needed_mw
        watched = watchlist(factors, self._present, self._security.options.overload_cost, shared)
        self._begin(self._build_model(replace(watched, lowered_limits=self._present_mw)))
        return Done()
