"""The tree search on seeded knapsack problems, against enumeration."""

from contextlib import suppress
from itertools import product
from math import inf

import numpy as np
import pytest

from tieline_numerics.tree_search import Node, TreeSearch

ITEMS = 11


class Knapsack:
    """A node's state says which of the first items are packed. With sign -1, values are costs."""

    def __init__(self, seed, sign=1, tolerance=0.0, **options):
        rng = np.random.default_rng(seed)
        weights = rng.integers(5, 40, ITEMS)
        values = weights + rng.integers(0, 12, ITEMS)
        order = np.argsort(-values / weights)
        self.weights, self.values, self.capacity = weights[order], values[order], weights.sum() // 2
        choices = np.array(list(product((0, 1), repeat=ITEMS)))
        self.optimum = (choices @ self.values)[choices @ self.weights <= self.capacity].max()
        self.sign, self.tolerance = sign, tolerance
        self.tree = TreeSearch(Node((), sign * inf), maximise=sign > 0, **options)

    def expand(self, node):
        packed, depth = node.state, len(node.state)
        value, spare = self.values[:depth] @ packed, self.capacity - self.weights[:depth] @ packed
        if spare < 0:
            return
        self.tree.offer(packed, self.sign * value, self.tolerance)
        weights = self.weights[depth:]
        shares = np.clip((spare - weights.cumsum() + weights) / weights, 0, 1)
        node.bound = self.sign * (value + self.values[depth:] @ shares)
        self.check_bound()
        if depth < ITEMS:
            yield from (Node((*packed, choice), node.bound) for choice in (0, 1))

    def check_bound(self):
        assert self.sign * self.tree.objective <= self.optimum <= self.sign * self.tree.bound

    def solve(self):
        self.tree.run(self.expand, lambda: False)
        return self.tree


@pytest.mark.parametrize("oldest_first", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(10))
def test_equals_enumeration(seed, sign, oldest_first):
    problem = Knapsack(seed, sign, oldest_first=oldest_first)
    tree = problem.solve()
    assert tree.finished
    assert tree.gap == 0
    assert sign * tree.objective == problem.values[: len(tree.best)] @ tree.best == problem.optimum
    assert tree.nodes < 2**ITEMS / 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(10))
def test_a_tolerance_saves_nodes_and_leaves_a_true_bound(seed, sign):
    problem = Knapsack(seed, sign, tolerance=30)
    tree = problem.solve()
    problem.check_bound()
    assert 0 < tree.gap <= 30
    assert tree.nodes < Knapsack(seed, sign).solve().nodes


@pytest.mark.parametrize("seed", range(5))
def test_a_search_that_is_stopped_or_interrupted_can_go_on(seed):
    problem = Knapsack(seed)
    tree = problem.tree
    tree.run(problem.expand, lambda: tree.nodes == 5)
    assert (tree.nodes, tree.finished) == (5, False)

    def interrupted(node):
        yield from problem.expand(node)
        if tree.nodes % 3 == 0:
            raise TimeoutError

    while not tree.finished:
        with suppress(TimeoutError):
            tree.step(interrupted)
        problem.check_bound()
    assert tree.objective == problem.optimum


@pytest.mark.parametrize(("oldest_first", "order"), [(False, "cbaed"), (True, "bcaed")])
def test_nodes_go_by_bound_then_by_age_and_deferred_ones_last(oldest_first, order):
    tree = TreeSearch(Node("root", -inf), oldest_first=oldest_first)
    deferred = [Node("d", 1, deferred=True), Node("e", 0, deferred=True)]
    tree.step(lambda _: [Node("a", 3), Node("b", 2), Node("c", 2), *deferred])
    assert (tree.bound, tree.gap, len(tree.open_nodes)) == (0, inf, 5)
    for name in order:
        assert tree.next_node.state == name
        tree.step(lambda _: [])
    assert (tree.finished, tree.best, tree.bound, tree.gap) == (True, None, inf, 0)
