"""Find a schedule of overlapping markets that fits the lines, or prove that none does.

The method is Dantzig-Wolfe column generation on injections alone. A market can deliver any convex
combination of the injections that it has sent. An LP picks the combinations with the least
overload, and its duals weigh the limits. Each market is then told to cut its weighted use, and
what it sends is a new column. When the least use that all can reach is still too much, no schedule
fits.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.sharing.shared_limits import ROUNDING, Loading, MonitoredLimits
from tieline_protocol.arrays import Floats
from tieline_protocol.messages.shares import Injections, LineShares

_CUT_DEPTH = 10.0
"""Each market is asked for this many times the overload. A deep cut makes for few rounds, and a
finite one keeps unlimited offers out of the columns."""
_LP_SIZE = 1e3
"""Size of the traded MW in the LP, which puts HiGHS's absolute tolerances below rounding."""
_LP_FEASIBILITY = 1e-9
"""HiGHS' primal and dual tolerance: a hundredth of `ROUNDING` in an LP of that size."""
_PRECISE = {
    "primal_feasibility_tolerance": _LP_FEASIBILITY,
    "dual_feasibility_tolerance": _LP_FEASIBILITY,
}


class BackstopsNeeded(Exception):
    """No schedule fits unless markets turn to their backstops to meet their limits."""


class FeasibilitySearch:
    def __init__(
        self,
        rounds: Rounds,
        markets: tuple[str, ...],
        limits: MonitoredLimits,
        start: Loading,
        last_resort: bool,
    ) -> None:
        """The search prefers, among the combinations that fit, those near `start`."""
        self._rounds, self._markets, self._limits, self._start = rounds, markets, limits, start
        self._last_resort = last_resort
        self._columns = sparse.csr_array((0, start.network.bus_count))
        """The injections so far, to which each clearing adds a row for every market."""
        self._distances = np.empty(0)
        self._unit = (start.traded + start.largest_overload) / _LP_SIZE

    def run(self, earlier: Iterable[Floats]) -> Loading:
        """`earlier` holds the markets' injections in clearings so far, `start` among them."""
        for injections in earlier:
            self._add(injections)
        loading, weights = self._best_mix()
        while loading.overloaded.any():
            self._probe(loading, weights, self._last_resort)
            loading, weights = self._best_mix()
            self._rounds.record(largest_overload=loading.largest_overload)
        return loading

    def _add(self, injections: Floats) -> None:
        self._columns = sparse.vstack([self._columns, sparse.csr_array(injections)], format="csr")
        distances = np.abs(injections - self._start.injections).sum(axis=1)
        self._distances = np.r_[self._distances, distances / self._unit]

    def _best_mix(self) -> tuple[Loading, Floats]:
        while True:
            loading, weights = self._solve_mix()
            if not self._limits.add_exceeded(loading):
                return loading, weights

    def _solve_mix(self) -> tuple[Loading, Floats]:
        """Return the combination of least total overload on the monitored limits, and their duals.

            minimise    the sum of the excesses
            subject to  change @ parts - excesses <= margins
                        each market's parts sum to one

        `change` is what a column uses of each limit beyond its market's use at the start. A dual,
        from 0 to 1, is the fall in total overload per MW less on its limit.
        """
        limits, start, count = self._limits, self._start, len(self._distances)
        owner = np.arange(count) % len(self._markets)
        member = sparse.csr_array((np.ones(count), (owner, np.arange(count))))
        change = ((self._columns @ limits.ptdf.T - limits.use(start)[owner]) / self._unit).T
        margins, excess = limits.margins(start) / self._unit, sparse.eye_array(len(limits))
        optimum = _solve(
            np.r_[np.zeros(count), np.ones(len(limits))],
            sparse.hstack([sparse.csr_array(change), -excess]),
            margins,
            sparse.hstack([member, sparse.csr_array((member.shape[0], len(limits)))]),
        )
        if optimum is None:
            raise Stop("stalled", "The coordination LP failed. Try the method central.")
        solution, weights = optimum
        parts, excesses = solution[:count], solution[count:]
        if excesses.sum() <= ROUNDING * _LP_SIZE:
            nearest = _solve(self._distances, sparse.csr_array(change), margins, member)
            parts = parts if nearest is None else nearest[0]
        parts = parts / (member @ parts)[owner]
        injections = (member @ sparse.diags_array(parts) @ self._columns).toarray()
        return Loading.of(start.network, injections), weights

    def _probe(self, loading: Loading, weights: Floats, last_resort: bool) -> None:
        """Run a round in which each market gets a single limit: the weighted sum of all."""
        limits = self._limits
        ptdf, overload = weights @ limits.ptdf, -float(weights @ limits.margins(loading))
        ptdf[np.abs(ptdf) < ROUNDING] = 0  # Opposite limits cancel.
        used, change = loading.injections @ ptdf, np.array([-_CUT_DEPTH * overload])
        requests = {
            market: LineShares(
                ptdf=ptdf[np.newaxis],
                contributions=used[[m]],
                changes=change,
                last_resort=last_resort,
            )
            for m, market in enumerate(self._markets)
        }
        shapes = {"mw": ptdf.shape, "shortfalls": (1,)}
        replies = self._rounds.ask(requests, Injections, lambda _: shapes)
        injections = np.array([reply.mw for reply in replies.values()])
        # If less than the overload is relieved, each market fell short, so it is at its least use.
        relief = float((used - injections @ ptdf).sum())
        names = limits.names(weights > ROUNDING)
        proved = overload - relief > max(relief, loading.rounding)
        if not last_resort and (proved or relief <= loading.rounding):
            self._rounds.record(largest_overload=loading.largest_overload)
            self._probe(loading, weights, last_resort=True)
            raise BackstopsNeeded
        if proved:
            raise Infeasible(
                f"Infeasible: no schedule of the markets keeps line {names} within limits. At "
                f"least {overload - relief:.4g} MW of overload would remain."
            )
        if relief <= loading.rounding:
            fault = loading.fault(self._markets)
            raise Stop("stalled", f"{fault} No market can relieve that. Try the method central.")
        self._add(injections)


def _solve(
    cost: Floats, rows: sparse.sparray, margins: Floats, member: sparse.sparray
) -> tuple[Floats, Floats] | None:
    """Return the cheapest x >= 0 with rows @ x <= margins and member @ x = 1, and its duals."""
    from scipy.optimize import linprog  # Slow to import, and most runs never need it.

    ones = np.ones(member.shape[0])
    for options in (_PRECISE, {"presolve": False}):
        solved = linprog(cost, rows, margins, member, ones, method="highs-ds", options=options)
        if solved.status == 0:
            return np.maximum(solved.x, 0), np.maximum(-solved.ineqlin.marginals, 0)
    return None
