"""Divide a grid into connected parts of similar size with few ties, by recursive bisection.

Each cut grows one side bus by bus along a smooth eigenvector of the graph, and keeps the best
stopping point at which both sides are connected.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tieline_agents.data.grid import Grid
from tieline_protocol.arrays import Bools, Floats, Ints

_SIZE_TOLERANCE = 0.1
"""Share by which the zones on either side of a cut may miss the mean size at little penalty."""
_IMBALANCE_PENALTY = 25.0
"""The penalty beyond that tolerance: each further 4% counts as much as all the cut's ties."""
_SHIFT = 1e-7
"""A term on the Laplacian's diagonal, which makes it nonsingular and keeps its eigenvectors."""
_ITERATIONS = 25
"""Steps of inverse iteration. The vectors only order the buses, so they need not converge."""
_SMOOTHING_PASSES = (30, 8, 3, 1)
"""Times that a cut is averaged over neighbouring buses before each new try, coarse to fine."""
_DECIMALS = 9
"""Priorities are rounded, so that the last bits of the algebra do not decide between buses."""


class _Cut(NamedTuple):
    """One `side` of a cut, the number of `parts` that it gets, and a `score` to minimise."""

    score: float
    side: Bools
    parts: int


def divide_grid(grid: Grid, count: int) -> Ints:
    """Return a part number for each bus. An island too small for a part joins the smallest one."""
    size, lines = len(grid.buses), grid.lines
    graph = sparse.csr_array((np.ones(len(lines)), (lines.from_bus, lines.to_bus)), (size, size))
    graph = (graph + graph.T).tocsr()
    island = grid.islands()
    sizes = np.bincount(island)
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(sizes)[:-1])
    part_counts = _apportion(sizes, count).tolist()

    pending = [(buses, parts) for buses, parts in zip(members, part_counts, strict=True) if parts]
    part = np.zeros(size, np.int64)
    part_sizes: list[int] = []
    while pending:
        buses, parts = pending.pop()
        if parts == 1:
            part[buses] = len(part_sizes)
            part_sizes.append(len(buses))
        else:
            side, side_parts = _bisect(graph[buses][:, buses], parts)
            pending += [(buses[side], side_parts), (buses[~side], parts - side_parts)]

    for number in np.argsort(-sizes, kind="stable"):
        if not part_counts[number]:
            smallest = part_sizes.index(min(part_sizes))
            part[members[number]] = smallest
            part_sizes[smallest] += int(sizes[number])
    return part


def _apportion(sizes: Ints, count: int) -> Ints:
    """Share the parts among islands by the Sainte-Laguë method, with at most one per bus."""
    part_counts = np.zeros(len(sizes), np.int64)
    for _ in range(count):
        claims = np.where(part_counts < sizes, sizes / (part_counts + 0.5), 0)
        part_counts[claims.argmax()] += 1
    return part_counts


def _bisect(graph: sparse.csr_array, count: int) -> tuple[Bools, int]:
    """Return one side of the best cut of a connected graph, and how many of the parts it gets."""
    size = graph.shape[0]
    bounds, indices = graph.indptr.tolist(), graph.indices.tolist()
    neighbours = [indices[bounds[bus] : bounds[bus + 1]] for bus in range(size)]

    def cut_along(priority: Floats) -> _Cut:
        order = _grow(neighbours, priority)
        score, part_counts = _score(*_remaining_pieces(graph, neighbours, order), size, count)
        step = int(np.argmin(score))
        rest = np.array(order[step:])
        piece = connected_components(graph[rest][:, rest], directed=False)[1]
        side = np.isin(np.arange(size), rest[piece == piece[0]])
        return _Cut(float(score[step]), side, int(part_counts[step]))

    vectors = _smooth_vectors(graph)
    cuts = [cut_along(sign * vector) for vector in vectors.T for sign in (1, -1)]
    best = min(cuts, key=lambda cut: cut.score)
    # Smoothing a cut and cutting again pulls in the buses that stick out across it.
    degree = graph.sum(axis=1)
    for passes in _SMOOTHING_PASSES:
        level = best.side.astype(np.float64)
        for _ in range(passes):
            level = (level + 2 * graph @ level / degree) / 3
        best = min(best, cut_along(level.round(_DECIMALS)), key=lambda cut: cut.score)
    return best.side, best.parts


