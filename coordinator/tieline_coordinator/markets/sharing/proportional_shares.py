"""Overlapping markets that share congested lines in proportion to their use (Marinakis et al.).

The paper's iteration need not settle. Where it does not, a search finds a schedule that fits, and
the markets improve on it within limits that all of them can meet.
"""

from collections import deque

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.sharing.cycling import PATIENCE, CycleDetector
from tieline_coordinator.markets.sharing.feasibility_search import (
    BackstopsNeeded,
    FeasibilitySearch,
)
from tieline_coordinator.markets.sharing.reoffering import Reoffering
from tieline_coordinator.markets.sharing.shared_limits import Loading, MonitoredLimits, Shared
from tieline_numerics.power_flow import LineNetwork
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.shares import Injections, LineShares, OpenShares
from tieline_protocol.messages.zones import CostTotal, ReportCost

_SETTLED_MOVE = 3e-4
"""Move of an injection, as a share of the traded MW, at which the schedules count as settled. The
iteration only approaches its end, so some move always remains."""
_MAX_ROUNDS = 200
"""Rounds of the paper's iteration, after which the search gets the rest."""
_MAX_LISTED = 1000
"""Cap on the injections, over markets and buses, that the answer lists for every round."""


class Shares:
    def __init__(
        self,
        rounds: Rounds,
        network: LineNetwork,
        markets: tuple[str, ...],
        tolerance: float | None,
    ) -> None:
        """`tolerance` is the largest move in MW at which to stop."""
        self._rounds, self._network, self._markets = rounds, network, markets
        self._tolerance = tolerance
        self._start(last_resort=False)
        self._log: dict[int, tuple[Ints, Ints, Floats, Floats]] = {}
        self._injections: dict[int, Floats] = {}
        rounds.exchange(dict.fromkeys(markets, OpenShares(network.islands)), Done)

    def _start(self, last_resort: bool) -> None:
        """Begin, or begin again, with no limit monitored."""
        self._limits = MonitoredLimits(self._network)
        self._used = self._changes = np.empty((len(self._markets), 0))
        """Each market's use of each limit in MW, and the change allowed (infinite if exempt)."""
        self._stuck: Bools = np.empty((len(self._markets), 0), np.bool_)
        """Mask of the limits that each market has failed to meet, and that are still exceeded."""
        self._exempt_counterflows, self._last_resort = True, last_resort
        """Markets must turn to their backstops (unlimited offers) once `_last_resort` is set."""
        self._notices: dict[str, str] = {}

    def solve(self, reoffer: bool) -> Shared:
        try:
            loading = self._iterate()
        except BackstopsNeeded:
            self._start(last_resort=True)
            self._notices["backstops"] = (
                "No schedule fits unless markets take their dearest, unlimited offers to meet "
                f"their limits. Sharing began again with those in round {self._rounds.count + 1}."
            )
            loading = self._iterate()
        reoffering = Reoffering(self._rounds, self._markets)
        while reoffer and reoffering.pass_on(loading, self._settled(loading)):
            loading = self._improve(loading)
        if fault := loading.fault(self._markets):
            raise Stop("stalled", f"{fault} Try the method central.")
        costs = self._rounds.exchange(dict.fromkeys(self._markets, ReportCost()), CostTotal)
        rounds, lines, used, changes = (
            np.concatenate(part, -1) for part in zip(*self._log.values(), strict=True)
        )
        return Shared(
            costs=np.array([reply.cost for reply in costs.values()]),
            contributions=loading.contributions,
            limit_rounds=rounds,
            limit_lines=lines,
            limit_contributions=used,
            limit_changes=changes,
            notices=tuple(self._notices.values()),
            injections=np.array(list(self._injections.values())),
            injection_rounds=np.array(list(self._injections), np.int64),
        )

    def _iterate(self) -> Loading:
        """Run the paper's iteration until no line is overloaded and no injection moves."""
        recent, detector = deque[Floats](maxlen=PATIENCE), CycleDetector()
        last = self._rounds.count + _MAX_ROUNDS
        while True:
            loading = self._clear()
            fits, move = not loading.overloaded.any(), detector.move(loading)
            self._rounds.record(largest_overload=loading.largest_overload, largest_move=move)
            self._limits.add_exceeded(loading)
            self._share_out(loading)
            if fits and move <= self._settled(loading):
                return loading
            recent.append(loading.injections)
            # Where every market can keep its schedule, costs can only fall.
            improving = fits and not self._exempt_counterflows
            cycling = detector.is_cycling(loading, self._settled(loading), improving)
            if (cycling and not self._exempt_counterflows) or self._rounds.count >= last:
                return self._improve(self._search(loading, recent))
            if cycling:
                self._exempt_counterflows = False
                self._notices["cycle"] = (
                    f"The schedules were cycling in round {self._rounds.count}. From there on, "
                    "counterflows had to be kept up."
                )
                self._share_out(loading)
                detector.restart(loading)

    def _search(self, loading: Loading, recent: deque[Floats]) -> Loading:
        if not loading.overloaded.any():
            self._notices["search"] = (
                f"The schedules had not settled by round {self._rounds.count}. From there on, each "
                "market got limits that it could meet."
            )
            return loading
        lines = self._limits.names(loading.overloaded[self._limits.lines])
        first = self._rounds.count
        search = FeasibilitySearch(
            self._rounds, self._markets, self._limits, loading, self._last_resort
        )
        fitting = search.run(recent)
        self._notices["search"] = (
            f"Sharing by use left line {lines} overloaded in round {first}. The coordinator then "
            "combined injections that the markets had sent into a schedule that fits, and shared "
            f"the lines by that from round {self._rounds.count + 1}."
        )
        return fitting

    def _improve(self, fitting: Loading) -> Loading:
        """Clear within limits under which each market can keep its part of a schedule that fits.

        So no market's cost rises. A clearing can exceed only a limit that is not monitored yet.
        It is then set aside, and that line too is shared by the schedule that fits.
        """
        self._exempt_counterflows, self._last_resort = False, True
        first = True
        self._stuck[:] = False
        self._share_out(fitting, keepable=True)
        while True:
            loading = self._clear()
            move = np.inf if first else loading.move_from(fitting.injections)
            self._rounds.record(largest_overload=loading.largest_overload, largest_move=move)
            if fits := not loading.overloaded.any():
                fitting, first = loading, False
            elif not self._limits.add_exceeded(loading):
                fault = loading.fault(self._markets)
                raise Stop(
                    "stalled", f"{fault} A market did not keep to limits that it could meet."
                )
            self._share_out(fitting, keepable=True)
            if fits and move <= self._settled(loading):
                return loading

    def _settled(self, loading: Loading) -> float:
        return self._tolerance or _SETTLED_MOVE * loading.traded

    def _clear(self) -> Loading:
        binding, ptdf = np.isfinite(self._changes), self._limits.ptdf
        requests = {
            market: LineShares(
                ptdf=ptdf[rows],
                contributions=self._used[m, rows],
                changes=self._changes[m, rows],
                last_resort=self._last_resort,
            )
            for m, (market, rows) in enumerate(zip(self._markets, binding, strict=True))
        }
        replies = self._rounds.ask(
            requests,
            Injections,
            lambda m: {"mw": (self._network.bus_count,), "shortfalls": requests[m].changes.shape},
        )
        loading = Loading.of(self._network, np.array([reply.mw for reply in replies.values()]))
        if loading.injections.size <= _MAX_LISTED:
            self._injections[self._rounds.count] = loading.injections
        shortfalls = np.concatenate([reply.shortfalls for reply in replies.values()])
        self._stuck[binding] |= shortfalls > loading.rounding
        for market, stuck in zip(self._markets, self._stuck, strict=True):
            if stuck.any():
                self._notices.setdefault(
                    f"market {market}",
                    f"In round {self._rounds.count}, market {market} could not meet its limit on "
                    f"line {self._limits.names(stuck)}. The others were asked to make up for it.",
                )
        return loading

    def _share_out(self, loading: Loading, keepable: bool = False) -> None:
        """Give each market its change (equation 15). If `keepable`, none has to cut its use."""
        limits, rounding = self._limits, loading.rounding
        self._used = used = limits.use(loading)
        margins = np.maximum(limits.margins(loading), 0 if keepable else -np.inf)
        exceeded = margins < -rounding
        # A market that could not give way is spared until the line is within its limit.
        new = len(limits) - self._stuck.shape[1]
        self._stuck = stuck = np.pad(self._stuck, ((0, 0), (0, new))) & exceeded
        weights = np.where((used > rounding) & ~stuck, used, 0)
        # Where no user of the line can give way, the others are asked for more counterflow.
        no_user = ~weights.any(axis=0)
        weights[:, no_user] = (~stuck | stuck.all(axis=0))[:, no_user]
        exempt = (used < -rounding) & ~(no_user & exceeded) & self._exempt_counterflows
        self._changes = np.where(exempt, np.inf, weights / weights.sum(axis=0) * margins)
        self._log[self._rounds.count] = (
            np.full(len(limits), self._rounds.count),
            limits.lines,
            limits.directions * used,
            limits.directions * self._changes,
        )
