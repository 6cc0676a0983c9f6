"""A secure dispatch: solve, screen, add the limits that break, and solve again.

The problem of any pass is a relaxation, so its bound holds for the whole one. Where a zone needs a
limit for an outage in another, that outage's lost flow becomes one more shared value.
"""

from dataclasses import replace

import numpy as np

from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.methods.admm.consensus_admm import Admm
from tieline_coordinator.methods.agreement import Agreement, SecurityFigures
from tieline_coordinator.methods.newton.predictor_corrector import Newton
from tieline_coordinator.stages.security.outage_setup import OutageSetup
from tieline_protocol.arrays import Floats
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

PASSES = 6
"""For the round limit: so many times that of one solve."""
INSECURE = "Infeasible: no schedule withstands every outage."


class _Broken(Exception):
    """Ends a pass: its schedule, however much it were polished, needs further limits."""


class Passes:
    def __init__(self, method: Admm | Newton, study: OutageSetup) -> None:
        self._method, self._study, self._zones = method, study, method.zones
        self._rounds = method.zones.rounds
        self._shared = np.empty(0, np.int64)
        """The outages whose lost flows are shared, in the order in which they came to be."""
        self._screened: dict[str, Screened] = {}
        self._lost_flows = np.empty((0, 0))
        self._tie_limits = np.full((len(self._zones.probabilities), study.border.ac_count), np.inf)
        """By period and AC tie, the emergency capacities that the ties' second zones have told."""

    def solve(self) -> Agreement:
        first = True
        while True:
            try:
                agreement = self._method.solve(when_close=self._screen)
                self._screen()
            except _Broken:
                self._watch()
                first = False
                continue
            except Infeasible as stop:
                if first:
                    raise
                raise Infeasible(INSECURE + _conflict(str(stop))) from None
            return replace(agreement, outages=self._study.counts, figures=self._figures())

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
            overload_mw=np.sum([own.overload_mw for own in screened], axis=0),
            worst_mw=np.max([own.worst_mw for own in screened], axis=0),
            base_cost=np.sum([own.base_cost for own in moves], axis=0),
            moved_mw=np.sum([own.moved_mw for own in moves], axis=0),
        )

    def _screen(self) -> None:
        """Raises `_Broken` if the zones' present schedules need further limits."""
        study, names, periods = self._study, self._zones.names, len(self._zones.probabilities)
        own = self._rounds.ask(
            dict.fromkeys(names, ReportLostFlows()),
            LostFlows,
            lambda zone: {"mw": (periods, study.numbered[zone])},
        )
        self._lost_flows = study.joined({zone: reply.mw for zone, reply in own.items()})
        self._ask_screening()
        # A tie's series is private, so its limit is asked for only when nothing else is broken.
        if any(zone.tie_exceeded for zone in self._screened.values()) and self._lower_tie_limits():
            self._ask_screening()

    def _ask_screening(self) -> None:
        study, periods = self._study, len(self._zones.probabilities)
        tolerance = self._zones.scale.negligible
        self._screened = self._rounds.ask(
            {
                zone: Screen(self._lost_flows[:, study.foreign(zone)], tolerance, self._told(zone))
                for zone in self._zones.names
            },
            Screened,
            lambda _: {"wanted": (-1,), "overload_mw": (periods,), "worst_mw": (periods,)},
        )
        if study.security.overload_cost != 0 and any(z.broken for z in self._screened.values()):
            raise _Broken

    def _lower_tie_limits(self) -> bool:
        """Collect the exceeded limits of the ties' second zones. Return whether any is new."""
        ends, before = self._study.grid.ends, self._tie_limits.copy()
        replies = self._rounds.exchange(
            dict.fromkeys(self._zones.names, ReportTieLimits()),
            TieLimits,
            lambda zone: {"mw": (len(before), len(ends[zone]))},
        )
        for zone, reply in replies.items():
            rows = ends[zone].rows
            self._tie_limits[:, rows] = np.minimum(self._tie_limits[:, rows], reply.mw)
        return bool((self._tie_limits < before).any())

    def _told(self, zone: str) -> Floats | None:
        """Return the limits that other zones have told for the ties that this zone watches."""
        ends = self._study.grid.ends[zone]
        limits = np.where(ends.sign > 0, self._tie_limits[:, ends.rows], np.inf)
        return limits if np.isfinite(limits).any() else None

    def _watch(self) -> None:
        """Have the zones add their broken limits, and share the lost flows that those need."""
        study = self._study
        wanted = {
            zone: foreign[np.isin(np.arange(len(foreign)), own.wanted)]
            for zone, own in self._screened.items()
            for foreign in [study.foreign(zone)]
        }
        new = np.setdiff1d(np.concatenate(list(wanted.values())), self._shared)
        self._shared = shared = np.r_[self._shared, new]
        requests, places = {}, {}
        for zone, foreign in wanted.items():
            own, others = (np.flatnonzero(np.isin(shared, k)) for k in (study.own(zone), foreign))
            places[zone] = np.r_[own, others]
            requests[zone] = AddOutageLimits(
                own=np.searchsorted(study.own(zone), shared[own]),
                foreign=np.searchsorted(study.foreign(zone), shared[others]),
            )
        self._rounds.ask(requests, Done)
        self._method.share(places, self._lost_flows[:, shared])


def _conflict(message: str) -> str:
    """What a method's own message says beyond its verdict."""
    _, stop, rest = message.partition(". ")
    return f" {rest}" if stop else f" It fails{message.removeprefix('Infeasible')}"