def _smooth_vectors(graph: sparse.csr_array) -> Floats:
    """Approximate the two lowest nonconstant eigenvectors of the Laplacian.

    A fixed number of inverse iterations from a fixed start, then rounding, gives the same answer
    on every run even where eigenvalues coincide.
    """
    size = graph.shape[0]
    laplacian = sparse.diags_array(graph.sum(axis=1) + _SHIFT) - graph
    factors = splu(sparse.csc_array(laplacian), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    vectors = np.sin(np.outer(np.arange(1, size + 1) ** 2, [1.0, 2.0]))[:, : size - 1]
    for _ in range(_ITERATIONS):
        vectors = factors.solve(vectors - vectors.mean(axis=0))
        vectors = np.linalg.qr(vectors - vectors.mean(axis=0))[0]
    return np.asarray(vectors.round(_DECIMALS), np.float64)


def _grow(neighbours: list[list[int]], priority: Floats) -> list[int]:
    """Order all buses by rising priority, as far as each one touches an earlier one."""
    by_rank = np.argsort(priority, kind="stable")
    rank, bus_at = np.argsort(by_rank).tolist(), by_rank.tolist()
    seen = [False] * len(rank)
    seen[bus_at[0]] = True
    frontier, order = [0], []
    while frontier:
        bus = bus_at[heapq.heappop(frontier)]
        order.append(bus)
        for other in neighbours[bus]:
            if not seen[other]:
                seen[other] = True
                heapq.heappush(frontier, rank[other])
    return order


def _remaining_pieces(
    graph: sparse.csr_array, neighbours: list[list[int]], order: list[int]
) -> tuple[Ints, Floats]:
    """Return for each step the size and ties of the piece of `order[step:]` with `order[step]`.

    All the other pieces touch `order[:step]`, so the rest of the graph is connected too.
    """
    bounds, circuits = graph.indptr.tolist(), graph.data.tolist()
    # A union-find, to which the buses are added last to first. -1 marks one that is yet to come.
    leader = [-1] * len(order)
    size, ties = [1] * len(order), graph.sum(axis=1).tolist()
    for bus in reversed(order):
        leader[bus] = bus
        for edge, other in enumerate(neighbours[bus], bounds[bus]):
            if leader[other] < 0:
                continue
            while leader[other] != other:
                leader[other] = leader[leader[other]]
                other = leader[other]
            if other != bus:
                leader[other] = bus
                size[bus] += size[other]
                ties[bus] += ties[other]
            ties[bus] -= 2 * circuits[edge]  # Both ends had counted it as a tie.
    return np.array(size)[order], np.array(ties)[order]


def _score(sizes: Ints, ties: Floats, total: int, count: int) -> tuple[Floats, Ints]:
    """Return each cut's score, lowest for the best, and the number of parts that suits its side."""
    part_counts = np.clip(np.rint(count * sizes / total), 1, count - 1).astype(np.int64)
    mean = total / count
    zone_sizes = [sizes / part_counts, np.maximum(total - sizes, 1) / (count - part_counts)]
    ratios = np.array(zone_sizes) / mean
    error = np.maximum(ratios, 1 / ratios).max(axis=0) - 1
    penalty = 1 + error + _IMBALANCE_PENALTY * np.maximum(error - _SIZE_TOLERANCE, 0)
    # Cutting off few parts takes few ties but leaves more cuts to make.
    score = (ties + 1) * penalty / np.sqrt(part_counts * (count - part_counts))
    possible = (sizes >= part_counts) & (total - sizes >= count - part_counts)
    return np.where(possible, score, np.inf), part_counts
