"""Solve the sequential model by branching on prices. Its relaxation is the stochastic model."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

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
from tieline_numerics.tree_search import Node, TreeSearch
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.sequential import RestrictPrices, SaveIncumbent


@dataclass(frozen=True, kw_only=True, eq=False)
class _Restrictions:
    floors: Floats
    caps: Floats
    """Each zone's price must lie between its floor and its cap."""
    closed: Bools
    """The directions of each link in which nothing may flow."""


class PriceBranching:
    """The coordinator sees price intervals and cost totals in this search, and no offers."""

    budget = Budget(rounds=200_000, advice="Allow more rounds, or a larger gap.")

    def __init__(self, method: GridSolver, settings: Settings) -> None:
        self._method, self._zones = method, method.zones
        self._rounds, self._border = method.zones.rounds, method.zones.border
        self._gap = settings.gap or 0.0
        self._solves = 0
        self._guesses: set[bytes] = set()
        unlimited = np.full(len(self._zones.names), np.inf)
        closed = np.zeros((2, len(self._border.links)), np.bool_)
        self._root = Node(_Restrictions(floors=-unlimited, caps=unlimited, closed=closed), -np.inf)
        self._tree = TreeSearch[_Restrictions, Agreement](self._root)

    def solve(self) -> Agreement:
        tree = self._tree
        try:
            while not tree.finished:
                tree.step(self._expand)
                if tree.best is not None:
                    cost, gap = tree.objective, tree.gap / (abs(tree.objective) or 1.0)
                    self._rounds.record(best_cost=cost, lower_bound=tree.bound, search_gap=gap)
        except Stop as stop:
            stop.best = self._answer()
            raise
        if answer := self._answer():
            return answer
        raise Infeasible(NO_MARKET_OUTCOME)

    def _answer(self) -> Agreement | None:
        tree = self._tree
        return tree.best and replace(tree.best, lower_bound=tree.bound, nodes=self._solves)

    def _expand(self, node: Node[_Restrictions]) -> list[Node[_Restrictions]]:
        try:
            relaxed = self._relax(node.state)
        except AboveCutoff as above:
            self._tree.close(above.bound)
            return []
        except Infeasible:
            if node is self._root:
                raise
            return []
        except Stop as stop:
            if stop.status != "stalled" or node.deferred or node is self._root:
                raise
            # Once all the other nodes are done, a lower cutoff may prune this one.
            return [replace(node, deferred=True)]
        bound = max(node.bound, relaxed.lower_bound)
        low, high, clearing = self._zones.price_intervals(self._method.negligible_mw)
        if self._accept(relaxed, np.array([low, high])):
            self._tree.close(bound)
            return []
        if bound < self._tree.cutoff:
            self._guess(clearing)
        flows = least_flows(self._border, relaxed.link_flows, node.state.closed)
        flowing = np.array([flows, -flows]) > self._method.negligible_mw
        return [Node(child, bound) for child in self._branch(node.state, flowing, low, high)]

    def _relax(self, node: _Restrictions) -> Agreement:
        self._solves += 1
        requests = {
            zone: RestrictPrices(
                floor=floor,
                cap=cap,
                closed=node.closed[:, self._zones.link_ends[zone].rows].astype(np.int64),
            )
            for zone, floor, cap in zip(self._zones.names, node.floors, node.caps, strict=True)
        }
        self._rounds.ask(requests, Done)
        return self._method.solve(self._tree.cutoff)

    def _accept(self, relaxed: Agreement, intervals: Floats) -> bool:
        """Return whether the schedule is a market outcome. The zones keep the best so far."""
        flows = market_flows(
            self._border, relaxed.link_flows, intervals, self._method.negligible_mw
        )
        if flows is not None and relaxed.total_cost < self._tree.objective:
            self._rounds.ask(dict.fromkeys(self._zones.names, SaveIncumbent()), Done)
            # A search cannot prove a smaller gap than its solves do, if they have a bound at all.
            solve_gap = relaxed.accuracy.cost if relaxed.lower_bound > -np.inf else 0.0
            gap = max(self._gap * abs(relaxed.total_cost), solve_gap)
            accuracy = replace(relaxed.accuracy, cost=gap)
            best = replace(relaxed, link_flows=flows, price_intervals=intervals, accuracy=accuracy)
            self._tree.offer(best, best.total_cost, gap)
        return flows is not None

    def _guess(self, prices: Floats) -> None:
        """Try the prices at which the relaxed net positions would clear. Any schedule that fits
        them is a market outcome, so this finds good ATCs long before the search ends."""
        # Guesses may take about a quarter of the solves.
        if prices.tobytes() in self._guesses or 4 * len(self._guesses) > self._solves + 4:
            return
        self._guesses.add(prices.tobytes())
        start, end = direction_ends(self._border)
        fixed = _Restrictions(floors=prices, caps=prices, closed=prices[start] > prices[end])
        try:
            relaxed = self._relax(fixed)
        except AboveCutoff:
            return
        except Stop as stop:
            if stop.status in ("infeasible", "stalled"):
                return
            raise
        self._accept(relaxed, self._zones.price_intervals(self._method.negligible_mw)[:2])

    def _branch(
        self, node: _Restrictions, flowing: Bools, low: Floats, high: Floats
    ) -> Iterator[_Restrictions]:
        """Split a node in which power flows from a zone with a dear accepted offer to one with a
        cheaper offer to spare. The two may be the same zone.

        In a market outcome, a link on the path between them carries nothing, or the first zone's
        price is lower, or the second's is higher.
        """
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
        violations = [(a, b) for a, b in paths if low[a] > high[b]]
        if not violations:
            raise Stop("stalled", "Rounding hides what to branch on. Try a smaller tolerance.")
        dear, cheap = min(
            violations, key=lambda pair: (len(paths[pair]), high[pair[1]] - low[pair[0]])
        )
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
