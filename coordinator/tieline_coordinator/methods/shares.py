"""Overlapping markets that share congested lines in proportion to their use (Marinakis et al.).

A limit is one direction of one line. Once it has been exceeded it is kept.
"""

from dataclasses import dataclass

import numpy as np

from tieline_coordinator.outcome import Answer, Stop
from tieline_coordinator.rounds import Rounds
from tieline_protocol.arrays import Bools, Floats, Ints, Limits
from tieline_protocol.lines import LineNetwork
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.shares import (
    Injections,
    LineShares,
    OpenShares,
    Reoffer,
    ReportSpare,
    Spare,
)
from tieline_protocol.messages.zones import CostTotal, ReportCost
from tieline_protocol.text import listed

_MOVE_MW = 0.5
_OVERLOAD_MW = 0.01
_ZERO_MW = 1e-6
_PATIENCE = 25
_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Shared(Answer):
    costs: Floats
    """By market, as are the rows of `contributions`."""
    contributions: Floats
    """To each line's flow."""
    limit_rounds: Ints
    """One entry for each limit after each round: the round, and in the next three the limit."""
    limit_lines: Ints
    limit_contributions: Floats
    limit_changes: Limits
    """By market; infinite where the market is exempt. Both point the way of the line."""
    notices: tuple[str, ...]
    injections: Floats
    """By clearing, market and bus. Empty for a grid too large to list."""


