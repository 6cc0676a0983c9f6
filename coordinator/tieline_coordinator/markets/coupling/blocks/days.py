"""Market coupling with blocks: search each day, fix the blocks, clear, and price each day."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from tieline_coordinator.loop.batching import SubproblemStopped, solve_batched
from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.coupling import cuts
from tieline_coordinator.markets.coupling.blocks.column_generation import Relaxation
from tieline_coordinator.markets.coupling.blocks.day_search import DaySearch
from tieline_coordinator.markets.coupling.blocks.prices import DayPrices
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupled_markets import Markets
from tieline_coordinator.markets.coupling.coupling_tolerances import BLOCK_GAP, FINAL_SLACK
from tieline_coordinator.markets.coupling.exchanges import stall_on_solver_error
from tieline_coordinator.markets.coupling.pricing import Pricing
from tieline_numerics.power_flow import find_islands
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.blocks import AcceptBlocks

T = TypeVar("T")

ROUNDS = 200_000
"""The default round limit with blocks."""
_FINAL_ROUNDS = 500
"""Rounds that are kept for the final clearing, though never over two thirds of the limit."""
_MAX_BATCHED = 256
"""Cap on the days that are searched side by side in one batch. Each holds an LP."""


def days_of(joined: list[Ints]) -> Ints:
    """Return the first period of each period's day, or -1. Pass each `ExportRange.joined`."""
    periods = np.arange(len(joined[0]))
    firsts = []
    for labels in joined:
        _, first, label = np.unique(labels, return_index=True, return_inverse=True)
        firsts.append(np.where(labels < 0, periods, first[label]))
    day = find_islands(len(periods), np.tile(periods, len(joined)), np.concatenate(firsts))
    first = np.unique(day, return_index=True)[1][day]
    return np.where(np.max(joined, axis=0) < 0, -1, first)


def cut_short(answer: Coupled, hours: Floats, cause: str) -> Stop:
    welfare = answer.welfare(hours)
    gap = (hours @ answer.bound - welfare) / (abs(welfare) or 1)
    return Stop(
        "round_limit",
        f"The search over the blocks reached its {cause}. This answer breaks no rule, and its "
        f"welfare is within {gap:.1e} of the best. Allow more, or a larger tolerance.",
        answer,
    )


class _Days:
    def __init__(self, markets: Markets, tolerance: float, deadline: float) -> None:
        self.markets, self.tolerance, self.deadline = markets, tolerance, deadline
        ranges = markets.blocks.items()
        self.joined = {zone: reply.joined for zone, reply in ranges if reply.joined is not None}
        self.day = days_of(list(self.joined.values()))
        self.searches: dict[int, DaySearch] = {}

    def search(self, batch: list[int], day: int, rounds: Rounds) -> None:
        periods = np.flatnonzero(self.day == day)
        owners = [zone for zone, joined in self.joined.items() if joined[periods].max() >= 0]
        should_stop = partial(self._should_stop, batch, rounds)
        relaxation = Relaxation(self.markets, rounds, periods, owners)
        self.searches[day] = search = DaySearch(relaxation, should_stop)
        try:
            search.search()
        except Stop as stop:
            if stop.status != "round_limit":
                raise
        if search.bound == -np.inf:
            names = self.markets.exchanges.network.periods
            raise Infeasible(
                f"Infeasible in periods {names[periods[0]]} to {names[periods[-1]]}: no selection "
                "of blocks lets the markets reach net positions within the network's limits, "
                "without a block at a loss."
            )

    def gap(self, days: list[int]) -> float:
        """Return the gap of these days together, as a share of their welfare."""
        searches = [self.searches[day] for day in days if day in self.searches]
        if len(searches) < len(days) or not all(search.best for search in searches):
            return np.inf
        welfare, bound = np.sum([[search.objective, search.bound] for search in searches], axis=0)
        return float((bound - welfare) / (abs(welfare) or 1))

    def acceptance(self, zone: int) -> AcceptBlocks:
        """Return a zone's selection. A day without a valid one yet has all its blocks rejected."""
        accepted, fills = [np.empty(0, np.int64)], [np.empty(0)]
        for _, search in sorted(self.searches.items()):
            if (blocks := search.relaxation.blocks.get(zone)) is not None:
                mix, zeros = search.best, np.zeros(blocks.stop - blocks.start)
                accepted.append(np.round(mix.accepted[blocks] if mix else zeros).astype(np.int64))
                fills.append(mix.fills[blocks] if mix else zeros)
        return AcceptBlocks(np.concatenate(accepted), np.concatenate(fills), self.day)

    def priced(
        self, final: Markets, pricings: list[Pricing], day: int, rounds: Rounds
    ) -> tuple[list[Pricing], bool]:
        """Return the day's prices, and whether the rounds sufficed to choose among valid ones."""
        search, periods = self.searches[day], np.flatnonzero(self.day == day)
        alone = [pricings[period] for period in periods]
        if search.best is None:
            return alone, True
        unknowns, rounding = final.unknowns[periods], final.needed_rounding(periods)
        find_violated = search.relaxation.price_constraints(search.best, rounds, FINAL_SLACK)
        cap = search.relaxation.master.cap
        prices = DayPrices(final.exchanges, periods, unknowns, rounding, alone, cap, find_violated)
        if not prices.exist():
            raise final.stall(day, "rounding has left no prices that suit the accepted blocks")
        try:
            return prices.pricings(), True
        except Stop as stop:
            if stop.status != "round_limit":
                raise
            return prices.any_valid(), False

    def _should_stop(self, batch: list[int], rounds: Rounds) -> bool:
        if np.isfinite(gap := self.gap(batch)):
            rounds.record(search_gap=gap)
        return gap <= self.tolerance or time.monotonic() > self.deadline


