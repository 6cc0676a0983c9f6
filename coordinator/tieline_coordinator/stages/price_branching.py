"""The sequential model by branching on prices, with the stochastic model as its relaxation."""

import heapq
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.loop.rounds import Budget
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import AboveCutoff, Agreement
from tieline_coordinator.methods.coupled_zones import GridSolver
from tieline_coordinator.methods.market_outcome import (
    NO_MARKET_OUTCOME,
    direction_ends,
    least_flows,
    market_flows,
)
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.sequential import Keep, Restrict


@dataclass(frozen=True, order=True, kw_only=True)
class _Node:
    deferred: bool
    """Its solve has stalled once. It waits for all others, by when a cutoff may settle it."""
    bound: float
    number: int
    """Zero for the root, and ever lower after it: of equal bounds, the newest goes first."""
    floors: Floats = field(compare=False)
    caps: Floats = field(compare=False)
    """By zone: the least and the most that its price may be."""
    closed: Bools = field(compare=False)
    """The directions of each link in which nothing may flow."""


class PriceBranching:
    """Best-first search. The coordinator sees price intervals and cost totals, and no offers."""

    budget = Budget(rounds=200_000, advice="Allow more rounds, or a larger gap.")

    def __init__(self, method: GridSolver, settings: Settings) -> None:
        self._method, self._zones = method, method.zones
        self._rounds, self._border = method.zones.rounds, method.zones.border
        self._gap = settings.gap or 0.0
        self._best: Agreement | None = None
        self._queue: list[_Node] = []
        self._closed_bound = np.inf
        """The least bound of the nodes that are done with."""
        self._made = self._solved = 0
        self._guesses: set[bytes] = set()

    def solve(self) -> Agreement:
        endless = np.full(len(self._zones.names), np.inf)
        closed = np.zeros((2, len(self._border.links)), np.bool_)
        self._queue = [
            _Node(
                deferred=False,
                bound=-np.inf,
                number=0,
                floors=-endless,
                caps=endless,
                closed=closed,
            )
        ]
        try:
            while self._queue:
                # The node stays in the queue until it is done, so that the bound always holds.
                children = list(self._visit(self._queue[0]))
                heapq.heappop(self._queue)
                for child in children:
                    self._made += 1
                    heapq.heappush(self._queue, replace(child, number=-self._made))
                if self._best is not None:
                    cost, bound = self._best.total_cost, self._bound
                    gap = (cost - bound) / (abs(cost) or 1.0)
                    self._rounds.record(best_cost=cost, lower_bound=bound, search_gap=gap)
        except Stop as stop:
            stop.best = self._answer()
            raise
        if answer := self._answer():
            return answer
        raise Infeasible(NO_MARKET_OUTCOME)

    @property
    def _cutoff(self) -> float:
        return self._best.total_cost - self._best.accuracy.cost if self._best else np.inf

    @property
    def _bound(self) -> float:
        best = self._best.total_cost if self._best else np.inf
        return min(self._closed_bound, best, *(node.bound for node in self._queue))

    def _answer(self) -> Agreement | None:
        return self._best and replace(self._best, lower_bound=self._bound, nodes=self._solved)

    def _visit(self, node: _Node) -> Iterator[_Node]:
        try:
            if node.bound >= self._cutoff:
                raise AboveCutoff(node.bound)
            relaxed = self._relax(node)
        except AboveCutoff as above:
            self._closed_bound = min(self._closed_bound, above.bound)
            return
        except Infeasible:
            if node.number == 0:
                raise
            return
        except Stop as stop:
            if stop.status != "stalled" or node.deferred or node.number == 0:
                raise
            yield replace(node, deferred=True)
            return
        node = replace(node, bound=max(node.bound, relaxed.lower_bound), deferred=False)
        low, high, clearing = self._zones.price_intervals(self._method.negligible_mw)
        if self._accept(relaxed, np.array([low, high])):
            self._closed_bound = min(self._closed_bound, node.bound)
            return
        if node.bound < self._cutoff:
            self._guess(node, clearing)
        flows = least_flows(self._border, relaxed.link_flows, node.closed)
        yield from self._branch(
            node, np.array([flows, -flows]) > self._method.negligible_mw, low, high
        )

    def _relax(self, node: _Node) -> Agreement:
        self._solved += 1
        requests = {
            zone: Restrict(
                floor=floor,
                cap=cap,
                closed=node.closed[:, self._zones.link_ends[zone].rows].astype(np.int64),
            )
            for zone, floor, cap in zip(self._zones.names, node.floors, node.caps, strict=True)
        }
        self._rounds.ask(requests, Done)
        return self._method.solve(self._cutoff)

    def _accept(self, relaxed: Agreement, intervals: Floats) -> bool:
        """Whether the schedule is a market outcome. If it is the best so far, the zones keep it."""
        flows = market_flows(
            self._border, relaxed.link_flows, intervals, self._method.negligible_mw
        )
        if flows is not None and (self._best is None or relaxed.total_cost < self._best.total_cost):
            self._rounds.ask(dict.fromkeys(self._zones.names, Keep()), Done)
            # A search cannot prove a smaller gap than its solves do, if they have a bound at all.
            own = relaxed.accuracy.cost if relaxed.lower_bound > -np.inf else 0.0
            gap = max(self._gap * abs(relaxed.total_cost), own)
            accuracy = replace(relaxed.accuracy, cost=gap)
            self._best = replace(
                relaxed, link_flows=flows, price_intervals=intervals, accuracy=accuracy
            )
        return flows is not None

    def _guess(self, node: _Node, prices: Floats) -> None:
        """Try the prices at which the relaxed net positions would clear. Any schedule that fits
        them is a market outcome, so this finds good ATCs long before the search ends."""
        # Guesses may take about a quarter of the solves.
        if prices.tobytes() in self._guesses or 4 * len(self._guesses) > self._solved + 4:
            return
        self._guesses.add(prices.tobytes())
        start, end = direction_ends(self._border)
        try:
            relaxed = self._relax(
                replace(node, floors=prices, caps=prices, closed=prices[start] > prices[end])
            )
        except AboveCutoff:
            return
        except Stop as stop:
            if stop.status in ("infeasible", "stalled"):
                return
            raise
        self._accept(relaxed, self._zones.price_intervals(self._method.negligible_mw)[:2])

    def _branch(self, node: _Node, flowing: Bools, low: Floats, high: Floats) -> Iterator[_Node]:
        """Power runs from a zone with a dear offer to one with a cheaper offer to spare, or they
        are the same zone. So the first's price is lower, or the second's higher, or a link on the
        path between them does not flow."""
        start, end = direction_ends(self._border)
        # Breadth first along the flows: the shortest path from each zone to those that it feeds.
        paths: dict[tuple[int, int], list[tuple[int, int]]] = {(z, z): [] for z in range(len(low))}
        waiting = deque(paths)
        while waiting:
            source, zone = waiting.popleft()
            for direction, link in np.argwhere(flowing & (start == zone)).tolist():
                if (pair := (source, int(end[direction, link]))) not in paths:
                    paths[pair] = [*paths[source, zone], (direction, link)]
                    waiting.append(pair)
        broken = [(a, b) for a, b in paths if low[a] > high[b]]
        if not broken:
            raise Stop("stalled", "Rounding hides what to branch on. Try a smaller tolerance.")
        dear, cheap = min(broken, key=lambda pair: (len(paths[pair]), high[pair[1]] - low[pair[0]]))
        price = (low[dear] + high[cheap]) / 2
        closed = node.closed.copy()
        for direction, link in paths[dear, cheap]:
            stopped = closed.copy()
            stopped[direction, link] = closed[1 - direction, link] = True
            yield replace(node, closed=stopped)
        floors, caps = node.floors.copy(), node.caps.copy()
        floors[cheap], caps[dear] = price, price
        yield replace(node, caps=caps, closed=closed)
        yield replace(node, floors=floors, closed=closed)