class Shares:
    def __init__(
        self,
        rounds: Rounds,
        network: LineNetwork,
        markets: tuple[str, ...],
        tolerance: float | None,
    ) -> None:
        self._rounds, self._network, self._markets = rounds, network, markets
        self._move = tolerance or _MOVE_MW
        self._base = network.flows(np.zeros((1, network.bus_count)))[0]
        self._lines, self._ways = np.empty(0, np.int64), np.empty(0)
        self._ptdf = np.empty((0, network.bus_count))
        self._used = self._changes = np.empty((len(markets), 0))
        self._stuck: Bools = np.empty((len(markets), 0), np.bool_)
        self._exempting = True
        self._shifted: Floats = np.empty(0)
        self._passed_on: Bools = np.empty(0, np.bool_)
        self._log: dict[int, tuple[Ints, Ints, Floats, Floats]] = {}
        self._injections: list[Floats] = []
        self._notices: dict[str, str] = {}
        rounds.exchange(dict.fromkeys(markets, OpenShares(network.islands)), Done)

    def solve(self, reoffer: bool) -> Shared:
        contributions = self._iterate()
        while reoffer and self._reoffer():
            # With counterflows held too, every market can keep its schedule, so none can lose.
            self._exempting = False
            self._share_out(contributions, self._base + contributions.sum(axis=0))
            contributions = self._iterate()
        costs = self._rounds.exchange(dict.fromkeys(self._markets, ReportCost()), CostTotal)
        rounds, lines, used, changes = (
            np.concatenate(part, -1) for part in zip(*self._log.values(), strict=True)
        )
        totals = np.array([own.cost for own in costs.values()])
        return Shared(
            totals,
            contributions,
            rounds,
            lines,
            used,
            changes,
            tuple(self._notices.values()),
            np.array(self._injections),
        )

    def _iterate(self) -> Floats:
        """Until no line is overloaded and no injection moves. Returns the contributions."""
        network, seen = self._network, list[Floats]()
        best, since_best = np.inf, 0
        while True:
            injections = self._clear()
            if injections.size <= _LISTED:
                self._injections.append(injections)
            contributions = network.contributions(injections)
            flows = self._base + contributions.sum(axis=0)
            overload = float((np.abs(flows) - network.capacity).max(initial=0))
            moves = [float(np.abs(injections - earlier).max()) for earlier in seen[::-1]]
            move = (
                moves[0] if moves else np.inf if len(self._lines) or overload > _OVERLOAD_MW else 0
            )
            self._rounds.record(largest_overload=overload, largest_move=move)
            self._share_out(contributions, flows)
            if overload <= _OVERLOAD_MW and move < self._move:
                return contributions
            error = max(overload / _OVERLOAD_MW, move / self._move)
            best, since_best = (error, 0) if error < 0.99 * best else (best, since_best + 1)
            if overload <= _OVERLOAD_MW and not self._exempting:
                since_best = 0  # Every market can keep its schedule, so costs can only fall.
            seen = [*seen[-_PATIENCE:], injections]
            if min(moves[1:], default=np.inf) < 1e-3 * move or since_best >= _PATIENCE:
                self._break_cycle(flows)
                self._share_out(contributions, flows)
                seen, best = [injections], np.inf

    def _clear(self) -> Floats:
        bound = np.isfinite(self._changes)
        requests = {
            market: LineShares(self._ptdf[own], self._used[m, own], self._changes[m, own])
            for m, (market, own) in enumerate(zip(self._markets, bound, strict=True))
        }
        replies = self._rounds.ask(
            requests,
            Injections,
            lambda m: {"mw": (self._network.bus_count,), "shortfalls": requests[m].changes.shape},
        )
        self._stuck[bound] |= (
            np.concatenate([own.shortfalls for own in replies.values()]) > _ZERO_MW
        )
        for market, stuck in zip(self._markets, self._stuck, strict=True):
            if stuck.any():
                self._notices.setdefault(
                    f"market {market}",
                    f"In round {self._rounds.count}, market {market} could not meet its limit on "
                    "line "
                    f"{self._names(stuck)}. The others were asked to make up for it.",
                )
        return np.array([own.mw for own in replies.values()])

    def _share_out(self, contributions: Floats, flows: Floats) -> None:
        """Raise the newly exceeded limits, and give each market its change (15)."""
        network = self._network
        over = np.flatnonzero(np.abs(flows) > network.capacity + _OVERLOAD_MW)
        new = over[~np.isin(np.sign(flows[over]) * (over + 1), self._ways * (self._lines + 1))]
        ways = np.sign(flows[new])
        self._lines, self._ways = np.r_[self._lines, new], np.r_[self._ways, ways]
        self._ptdf = np.vstack([self._ptdf, ways[:, np.newaxis] * network.ptdf(new)])

        self._used = used = self._ways * contributions[:, self._lines]
        room = network.capacity[self._lines] - self._ways * flows[self._lines]
        # A market that could not give way is spared until the line is within its limit.
        self._stuck = stuck = np.pad(self._stuck, ((0, 0), (0, len(new)))) & (room < 0)
        weights = np.maximum(used, 0) * ~stuck
        # Where no user of the line can give way, the others are asked for more counterflow.
        alone = weights.sum(axis=0) <= _ZERO_MW
        weights[:, alone] = (~stuck | stuck.all(axis=0))[:, alone]
        exempt = (used < -_ZERO_MW) & ~(alone & (room < 0)) & self._exempting
        self._changes = np.where(exempt, np.inf, weights / weights.sum(axis=0) * room)
        count = np.full(len(room), self._rounds.count)
        self._log[self._rounds.count] = (
            count,
            self._lines,
            self._ways * used,
            self._ways * self._changes,
        )

    def _break_cycle(self, flows: Floats) -> None:
        if self._exempting:
            self._exempting = False
            self._notices["cycle"] = (
                f"The schedules were cycling in round {self._rounds.count}. From there on, "
                "counterflows had to be kept up."
            )
            return
        over = self._ways * flows[self._lines] > self._network.capacity[self._lines] + _OVERLOAD_MW
        stuck = [
            f"Market {market} cannot meet its limit on line {self._names(own)}."
            for market, own in zip(self._markets, self._stuck, strict=True)
            if own.any()
        ]
        where = f" Line {self._names(over)} stays overloaded." if over.any() else ""
        advice = "The method central tells whether any schedule fits."
        raise Stop("stalled", f"The schedules cycle.{where} {listed([*stuck[:5], advice], ' ')}")

    def _reoffer(self) -> bool:
        """Pass each offer's unused MW, in equal parts, to the markets that would gain from them.

        A market that has passed an offer on does not get it back, so that this comes to an end.
        """
        spare = self._rounds.ask(dict.fromkeys(self._markets, ReportSpare()), Spare)
        names = np.concatenate([np.array(own.offers, np.str_) for own in spare.values()])
        offer = np.unique(names, return_inverse=True)[1]
        if not len(self._shifted):
            self._shifted, self._passed_on = np.zeros(len(names)), np.zeros(len(names), np.bool_)
        wanted = (np.concatenate([own.wanted for own in spare.values()]) > 0) & ~self._passed_on
        takers = np.bincount(offer, wanted)[offer]
        given = np.concatenate([own.unused for own in spare.values()]) * (takers > 0) * ~wanted
        if given.max(initial=0) < self._move:
            return False
        self._shifted += wanted * np.bincount(offer, given)[offer] / np.maximum(takers, 1) - given
        self._passed_on |= given > _ZERO_MW
        parts = np.split(self._shifted, np.cumsum([len(own.offers) for own in spare.values()])[:-1])
        self._rounds.ask(dict(zip(self._markets, map(Reoffer, parts), strict=True)), Done)
        return True

    def _names(self, limits: Bools) -> str:
        return listed(self._network.names[line] for line in self._lines[limits])
