"""A zone's solve within a study: it gains limits after outages from pass to pass."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.watchlist import OutageLimits
from tieline_agents.security.watching import foreign_outages, screen, watchlist
from tieline_agents.zone.problem import compile_zone
from tieline_agents.zone.security_state import SecurityState
from tieline_agents.zone.solve import ZoneSolve
from tieline_agents.zone.zone_data import Zone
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


def open_solve(zone: Zone, request: Open, study: SecurityState | None) -> ZoneSolve:
    """`zone` is as it is in the request's periods."""
    if not request.problem.secure:
        return ZoneSolve(compile_zone(zone, request))
    if study is None:
        raise ProtocolError("no study has been prepared")
    return SecureSolve(zone, request, study)


class SecureSolve(ZoneSolve):
    def __init__(self, zone: Zone, request: Open, study: SecurityState) -> None:
        self._zone, self._request, self._study = zone, request, study
        self._rows = request.span.rows if request.span else slice(0, 1)
        self._moves = study.moves.during(self._rows) if request.problem.moves else None
        self._present = self._needed = OutageLimits.empty()
        """The limits in the problem, now and after the next `AddOutageLimits`."""
        super().__init__(compile_zone(zone, request, moves=self._moves))
        self._present_mw = self._needed_mw = study.emergency_limits(self.problem.scope.grid)
        """The emergency capacities by period and line, now and after the next `AddOutageLimits`."""
        self._exceeded: Floats | None = None
        """The `TieLimits` of the latest screening."""

    def answer(self, request: Request) -> Reply:
        match request:
            case ReportLostFlows():
                return LostFlows(self._study.factors.numbered_flows(self._flows()))
            case Screen():
                return self._screen(request)
            case ReportTieLimits() if self._exceeded is not None:
                return TieLimits(self._exceeded)
            case AddOutageLimits():
                return self._watch(request)
            case ReportMoves() if self._moves is not None:
                schedule = self.schedule()
                moved = np.abs(schedule.moves()).sum(axis=1)
                return MoveTotals(base_cost=schedule.base_cost.sum(axis=1), moved_mw=moved)
        return super().answer(request)

    def _flows(self) -> Floats:
        return self.latest().x[self.problem.program.columns["flow"]]

    def _screen(self, request: Screen) -> Screened:
        study, factors, flows = self._study, self._study.factors, self._flows()
        if request.lost_flows.shape != (len(flows), len(factors.foreign)):
            raise ProtocolError("the lost flows do not fit the outages")
        lost_flows = factors.lost_flows(flows, request.lost_flows)
        grid = self.problem.scope.grid
        self._exceeded = study.exceeded_tie_limits(
            grid, flows, request.lost_flows, request.tolerance
        )
        self._needed_mw = limits = study.emergency_limits(grid)
        if request.tie_limits is not None:
            if request.tie_limits.shape != self._exceeded.shape:
                raise ProtocolError("the tie limits do not fit the zone's ties")
            limits[:, study.is_tie] = np.minimum(limits[:, study.is_tie], request.tie_limits)
        found = screen(factors, self._present, flows, lost_flows, limits, request.tolerance)
        self._needed = found.needed
        study.note(self._rows.start, found, limits)
        return Screened(
            broken=found.broken or bool((limits < self._present_mw).any()),
            wanted=foreign_outages(factors, found.needed),
            overload_mw=found.overload_mw.sum(axis=1),
            worst_mw=found.overload_mw.max(axis=1, initial=0),
            tie_exceeded=bool(np.isfinite(self._exceeded).any()),
        )

    def _watch(self, request: AddOutageLimits) -> Done:
        factors, shared = self._study.factors, (request.own, request.foreign)
        known = (
            rows.ndim == 1 and ((rows >= 0) & (rows < len(among))).all()
            for rows, among in zip(shared, (factors.changes, factors.foreign), strict=True)
        )
        if not (all(known) and np.isin(foreign_outages(factors, self._needed), shared[1]).all()):
            raise ProtocolError("the shared lost flows are not those that the zone needs")
        self._present, self._present_mw = self._needed, self._needed_mw
        watched = watchlist(factors, self._present, self._study.security.overload_cost, shared)
        watched = replace(watched, lowered_limits=self._present_mw)
        self._begin(compile_zone(self._zone, self._request, watched, self._moves))
        return Done()
