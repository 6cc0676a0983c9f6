"""Best-first branch and bound.

The search keeps the open nodes, the incumbent (the best solution so far) and the bound. Its caller
says how to expand a node, which is to solve its relaxation and branch, and when to stop.
"""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Generic, TypeVar

State = TypeVar("State")
Solution = TypeVar("Solution")


@dataclass(eq=False)
class Node(Generic[State]):
    state: State
    """The branching decisions, and whatever else the caller needs to expand the node."""
    bound: float
    """No solution within the node has a better objective. An expansion may tighten this."""
    deferred: bool = False
    """A deferred node waits until no other kind is open."""


Expand = Callable[[Node[State]], Iterable[Node[State]]]
"""A function that returns a node's children, and passes the solutions that it finds to `offer`.

A node without children is forgotten. Call `close` if it may still hold a better solution.
"""


class TreeSearch(Generic[State, Solution]):
    """Ties between bounds go to the newest node, unless `oldest_first` is set."""

    def __init__(
        self, root: Node[State], *, maximise: bool = False, oldest_first: bool = False
    ) -> None:
        self._sign = -1 if maximise else 1
        self._tie_breaks = count(step=1 if oldest_first else -1)
        self.best: Solution | None = None
        self.objective = self._sign * inf
        """The objective value of `best`."""
        self.cutoff = self.objective
        """A node is pruned unless its bound is better than this."""
        self.nodes = 0
        """The number of expansions, including the one under way."""
        self._closed_bound = self.objective
        self._expanding: list[Node[State]] = []
        self._ready: list[tuple[float, int, Node[State]]] = []
        self._deferred: list[tuple[float, int, Node[State]]] = []
        self._push(root)

    @property
    def open_nodes(self) -> list[Node[State]]:
        return self._expanding + [node for _, _, node in self._ready + self._deferred]

    @property
    def finished(self) -> bool:
        return not (self._expanding or self._ready or self._deferred)

    @property
    def next_node(self) -> Node[State]:
        return (self._ready or self._deferred)[0][-1]

    @property
    def bound(self) -> float:
        """No solution has a better objective than this. It also holds during an expansion."""
        first = [node for _, _, node in self._ready[:1] + self._deferred[:1]]
        bounds = [node.bound for node in self._expanding + first]
        return self._best_of(self.objective, self._closed_bound, *bounds)

    @property
    def gap(self) -> float:
        """The distance from `objective` to `bound`. It is zero if no solution can exist."""
        return 0.0 if self.bound == self.objective else abs(self.objective - self.bound)

    def offer(self, solution: Solution, objective: float, tolerance: float = 0.0) -> bool:
        """Keep the solution if it is the best so far, and return whether it is.

        Nodes that cannot beat it by more than `tolerance` are then pruned.
        """
        if not self._is_better(objective, self.objective):
            return False
        self.best, self.objective = solution, objective
        self.cutoff = objective - self._sign * tolerance
        return True

    def close(self, bound: float) -> None:
        """Keep the bound of a node that is given up, so that the search's bound stays true."""
        self._closed_bound = self._best_of(self._closed_bound, bound)

    def step(self, expand: Expand[State]) -> None:
        """Prune or expand the next node. If `expand` raises, the node stays open."""
        _, _, node = heapq.heappop(self._ready or self._deferred)
        if not self._is_better(node.bound, self.cutoff):
            self.close(node.bound)
            return
        self.nodes += 1
        self._expanding = successors = [node]
        try:
            successors = list(expand(node))
        finally:
            for successor in successors:
                self._push(successor)
            self._expanding = []

    def run(self, expand: Expand[State], should_stop: Callable[[], bool]) -> None:
        while not self.finished and not should_stop():
            self.step(expand)

    def _push(self, node: Node[State]) -> None:
        heap = self._deferred if node.deferred else self._ready
        heapq.heappush(heap, (self._sign * node.bound, next(self._tie_breaks), node))

    def _is_better(self, value: float, other: float) -> bool:
        return self._sign * value < self._sign * other

    def _best_of(self, *values: float) -> float:
        return min(values, key=lambda value: self._sign * value)
