"""The welfare LP of some periods, in which a block that is still free may be accepted in part.

    columns   each period's exchanges | ratios | tangents, added as needed
    rows      areas' balances | AC areas' | parents, groups | domain, as needed

Ratios are multiplied by their block's largest MW. Costs are weighted by the hours of their period.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline.central.blocks.polish import polished
from tieline.central.blocks.rules import ACCEPTED, REJECTED, Rules
from tieline.central.blocks.search_lp import FEASIBILITY, SearchLP
from tieline.central.blocks.tangents import Corners, Curves, Tangents
from tieline_agents.data.block_orders import Blocks
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_protocol.arrays import Bools, Floats, Ints

_COARSE, _FINE = 1e-3, 1e-8
"""Greatest distance from a linear order's price to a tangent, in the LP's unit of price: for a
bound, and for an answer. The welfare's error goes with its square."""
_ROWS_AT_ONCE = 4
"""Violated domain rows to add per period and solve. The worst few usually satisfy the rest."""
_NOISE = 1e-13
"""Rounding error of the LP's objective, as a share of the sizes of its terms."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RelaxedSelection:
    """An optimum, whose welfare counts from `RelaxedDay.anchor_welfare`."""

    welfare: float
    noise: float
    ratios: Floats
    gains: Floats
    """Each block's gain if accepted in full, at the LP's prices."""
    x: Floats
    duals: Floats


class RelaxedDay:
    def __init__(
        self,
        exchanges: Exchanges,
        periods: Ints,
        corners: list[Corners],
        blocks: Blocks,
        deadline: float,
    ) -> None:
        """`corners` are by period and area. `blocks` lie within `periods`."""
        self.rules, self.lp = Rules(blocks.terms), SearchLP(deadline)
        largest = blocks.quantity.max(axis=1).toarray() if len(blocks) else np.zeros(0)
        mw = _unit(largest, *(np.diff(curve.export) for curve in corners))
        price_unit = _unit(blocks.terms.price, *(curve.price for curve in corners))
        hours = np.repeat(exchanges.network.hours[periods], len(corners) // len(periods))
        self._money, self.curves = mw * price_unit * hours.max(), Curves(corners, mw, price_unit)
        self._weights = hours / hours.max()
        """The factor from each curve's prices to its costs in the LP."""
        self.anchor_welfare = float(hours @ [curve.welfare for curve in corners])
        self._size = np.where(largest > 0, largest / mw, 1.0)
        self._add_network(exchanges, periods, mw)
        self._waiting = np.ones(self._domain.shape[0], bool)
        """The domain's rows that are not in the LP yet."""
        self._add_blocks(blocks, periods, mw)
        self._first_tangent = len(self.lp.cost)
        self._tangents, self._precision = Tangents.none(), _COARSE
        self._add_tangents(*self.curves.spread())

    def solve(self, decisions: Ints, cutoff: float) -> RelaxedSelection | None:
        """Return the optimum, or None if there is none with a welfare above `cutoff`."""
        accepted, upper = decisions == ACCEPTED, self._size * (decisions != REJECTED)
        self.lp.update_bounds(self._ratios, self._size * accepted * self.rules.min_ratio, upper)
        while (optimum := self.lp.optimum()) is not None:
            x, duals = optimum
            welfare = -float(self.lp.cost @ x) * self._money
            noise = _NOISE * (float(np.abs(self.lp.cost) @ np.abs(x)) + 1) * self._money
            if welfare <= cutoff + noise:
                break
            more_rows = self._add_violated_rows(x)
            exports = self._exports(x)
            missing = self._tangents.missing(self.curves, exports, FEASIBILITY, self._precision)
            if not self._add_tangents(*missing) and not more_rows:
                earned = self._supply @ duals[: self._supply.shape[1]]
                return RelaxedSelection(
                    welfare=welfare,
                    noise=noise,
                    ratios=self._ratios_in(x),
                    gains=(earned - self.lp.cost[self._ratios]) * self._size * self._money,
                    x=x,
                    duals=duals,
                )
        return None

    @contextmanager
    def exactly(self) -> Iterator[None]:
        """Follow linear orders closely, and afterwards drop the many tangents that this takes."""
        if not self.curves.sloped:
            yield
            return
        with self._temporary_changes():
            self._precision = _FINE
            yield

    def has_prices(self, relaxed: RelaxedSelection, accepted: Bools) -> bool:
        """Return whether some prices suit the optimum of these blocks, with no family at a loss.

        By LP duality they exist unless the welfare can rise once each family may withdraw, at the
        ratios that it has. So each family gets a column that undoes its trade.
        """
        volumes = self.rules.families[accepted] @ sparse.diags_array(relaxed.ratios * self._size)
        sizes = np.asarray(volumes.sum(axis=1))
        shares = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ volumes
        columns = len(self.lp.cost) + np.arange(len(sizes))
        with self._temporary_changes():
            cost, supply = shares @ self.lp.cost[self._ratios], shares @ self._supply
            self.lp.add_columns(-cost, 0 * sizes, sizes, -supply.T)
            better = self.solve(np.where(accepted, ACCEPTED, REJECTED), relaxed.welfare)
        return better is None or not (better.x[columns] > 2 * FEASIBILITY).any()

    def exact_ratios(self, relaxed: RelaxedSelection) -> Floats:
        """Refine the latest ratios. A block at the margin beside linear orders is at no vertex."""
        partial = (relaxed.ratios > self.rules.min_ratio) & (relaxed.ratios < 1)
        if not self.curves.sloped or not partial.any():
            return relaxed.ratios
        others = relaxed.x[: self._first_tangent]
        exports = self._exports(relaxed.x)
        x = polished(self.lp, self.curves, self._weights, others, exports, relaxed.duals)
        return np.where(partial, self._ratios_in(x).clip(self.rules.min_ratio), relaxed.ratios)

    @contextmanager
    def _temporary_changes(self) -> Iterator[None]:
        before = self._tangents, self._waiting.copy(), self._precision
        with self.lp.temporary_changes():
            try:
                yield
            finally:
                self._tangents, self._waiting, self._precision = before

    def _exports(self, x: Floats) -> Floats:
        curve = self._tangents.keys.real.astype(np.int64)
        return np.asarray(np.bincount(curve, x[self._tangents.column]), np.float64)

    def _ratios_in(self, x: Floats) -> Floats:
        ratios = x[self._ratios] / self._size
        for end in (0.0, self.rules.min_ratio, 1.0):
            ratios = np.where(np.abs(ratios - end) * self._size <= 2 * FEASIBILITY, end, ratios)
        return ratios.clip(0, 1)

    def _add_network(self, exchanges: Exchanges, periods: Ints, mw: float) -> None:
        links, elements = exchanges.network.links, exchanges.network.elements
        each, parts = sparse.eye_array(len(periods)), (-exchanges.exports, exchanges.balances)
        matrix = sparse.vstack([sparse.kron(each, sparse.coo_array(part)) for part in parts])
        rhs = np.r_[-self.curves.anchor, np.zeros(len(periods) * len(exchanges.balances))]
        self.lp.add_rows(rhs, rhs)
        lower, upper = np.hstack([exchanges.limits(period) for period in periods]) / mw
        self.lp.add_columns(np.zeros(lower.size), lower, upper, matrix)

        by_period = [exchanges.elements(period) for period in periods.tolist()]
        all_rows = np.concatenate(by_period)
        self._row_period = np.repeat(np.arange(len(periods)), [len(rows) for rows in by_period])
        ptdf = sparse.csr_array(elements.ptdf[all_rows])
        offset = np.repeat(self._row_period * exchanges.exports.shape[1], np.diff(ptdf.indptr))
        entries = ptdf.data, ptdf.indices + offset + len(links.names), ptdf.indptr
        self._domain = sparse.csr_array(entries, (len(all_rows), lower.size))
        margins = np.array([elements.lower, elements.upper]) - elements.base
        self._limits = margins[:, all_rows] / mw

    def _add_blocks(self, blocks: Blocks, periods: Ints, mw: float) -> None:
        size, count = self._size, len(self.curves.every)
        supply = sparse.coo_array(blocks.supply[:, periods])
        curve = supply.col * (count // len(periods)) + blocks.terms.zone[supply.row]
        entries = supply.data / mw / size[supply.row], (supply.row, curve)
        self._supply = sparse.csr_array(entries, (len(size), count))
        self._ratios = len(self.lp.cost) + np.arange(len(size))
        self.lp.add_columns(-blocks.value / self._money / size, 0 * size, size, self._supply.T)

        matrix, limits = blocks.terms.ratio_limits()
        if len(limits):
            unit = sparse.eye_array(len(self.lp.cost), format="csr")
            matrix = matrix @ sparse.diags_array(1 / size) @ unit[self._ratios]
            scale = 1 / abs(matrix).max(axis=1).toarray()
            self.lp.add_rows(limits - np.inf, limits * scale, sparse.diags_array(scale) @ matrix)

    def _add_tangents(self, curve: Ints, price: Floats) -> bool:
        """Add tangents at these prices, and return whether any was new."""
        if not len(curve):
            return False
        columns = len(self.lp.cost)
        self._tangents = tangents = self._tangents.plus(self.curves, curve, price, columns)
        (lower, upper), new = tangents.bounds(), tangents.column >= columns
        keys, count = tangents.keys[new], int(new.sum())
        entries = np.ones(count), keys.real.astype(np.int64), np.arange(count + 1)
        matrix = sparse.csc_array(entries, (len(self.curves.every), count))
        self.lp.add_columns(keys.imag * self._weights[entries[1]], lower[new], upper[new], matrix)
        self.lp.update_bounds(tangents.column, lower, upper)
        return count > 0

    def _add_violated_rows(self, x: Floats) -> bool:
        """Add the worst violated domain rows, and return whether there were any."""
        if not self._waiting.any():
            return False
        (lower, upper), flows = self._limits, self._domain @ x[: self._domain.shape[1]]
        excess = np.maximum(lower - flows, flows - upper)
        rows = np.flatnonzero(self._waiting & (excess > FEASIBILITY))
        if not len(rows):
            return False
        rows = rows[np.lexsort((-excess[rows], self._row_period[rows]))]
        period = self._row_period[rows]
        rows = rows[np.arange(len(rows)) - np.searchsorted(period, period) < _ROWS_AT_ONCE]
        self.lp.add_rows(lower[rows], upper[rows], self._domain[rows])
        self._waiting[rows] = False
        return True


def _unit(*figures: Floats) -> float:
    """Return a power of two near the median nonzero size. Scaling by it costs no digits."""
    sizes = np.abs(np.concatenate(figures))
    return float(2 ** np.round(np.log2(np.median(sizes[sizes > 0])))) if sizes.any() else 1.0
