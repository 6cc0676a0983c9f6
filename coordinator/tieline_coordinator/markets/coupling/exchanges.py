"""The coordination LP: the best exchanges over the network.

A period's unknowns are the link flows and then the zones' AC positions. Periods are independent.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.markets.coupling.coupling_tolerances import LOOP_ROUNDING
from tieline_numerics.trade.export_curves import ROUNDING, Curve, best_trade
from tieline_numerics.trade.refinement import LinearProgram, minimise
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed


@contextmanager
def stalling() -> Iterator[None]:
    """Ends the run as stalled if an LP fails."""
    try:
        yield
    except SolverError as error:
        raise Stop("stalled", f"The coordination failed: {error}. Try another method.") from None


@dataclass(frozen=True, kw_only=True, eq=False)
class BestExchange:
    """Each array has a row per period."""

    unknowns: Floats
    exports: Floats
    prices: Floats
    """The LP's duals."""


class Exchanges:
    def __init__(self, network: ExchangeNetwork) -> None:
        self.network = network
        links, area = network.links, network.area
        incidence, pooled = links.incidence(len(area)), np.diag(area >= 0).astype(np.float64)
        inner = (area[links.from_zone] == area[links.to_zone]) & (area[links.to_zone] >= 0)
        inner &= network.links_carry_area
        self.exports = np.hstack([incidence * ~inner, pooled])
        """Zones by unknowns: it gives the zones' net positions."""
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
        """Those that hold in every period, and then the period's own."""
        starts = self._element_starts
        return np.concatenate(
            [self._order[: starts[1]], self._order[starts[period + 1] : starts[period + 2]]]
        )

    def room(self, period: int, unknowns: Floats) -> Floats:
        """The MW by which each link and then each element could carry more; and then less."""
        links, elements, own = self.network.links, self.network.elements, self.elements(period)
        on_links, positions = np.split(unknowns, [len(links.names)])
        flows = np.concatenate([on_links, elements.base[own] + elements.ptdf[own] @ positions])
        upper = np.concatenate([links.forward[period], elements.upper[own]])
        lower = np.concatenate([-links.backward[period], elements.lower[own]])
        return np.array([upper - flows, flows - lower])

    def limits(self, period: int) -> Floats:
        """The least of each unknown, and then the most."""
        links = self.network.links
        return np.hstack(
            [[-links.backward[period], links.forward[period]], [-self._free, self._free]]
        )

    def rounding(self, unknowns: Floats, traded_alone: Floats) -> Floats:
        """By period, the MW within which these exchanges cannot be told from others."""
        traded = traded_alone + np.abs(unknowns @ self.exports.T).sum(axis=1)
        return np.asarray(ROUNDING * traded + LOOP_ROUNDING * np.abs(unknowns).max(axis=1))

    def best(
        self, periods: Ints, curves: Iterable[list[Curve]], traded_alone: Floats
    ) -> BestExchange:
        """`curves` are by period and zone. `traded_alone` is what the markets of each period would
        trade without the network. Raises `Infeasible`."""
        rows = zip(periods.tolist(), curves, traded_alone.tolist(), strict=True)
        found = [best_trade(self._program(period), own, traded) for period, own, traded in rows]
        if failed := [period for period, own in zip(periods, found, strict=True) if own is None]:
            forced = self.network.links.forced()[failed].any(axis=0)
            names = listed(np.array(self.network.links.names)[forced])
            raise Infeasible(
                f"Infeasible in period {listed(self.network.periods[p] for p in failed)}: the "
                "markets can reach no net positions within the network's limits."
                + (f" A negative capacity forces a flow on {names}." if names else "")
            )
        unknowns = np.array([own.x[: self.exports.shape[1]] for own in found if own])
        prices = np.array([own.duals for own in found if own])
        return BestExchange(unknowns=unknowns, exports=unknowns @ self.exports.T, prices=prices)

    def without_loops(self, unknowns: Floats, traded_alone: Floats) -> Floats:
        """For every period, the same net exports with the least flow on the links."""
        count = len(self.network.links.names)
        incidence = self.network.links.incidence(len(self._free))
        if not count or (np.linalg.matrix_rank(incidence) == count and not self._free.any()):
            return unknowns
        exports, unknowns = unknowns @ self.exports.T, unknowns.copy()
        for period, own in enumerate(exports):
            # A link's flow is its forward part, and in a further column its backward part.
            network = self._program(period)
            lower, upper, others = network.lower[:count], network.upper[:count], slice(count, None)
            program = LinearProgram(
                cost=np.r_[np.ones(count), network.cost[others], -np.ones(count)],
                matrix=sparse.hstack([network.matrix, network.matrix[:, :count]], format="csc"),
                rhs=np.r_[-own, network.rhs[len(own) :]],
                lower=np.r_[np.maximum(lower, 0), network.lower[others], np.minimum(lower, 0)],
                upper=np.r_[np.maximum(upper, 0), network.upper[others], np.minimum(upper, 0)],
            )
            if least := minimise(program, max(traded_alone[period], np.abs(own).sum())):
                unknowns[period] = least.x[: unknowns.shape[1]]
                unknowns[period, :count] += least.x[-count:]
        return unknowns

    def _program(self, period: int) -> LinearProgram:
        """Over the unknowns and then the elements' flows, less their base flows.

        The rows are the zones' net imports, the balances, and the elements.
        """
        links, elements, own = self.network.links, self.network.elements, self.elements(period)
        shared = len(own) == self._element_starts[1]
        if (matrix := self._shared_matrix) is None or not shared:
            ptdf = np.hstack([np.zeros((len(own), len(links.names))), elements.ptdf[own]])
            left = sparse.csc_array(np.vstack([-self.exports, self.balances, ptdf]))
            flows = -sparse.eye_array(left.shape[0], len(own), k=len(own) - left.shape[0])
            matrix = sparse.hstack([left, flows.tocsc()], format="csc")
            self._shared_matrix = matrix if shared else self._shared_matrix
        base = elements.base[own]
        return LinearProgram(
            cost=np.zeros(matrix.shape[1]),
            matrix=matrix,
            rhs=np.zeros(matrix.shape[0]),
            lower=np.concatenate(
                [-links.backward[period], -self._free, elements.lower[own] - base]
            ),
            upper=np.concatenate([links.forward[period], self._free, elements.upper[own] - base]),
        )
