"""Find the selection of one market's blocks that gains most at given prices."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_agents.data.block_orders import RATIO_ROUNDING, BlockTerms
from tieline_numerics.warm_lp import Status, WarmLP
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError

_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": RATIO_ROUNDING,
    "dual_feasibility_tolerance": 1e-9,
}
_MAX_COST = 1e4
"""Gains are scaled to this, so that HiGHS resolves them to 1e-13 of the largest."""


def relations(terms: BlockTerms) -> sparse.coo_array:
    """Return the graph that joins each block to its parent, and to the first of its group."""
    rows = np.arange(len(terms))
    _, first, group = np.unique(terms.group, return_index=True, return_inverse=True)
    others = np.r_[
        np.where(terms.parent < 0, rows, terms.parent),
        np.where(terms.group < 0, rows, first[group]),
    ]
    return sparse.coo_array((np.ones(len(others)), (np.tile(rows, 2), others)), (len(rows),) * 2)


class BlockChoice:
    """A chooser of acceptance ratios. `gains` is the money that each block would gain in full."""

    def __init__(self, terms: BlockTerms) -> None:
        self._min_ratio, self._families = terms.min_ratio, terms.families()
        self._parent, self.has_shared_group = terms.parent, terms.has_shared_group()
        self._cluster = connected_components(relations(terms), directed=False)[1]
        matrix, limits = terms.ratio_limits()
        self._clusters = []
        for number in np.flatnonzero(np.bincount(self._cluster) > 1):
            rows = np.flatnonzero(self._cluster == number)
            rules = matrix[:, rows].toarray()
            used = rules.any(axis=1)
            self._clusters.append(_Cluster(rows, terms.min_ratio[rows], rules[used], limits[used]))

    def best(
        self, gains: Floats, accepted: Bools, rejected: Bools, margin: float
    ) -> tuple[Floats, Bools] | None:
        """Return the best ratios, and the blocks that cost over `margin` to decide otherwise.

        Return None if no ratios fit the blocks that must be `accepted` or `rejected`.
        """
        lower, upper = accepted * self._min_ratio, np.where(rejected, 0.0, 1.0)
        ratios = np.where(gains > 0, upper, lower)
        decided = np.abs(gains) * np.where(gains > 0, 1.0, self._min_ratio) > margin
        free = ~accepted & ~rejected
        for cluster in self._clusters:
            rows = cluster.rows
            if (best := cluster.best(gains[rows], lower[rows], upper[rows])) is None:
                return None
            ratios[rows] = best
            if margin < np.inf:
                losses = cluster.losses(gains[rows], lower[rows], upper[rows], best, free[rows])
                decided[rows] = losses > margin
        return ratios, decided & free

    def preferred(self, gains: Floats, accepted: Bools, ratios: Floats) -> Floats:
        """Return the ratios that gain most over a selection's. The prices suit it if none gain.

        The accepted blocks may take other ratios within their limits, or losing families may drop
        out. They may not do both, as a block that gains can be accepted beside a better one of its
        group, which would take its share if it dropped out.
        """
        best = self.best(gains, accepted, ~accepted, np.inf)
        adjusted = ratios if best is None else best[0]
        reduced = ratios * self._worth_keeping(ratios * gains)
        advantage = np.bincount(self._cluster, (reduced - adjusted) * gains)
        better = np.where(advantage[self._cluster] > 0, reduced, adjusted)
        return np.where(np.abs(better - ratios) <= RATIO_ROUNDING, ratios, better)

    def _worth_keeping(self, surplus: Floats) -> Bools:
        """Mark the blocks that remain once each losing family has dropped out, leaves first."""
        worth, generation = surplus.copy(), self._families.sum(axis=0)
        for depth in range(int(generation.max(initial=0)), 1, -1):
            children = np.flatnonzero(generation == depth)
            np.add.at(worth, self._parent[children], worth[children].clip(0))
        return np.asarray((1.0 * (worth < 0)) @ self._families == 0)


class _Cluster:
    """Blocks that parents and groups join, whose ratios obey rules @ ratios <= limits.

    Its arrays are by block of the cluster. `lower` and `upper` bound the ratios.
    """

    def __init__(self, rows: Ints, min_ratio: Floats, rules: Floats, limits: Floats) -> None:
        self.rows, self._min_ratio, self._rules, self._limits = rows, min_ratio, rules, limits

    def best(
        self, gains: Floats, lower: Floats, upper: Floats, to_beat: float = -np.inf
    ) -> Floats | None:
        """Return the best ratios, branching depth first on those between zero and their minimum."""
        ratios = self._relaxed(gains, lower, upper)
        if ratios is None or gains @ ratios <= to_beat:
            return None
        too_low = np.flatnonzero((ratios > 0) & (ratios < self._min_ratio))
        if not len(too_low):
            return ratios
        best = None
        for accept in (True, False):
            child = self.best(gains, *self._decided(lower, upper, too_low[0], accept), to_beat)
            if child is not None:
                best, to_beat = child, float(gains @ child)
        return best

    def losses(
        self, gains: Floats, lower: Floats, upper: Floats, best: Floats, free: Bools
    ) -> Floats:
        """Return the least loss from deciding each `free` block otherwise than in `best`."""
        losses = np.zeros(len(best))
        for block in np.flatnonzero(free).tolist():
            other = self._relaxed(gains, *self._decided(lower, upper, block, best[block] == 0))
            losses[block] = np.inf if other is None else gains @ (best - other)
        return losses

    def _decided(
        self, lower: Floats, upper: Floats, block: int, accept: bool
    ) -> tuple[Floats, Floats]:
        lower, upper = lower.copy(), upper.copy()
        lower[block], upper[block] = (self._min_ratio[block], 1.0) if accept else (0.0, 0.0)
        return lower, upper

    def _relaxed(self, gains: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Return the optimum of the LP without the minimum ratios, or None if it is infeasible."""
        ratios = np.where(gains > 0, upper, lower)
        if (self._rules @ ratios <= self._limits).all():
            return ratios
        lp, columns = self._lp, np.arange(len(gains))
        lp.clear_basis()  # Which of equal optima it finds must not depend on earlier requests.
        lp.set_costs(columns, -_MAX_COST * gains / (np.abs(gains).max() or 1))
        lp.set_bounds(columns, lower, upper)
        if (status := lp.solve()) is Status.INFEASIBLE:
            return None
        if status is not Status.OPTIMAL:
            raise SolverError(f"the LP over related blocks ended with {lp.status_text}")
        ratios, _ = lp.solution()
        for end in (0.0, self._min_ratio, 1.0):
            ratios = np.where(np.abs(ratios - end) <= RATIO_ROUNDING, end, ratios)
        return ratios

    @cached_property
    def _lp(self) -> WarmLP:
        lp, zeros = WarmLP(**_OPTIONS), np.zeros(len(self.rows))
        lp.add_columns(zeros, zeros, zeros + 1)
        lp.add_rows(self._limits - np.inf, self._limits, self._rules)
        return lp