@stall_on_solver_error()
def run(markets: Markets, tolerance: float | None, seconds: float) -> Coupled:
    """Couple markets that have replied once. A search that is cut short raises `Stop`."""
    rounds, limit = markets.rounds, markets.rounds.budget.rounds
    days = _Days(markets, tolerance or BLOCK_GAP, time.monotonic() + seconds)
    firsts = np.unique(days.day[days.day >= 0]).tolist()
    batches = [firsts[k : k + _MAX_BATCHED] for k in range(0, len(firsts), _MAX_BATCHED)]
    for batch in batches:
        # However low the limit, a batch gets a few rounds to bound its welfare.
        last = max(limit - _FINAL_ROUNDS, limit // 3, rounds.count + 3)
        _solve_together(rounds, {day: partial(days.search, batch, day) for day in batch}, last)
    cause = "time limit" if time.monotonic() > days.deadline else "round limit"
    finished = all(days.gap(batch) <= days.tolerance for batch in batches)
    finished |= all(search.finished for search in days.searches.values())

    final = markets.with_blocks_fixed({zone: days.acceptance(zone) for zone in days.joined})
    final.clear_alone()
    pricings, bound = cuts.solve(final, None)
    for batch in batches:
        subproblems = {day: partial(days.priced, final, list(pricings), day) for day in batch}
        for day, (day_pricings, chosen) in _solve_together(rounds, subproblems, limit).items():
            periods, finished = np.flatnonzero(days.day == day), finished and chosen
            # A day's gap is not any one period's, and is put on its first.
            gap = days.searches[day].bound - markets.hours[periods] @ bound[periods]
            bound[day] += max(gap, 0) / markets.hours[day]
            for period, pricing in zip(periods.tolist(), day_pricings, strict=True):
                pricings[period] = pricing
    answer = final.settle(pricings, bound)
    if not finished:
        raise cut_short(answer, markets.hours, cause)
    return answer


def _solve_together(
    rounds: Rounds, subproblems: Mapping[int, Callable[[Rounds], T]], last_round: int
) -> dict[int, T]:
    budget = replace(rounds.budget, rounds=last_round - rounds.count)
    try:
        return solve_batched(rounds, subproblems, budget)
    except SubproblemStopped as stopped:
        raise stopped.stop from None
