"""The stage for outages (SCOPF): solve, screen, add the limits that break, and solve again.

The problem of any pass is a relaxation, so its bound holds for the whole one. Where a zone needs a
limit for an outage in another, that outage's lost flow becomes one more shared value.
"""

from dataclasses import replace

import numpy as np

from tieline_coordinator.loop.outcome import Infeasible, Insecure
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.methods.agreement import Agreement, SecurityFigures
from tieline_coordinator.methods.coupled_zones import Method, SecureSolver, Solve
from tieline_coordinator.stages.security.outage_setup import OutageSetup
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.messages.base import Done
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
from tieline_protocol.model import Model

PASSES = 6
"""The round limit of a secure solve, as a multiple of a plain solve's."""


class _LimitsBroken(Exception):
    """A pass has ended, since its schedule needs further limits however much it is polished."""


def secure(method: Method, setup: OutageSetup) -> Solve:
    """Return the stage that solves by `method` until every outage of `setup` is withstood."""

    def solve(rounds: Rounds, border: Border, model: Model) -> Agreement:
        solver = method(rounds, border, model)
        assert isinstance(solver, SecureSolver), "its spec says that it supports outages"
        return _Passes(solver, setup).solve()

    return solve


class _Passes:
    def __init__(self, method: SecureSolver, setup: OutageSetup) -> None:
        self._method, self._setup, self._zones = method, setup, method.zones
        self._rounds = method.zones.rounds
        self._shared = np.empty(0, np.int64)
        """The outages whose lost flows are shared, in the order in which they came to be."""
        self._screened: dict[str, Screened] = {}
        self._lost_flows = np.empty((0, 0))
        self._tie_limits = np.full((len(self._zones.probabilities), setup.border.ac_count), np.inf)
        """The emergency capacities that the ties' second zones have reported, by period and tie."""

    def solve(self) -> Agreement:
        first = True
        while True:
            try:
                agreement = self._method.solve(when_close=self._screen)
                self._screen()
            except _LimitsBroken:
                self._add_limits()
                first = False
                continue
            except Infeasible as stop:
                if first:
                    raise
                raise Insecure(stop.conflict) from None
            return replace(agreement, outages=self._setup.counts, figures=self._figures())

    def _figures(self) -> SecurityFigures:
        screened, periods = self._screened.values(), len(self._zones.probabilities)
        moves = [MoveTotals(base_cost=np.zeros(periods), moved_mw=np.zeros(periods))]
        if self._zones.model.moves:
            moves += self._rounds.exchange(
                dict.fromkeys(self._zones.names, ReportMoves()),
                MoveTotals,
                lambda _: {"base_cost": (periods,), "moved_mw": (periods,)},
            ).values()
        return SecurityFigures(
            overload_mw=np.sum([zone.overload_mw for zone in screened], axis=0),
            worst_mw=np.max([zone.worst_mw for zone in screened], axis=0),
            base_cost=np.sum([zone.base_cost for zone in moves], axis=0),
            moved_mw=np.sum([zone.moved_mw for zone in moves], axis=0),
        )

    def _screen(self) -> None:
        """Raise `_LimitsBroken` if the zones' present schedules need further limits."""
        setup, names, periods = self._setup, self._zones.names, len(self._zones.probabilities)
        replies = self._rounds.ask(
            dict.fromkeys(names, ReportLostFlows()),
            LostFlows,
            lambda zone: {"mw": (periods, setup.numbered[zone])},
        )
        self._lost_flows = setup.joined({zone: reply.mw for zone, reply in replies.items()})
        self._ask_screening()
        # A tie's series is private, so its limit is asked for only when nothing else is broken.
        if any(zone.tie_exceeded for zone in self._screened.values()) and self._lower_tie_limits():
            self._ask_screening()

    def _ask_screening(self) -> None:
        setup, periods = self._setup, len(self._zones.probabilities)
        tolerance = self._zones.scale.negligible
        requests = {}
        for zone in self._zones.names:
            foreign = self._lost_flows[:, setup.foreign_outages(zone)]
            requests[zone] = Screen(foreign, tolerance, self._reported_limits(zone))
        shapes = {"wanted": (-1,), "overload_mw": (periods,), "worst_mw": (periods,)}
        self._screened = self._rounds.ask(requests, Screened, lambda _: shapes)
        if setup.security.overload_cost != 0 and any(z.broken for z in self._screened.values()):
            raise _LimitsBroken

    def _lower_tie_limits(self) -> bool:
        """Collect the exceeded limits of the ties' second zones. Return whether any is new."""
        ends, before = self._setup.grid.ends, self._tie_limits.copy()
        replies = self._rounds.exchange(
            dict.fromkeys(self._zones.names, ReportTieLimits()),
            TieLimits,
            lambda zone: {"mw": (len(before), len(ends[zone]))},
        )
        for zone, reply in replies.items():
            rows = ends[zone].rows
            self._tie_limits[:, rows] = np.minimum(self._tie_limits[:, rows], reply.mw)
        return bool((self._tie_limits < before).any())

    def _reported_limits(self, zone: str) -> Floats | None:
        """Return the limits that other zones have reported for the ties that this zone watches."""
        ends = self._setup.grid.ends[zone]
        limits = np.where(ends.sign > 0, self._tie_limits[:, ends.rows], np.inf)
        return limits if np.isfinite(limits).any() else None

    def _add_limits(self) -> None:
        """Have the zones add their broken limits, and share the lost flows that those need."""
        setup = self._setup
        wanted = {}
        for zone, reply in self._screened.items():
            foreign = setup.foreign_outages(zone)
            wanted[zone] = foreign[np.isin(np.arange(len(foreign)), reply.wanted)]
        new = np.setdiff1d(np.concatenate(list(wanted.values())), self._shared)
        self._shared = shared = np.r_[self._shared, new]
        requests, places = {}, {}
        for zone, foreign in wanted.items():
            inside = np.flatnonzero(np.isin(shared, setup.own_outages(zone)))
            outside = np.flatnonzero(np.isin(shared, foreign))
            places[zone] = np.r_[inside, outside]
            requests[zone] = AddOutageLimits(
                own=np.searchsorted(setup.own_outages(zone), shared[inside]),
                foreign=np.searchsorted(setup.foreign_outages(zone), shared[outside]),
            )
        self._rounds.ask(requests, Done)
        self._method.share(places, self._lost_flows[:, shared])
