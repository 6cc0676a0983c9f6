"""The coordination LP: the best exchanges over the network.

A period's unknowns are the link flows and then the zones' AC positions. Periods are independent.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_numerics.trade.export_curves import ROUNDING, Curve, best_trade
from tieline_numerics.trade.refinement import LinearProgram, minimise
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError, listed
from tieline_protocol.exchange_network import ExchangeNetwork

_LOOP_ROUNDING = 1e-3 * ROUNDING
"""Rounding as a share of the largest flow. A loop flow is no trade, but leaves rounding errors."""


@contextmanager
def stall_on_solver_error() -> Iterator[None]:
    """End the run as stalled if an LP fails."""
    try:
        yield
    except SolverError as error:
        raise Stop("stalled", f"The coordination failed: {error}. Try another method.") from None


@dataclass(frozen=True, kw_only=True, eq=False)
class BestExchange:
    """The LP's optimum, with a row per period. The prices are its duals."""

    unknowns: Floats
    exports: Floats
    prices: Floats


class Exchanges:
    def __init__(self, network: ExchangeNetwork) -> None:
        self.network = network
        links, area = network.links, network.area
        incidence, pooled = links.incidence(len(area)), np.diag(area >= 0).astype(np.float64)
        inner = (area[links.from_zone] == area[links.to_zone]) & (area[links.to_zone] >= 0)
        inner &= network.links_carry_area
        self.exports = np.hstack([incidence * ~inner, pooled])
        """The matrix that turns the unknowns into the zones' net positions."""
        # balances @ unknowns = 0: the AC positions are the inner links' net flows, or else they
        # cancel in each area.
        if network.links_carry_area:
            self.balances = np.hstack([incidence * inner, -pooled])[area >= 0]
        else:
            members = np.unique(area[area >= 0])[:, np.newaxis] == area
            self.balances = np.hstack([np.zeros((len(members), len(inner))), members])
        self._free = np.where(area >= 0, np.inf, 0.0)
        """The limit on each zone's AC position, either way. It is zero outside the AC network."""
        self._order = np.argsort(network.elements.period, kind="stable")
        periods = np.arange(-1, len(network.periods) + 1)
        self._element_starts = np.searchsorted(network.elements.period[self._order], periods)
        self._shared_matrix: sparse.csc_array | None = None

    def elements(self, period: int) -> Ints:
        """Return the network elements that apply in every period, then those of this one alone."""
        starts = self._element_starts
        return np.concatenate(
            [self._order[: starts[1]], self._order[starts[period + 1] : starts[period + 2]]]
        )

    def margins(self, period: int, unknowns: Floats) -> Floats:
        """Return the MW from each link's and then each element's flow to its upper limit (first
        row) and to its lower limit (second row). A violated limit gives a negative value."""
        links, elements, rows = self.network.links, self.network.elements, self.elements(period)
        on_links, positions = np.split(unknowns, [len(links.names)])
        flows = np.concatenate([on_links, elements.base[rows] + elements.ptdf[rows] @ positions])
        upper = np.concatenate([links.forward[period], elements.upper[rows]])
        lower = np.concatenate([-links.backward[period], elements.lower[rows]])
        return np.array([upper - flows, flows - lower])

    def limits(self, period: int) -> Floats:
        """Return the lower bounds of the unknowns, then their upper bounds, in MW."""
        links = self.network.links
        return np.hstack(
            [[-links.backward[period], links.forward[period]], [-self._free, self._free]]
        )

    def rounding(self, unknowns: Floats, traded_alone: Floats) -> Floats:
        """Return the MW, by period, within which these exchanges cannot be told from others."""
        traded = traded_alone + np.abs(unknowns @ self.exports.T).sum(axis=1)
        return np.asarray(ROUNDING * traded + _LOOP_ROUNDING * np.abs(unknowns).max(axis=1))

    def best(
        self, periods: Ints, curves: Iterable[list[Curve]], traded_alone: Floats
    ) -> BestExchange:
        """Return the exchanges of greatest welfare, or raise `Infeasible`. `curves` are by period
        and zone. `traded_alone` is each period's turnover in MW without the network."""
        rows = zip(periods.tolist(), curves, traded_alone.tolist(), strict=True)
        optima = [best_trade(self._program(period), by_zone, mw) for period, by_zone, mw in rows]
        if failed := [period for period, best in zip(periods, optima, strict=True) if not best]:
            forced = self.network.links.forced()[failed].any(axis=0)
            names = listed(np.array(self.network.links.names)[forced])
            raise Infeasible(
                f"Infeasible in period {listed(self.network.periods[p] for p in failed)}: the "
                "markets can reach no net positions within the network's limits."
                + (f" A negative capacity forces a flow on {names}." if names else "")
            )
        unknowns = np.array([best.x[: self.exports.shape[1]] for best in optima if best])
        prices = np.array([best.duals for best in optima if best])
        return BestExchange(unknowns=unknowns, exports=unknowns @ self.exports.T, prices=prices)

    def without_loops(self, unknowns: Floats, traded_alone: Floats) -> Floats:
        """Return the unknowns that give the same net positions with the least flow on the links."""
        count = len(self.network.links.names)
        incidence = self.network.links.incidence(len(self._free))
        if not count or (np.linalg.matrix_rank(incidence) == count and not self._free.any()):
            return unknowns
        exports, unknowns = unknowns @ self.exports.T, unknowns.copy()
        for period, net_positions in enumerate(exports):
            # A link's flow is its forward part, and in a further column its backward part.
            network = self._program(period)
            lower, upper, others = network.lower[:count], network.upper[:count], slice(count, None)
            program = LinearProgram(
                cost=np.r_[np.ones(count), network.cost[others], -np.ones(count)],
                matrix=sparse.hstack([network.matrix, network.matrix[:, :count]], format="csc"),
                rhs=np.r_[-net_positions, network.rhs[len(net_positions) :]],
                lower=np.r_[np.maximum(lower, 0), network.lower[others], np.minimum(lower, 0)],
                upper=np.r_[np.maximum(upper, 0), network.upper[others], np.minimum(upper, 0)],
            )
            if least := minimise(program, max(traded_alone[period], np.abs(net_positions).sum())):
                unknowns[period] = least.x[: unknowns.shape[1]]
                unknowns[period, :count] += least.x[-count:]
        return unknowns

    def _program(self, period: int) -> LinearProgram:
        """Build the LP whose columns are the unknowns, then the elements' flows less base flows.

        The rows are the zones' net imports, the balances, and the elements.
        """
        links, elements, rows = self.network.links, self.network.elements, self.elements(period)
        shared = len(rows) == self._element_starts[1]
        if (matrix := self._shared_matrix) is None or not shared:
            ptdf = np.hstack([np.zeros((len(rows), len(links.names))), elements.ptdf[rows]])
            left = sparse.csc_array(np.vstack([-self.exports, self.balances, ptdf]))
            flows = -sparse.eye_array(left.shape[0], len(rows), k=len(rows) - left.shape[0])
            matrix = sparse.hstack([left, flows.tocsc()], format="csc")
            self._shared_matrix = matrix if shared else self._shared_matrix
        (lower, upper), base = self.limits(period), elements.base[rows]
        return LinearProgram(
            cost=np.zeros(matrix.shape[1]),
            matrix=matrix,
            rhs=np.zeros(matrix.shape[0]),
            lower=np.concatenate([lower, elements.lower[rows] - base]),
            upper=np.concatenate([upper, elements.upper[rows] - base]),
        )
