"""The coordination LP: the best exchanges over the network, and the prices that go with them.

A period's unknowns are the link flows and then the zones' AC positions. Periods are independent,
and are solved some dozens at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tieline_coordinator.outcome import Infeasible, Stop
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed

_BATCH = 48
_AT_LIMIT_MW = 1e-6
_PRECISE = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True, eq=False)
class Curve:
    """What a zone can export in one period: from `start`, steps of some width at some price."""

    start: float
    widths: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Exchange:
    """Each array has a row per period."""

    unknowns: Floats
    exports: Floats
    prices: Floats


class Exchanges:
    def __init__(self, network: ExchangeNetwork) -> None:
        self.network, links, area = network, network.links, network.area
        incidence, pooled = links.incidence(len(area)), np.diag(area >= 0).astype(np.float64)
        inner = (area[links.from_zone] == area[links.to_zone]) & (area[links.to_zone] >= 0)
        inner &= network.links_carry_area
        self.exports = np.hstack([incidence * ~inner, pooled])
        """Zones by unknowns."""
        if network.links_carry_area:
            self._balances = np.hstack([incidence * inner, -pooled])[area >= 0]
        else:
            members = np.unique(area[area >= 0])[:, np.newaxis] == area
            self._balances = np.hstack([np.zeros((len(members), len(inner))), members])
        self._free = np.where(area >= 0, np.inf, 0.0)
        self._order = np.argsort(network.elements.period, kind="stable")
        periods = np.arange(-1, len(network.periods) + 1)
        self._element_starts = np.searchsorted(network.elements.period[self._order], periods)

    def elements(self, period: int) -> Ints:
        starts = self._element_starts
        return np.concatenate(
            [self._order[: starts[1]], self._order[starts[period + 1] : starts[period + 2]]]
        )

    def limits(self, period: int) -> tuple[Floats, Floats]:
        """All of a period's finite limits, as rows @ unknowns <= bounds."""
        links, elements, own = self.network.links, self.network.elements, self.elements(period)
        count = len(links.names)
        flows = np.vstack(
            [np.eye(count, self.exports.shape[1]), np.pad(elements.ptdf[own], ((0, 0), (count, 0)))]
        )
        upper = np.r_[links.forward[period], elements.upper[own] - elements.base[own]]
        lower = np.r_[links.backward[period], elements.base[own] - elements.lower[own]]
        finite = np.isfinite(bounds := np.r_[upper, lower])
        return np.vstack([flows, -flows])[finite], bounds[finite]

    def best(self, periods: Ints, curves: list[list[Curve]]) -> Exchange:
        """`curves` are by period and zone. Raises `Infeasible`."""
        parts = []
        for at in range(0, len(periods), _BATCH):
            batch = periods[at : at + _BATCH], curves[at : at + _BATCH]
            if (part := self._best(*batch)) is None:
                failed = (
                    p for p, own in zip(*batch, strict=True) if not self._best(np.array([p]), [own])
                )
                names = listed(self.network.periods[period] for period in failed)
                raise Infeasible(
                    f"Infeasible in period {names}: the markets can reach no net positions within "
                    "the network's limits."
                )
            parts.append(part)
        unknowns, prices = (np.vstack(columns) for columns in zip(*parts, strict=True))
        return Exchange(unknowns, unknowns @ self.exports.T, prices)

    def _best(self, periods: Ints, curves: list[list[Curve]]) -> tuple[Floats, Floats] | None:
        flat = [curve for period in curves for curve in period]
        widths = np.concatenate([curve.widths for curve in flat])
        owner = np.repeat(np.arange(len(flat)), [len(curve.widths) for curve in flat])
        each, limits = sparse.eye_array(len(periods)), [self.limits(period) for period in periods]
        steps = sparse.eye_array(len(flat), format="csc")[:, owner]
        balances = sparse.kron(each, self._balances)
        rows = sparse.block_diag([own for own, _ in limits])
        reach = np.tile(
            np.r_[np.full(len(self.network.links.names), np.inf), self._free], len(periods)
        )
        solved = _solve(
            np.concatenate([0 * np.isinf(reach), *(curve.prices for curve in flat)]),
            A_ub=sparse.hstack([rows, sparse.csr_array((rows.shape[0], len(widths)))]),
            b_ub=np.concatenate([bounds for _, bounds in limits]),
            A_eq=sparse.block_array([[-sparse.kron(each, self.exports), steps], [balances, None]]),
            b_eq=np.r_[[-curve.start for curve in flat], np.zeros(balances.shape[0])],
            bounds=np.column_stack([np.r_[-reach, 0 * widths], np.r_[reach, widths]]),
        )
        if solved is None:
            return None
        prices = solved.eqlin.marginals[: len(flat)]
        return solved.x[: len(reach)].reshape(len(periods), -1), prices.reshape(len(periods), -1)

    def without_loops(self, periods: Ints, unknowns: Floats) -> Floats:
        """The same net exports with the least flow on the links."""
        count = len(self.network.links.names)
        incidence = self.network.links.incidence(len(self._free))
        if not count or (np.linalg.matrix_rank(incidence) == count and not self._free.any()):
            return unknowns
        size = np.eye(count, unknowns.shape[1])
        equalities = np.pad(np.vstack([self.exports, self._balances]), ((0, 0), (0, count)))
        reach = np.r_[np.full(count, np.inf), self._free, np.full(count, np.inf)]
        unknowns = unknowns.copy()
        for row, period in enumerate(periods):
            limits, bounds = self.limits(period)
            solved = _solve(
                np.r_[np.zeros(unknowns.shape[1]), np.ones(count)],
                A_ub=np.block(
                    [
                        [limits, np.zeros((len(limits), count))],
                        [size, -np.eye(count)],
                        [-size, -np.eye(count)],
                    ]
                ),
                b_ub=np.r_[bounds, np.zeros(2 * count)],
                A_eq=equalities,
                b_eq=equalities[:, :-count] @ unknowns[row],
                bounds=np.column_stack([-reach, reach]),
            )
            if solved is not None:
                unknowns[row] = solved.x[:-count]
        return unknowns

    def prices(self, period: int, unknowns: Floats, low: Floats, high: Floats) -> Floats | None:
        """The lowest prices within the zones' intervals that only full limits set apart.

        A zone with no lowest price takes its highest. One with neither gets infinity. Returns None
        if there are no such prices, which means that the exchange is not the best.
        """
        rows, bounds = self.limits(period)
        full = rows[bounds - rows @ unknowns < _AT_LIMIT_MW]
        used = np.r_[np.ones(len(self.network.links.names)), self._free] > 0
        # The prices' pull on each unknown is held by the balances and the full limits.
        conditions = np.hstack([self.exports.T, self._balances.T, full.T])[used]
        extra = np.r_[np.full(len(self._balances), -np.inf), np.zeros(len(full))]

        def nearest(low: Floats, high: Floats, target: Floats, weights: Floats) -> Floats | None:
            count, none = len(low), np.zeros(len(low))
            tie = np.hstack(
                [np.eye(count), np.zeros((count, len(extra))), -np.eye(count), np.eye(count)]
            )
            solved = _solve(
                np.r_[none, np.zeros(len(extra)), weights, weights],
                A_eq=np.vstack([np.pad(conditions, ((0, 0), (0, 2 * count))), tie]),
                b_eq=np.r_[np.zeros(len(conditions)), target],
                bounds=np.column_stack(
                    [
                        np.r_[low, extra, none, none],
                        np.r_[high, np.full(len(extra) + 2 * count, np.inf)],
                    ]
                ),
            )
            return None if solved is None else np.asarray(solved.x[:count])

        if (low > high).any():
            return None
        bounded, known = np.isfinite(low), np.r_[low, high][np.isfinite(np.r_[low, high])]
        if bounded.all():
            return nearest(low, high, low, np.ones(len(low)))
        # A price that follows a target wherever it is put has no bound on that side.
        far, weights = 10 * (1 + np.abs(known).max(initial=0)), np.where(bounded, 1, 1e-4)
        prices, unsettled = low, ~bounded
        for side in (-far, far):
            targets = (np.where(unsettled, k * side, prices) for k in (1, 2))
            first, second = (nearest(low, high, target, weights) for target in targets)
            if first is None or second is None:
                return None
            prices, unsettled = first, np.abs(first - second) > 1e-6 * far
            weights = np.where(unsettled, 1e-4, 1)
        return np.where(unsettled, np.inf, prices)


def _solve(cost: Floats, **problem: Any) -> Any:
    """None if infeasible."""
    from scipy.optimize import linprog  # Slow to import, and grid runs never need it.

    for options in (_PRECISE, {"presolve": False}):
        solved = linprog(cost, **problem, method="highs-ds", options=options)
        if solved.status == 0:
            return solved
    if solved.status == 2:
        return None
    raise Stop("stalled", f"The coordination LP failed: {solved.message}")
