"""The master LP of one day's column generation, which is kept from solve to solve.

    minimise    the cost of the steps of each market's envelope - the value of the selections
    subject to  steps + the selections' volumes = the zone's export, by period and zone
                the weights of each market's selections sum to one
                the network's limits

The envelopes overstate the welfare of the simple orders, and the selections so far understate that
of the blocks. Any imbalance is allowed at the price cap, so there is always a solution. The rows of
the elements are added once they are violated. Costs are weighted by the hours of their period.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.markets.coupling.coupling_tolerances import PRICE_CAP
from tieline_coordinator.markets.coupling.envelope import WelfareEnvelope
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_numerics.trade.export_curves import Curve
from tieline_numerics.warm_lp import PLAIN_SIMPLEX, Status, WarmLP
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.messages.blocks import Selection
from tieline_protocol.scale import power_of_two

_TOLERANCE = 1e-9
"""Primal and dual feasibility tolerance, in the LP's units of power and of price."""
_OPTIONS = PLAIN_SIMPLEX | {
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}
_ROWS_AT_ONCE = 8
"""Cap on the violated elements that are added per period and solve, the worst first."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MasterSolution:
    """An optimum. Arrays other than `weights` have a row for each of the day's periods."""

    welfare: float
    unknowns: Floats
    simple_exports: Floats
    """Each zone's export in MW, less the volumes of its selections."""
    prices: Floats
    balanced: bool
    """A balanced solution needs no imbalance at the price cap."""
    weights: Floats
    """The weight of each of `Master.selections`."""


class Master:
    def __init__(
        self, exchanges: Exchanges, periods: Ints, owners: list[int], mw: float, price: float
    ) -> None:
        """`owners` are the zones with blocks in `periods`. `mw` and `price` are the LP's units."""
        self._exchanges, self._mw, self._price = exchanges, mw, price
        self._lp = WarmLP(**_OPTIONS)
        (zones, width), count = exchanges.exports.shape, len(periods)
        self._zone_count, self._width = zones, width
        hours = exchanges.network.hours[periods]
        self._money = mw * price * hours.max()
        """The LP's unit of currency."""
        self._hours = np.repeat(hours, zones)
        self._weights = self._hours / hours.max()
        """The factor from a price to a cost in the LP, for each balance row (period and zone)."""
        each, markets = sparse.eye_array(count), sparse.eye_array(count * zones)
        matrix = sparse.block_array(
            [
                [sparse.kron(each, -exchanges.exports), markets, -markets],
                [sparse.csr_array((len(owners), count * width)), None, None],
                [sparse.kron(each, exchanges.balances), None, None],
            ],
            format="csc",
        )
        self._weight_rows = dict(zip(owners, count * zones + np.arange(len(owners)), strict=True))
        rhs = np.isin(np.arange(matrix.shape[0]), list(self._weight_rows.values())).astype(float)
        self._lp.add_rows(rhs, rhs)
        lower, upper = np.hstack([exchanges.limits(period) for period in periods]) / mw
        cost, zeros = np.zeros(matrix.shape[1]), np.zeros(2 * count * zones)
        self._lp.add_columns(cost, np.r_[lower, zeros], np.r_[upper, zeros + np.inf], matrix)
        self._imbalances = np.arange(len(lower), len(cost))
        self.cap = 0.0
        """The price of an imbalance, which no price exceeds in either direction."""
        self.raise_cap(price)
        self._steps: list[dict[float, int]] = [{} for _ in range(count * zones)]
        """The column of each price step, by balance row."""
        self._curves: list[Curve | None] = [None] * (count * zones)
        self._anchors, self._anchor_welfare = np.zeros((2, count * zones))
        """A market's anchor is its possible export that is nearest to zero."""
        self.selections: list[tuple[int, Selection]] = []
        """The zone and the selection of each column that has been generated."""
        self._selection_columns: list[int] = []
        self._allowed = np.empty(0, np.bool_)
        self._waiting = [exchanges.elements(period) for period in periods.tolist()]
        """Each period's network elements that have no row yet."""

    def set_envelopes(self, position: int, envelopes: list[WelfareEnvelope]) -> None:
        """Update the steps of the day's period at `position`. They count from the anchor."""
        for row, envelope in enumerate(envelopes, position * self._zone_count):
            curve, before = envelope.curve, self._curves[row]
            if before is not None and np.array_equal(curve.edges, before.edges):
                continue
            self.raise_cap(np.abs(curve.prices).max(initial=0))
            self._curves[row], steps = curve, self._steps[row]
            anchor = min(max(curve.edges[0], 0.0), curve.edges[-1])
            self._anchors[row], self._anchor_welfare[row] = anchor, envelope.welfare_at(anchor)
            self._lp.set_row_bounds(row, -anchor / self._mw, -anchor / self._mw)
            for price in curve.prices.tolist():
                if price not in steps:
                    cost = self._weights[row] * price / self._price
                    steps[price] = self._lp.add_column(cost, 0.0, 0.0, [row], [1.0])
            lower = -np.diff(np.minimum(curve.edges, anchor)) / self._mw
            upper = np.diff(np.maximum(curve.edges, anchor)) / self._mw
            self._lp.set_bounds([steps[price] for price in curve.prices.tolist()], lower, upper)

    def add(self, zone: int, selection: Selection) -> None:
        used, cost = np.flatnonzero(selection.volumes), -selection.value / self._money
        rows = np.r_[used * self._zone_count + zone, self._weight_rows[zone]]
        values = np.r_[selection.volumes[used] / self._mw, 1.0]
        self._selection_columns.append(self._lp.add_column(cost, 0.0, np.inf, rows, values))
        self.selections.append((zone, selection))
        self._allowed = np.r_[self._allowed, True]

    def allow(self, allowed: Bools) -> None:
        """Fix the weights of all other selections at zero."""
        changed = np.flatnonzero(allowed != self._allowed)
        columns = np.array(self._selection_columns)[changed]
        self._lp.set_bounds(columns, 0 * changed, np.where(allowed[changed], np.inf, 0))
        self._allowed = allowed

    def raise_cap(self, price: float) -> None:
        """Keep the cap far above a price that some market has named."""
        if PRICE_CAP * price > self.cap:
            self.cap = PRICE_CAP * power_of_two(price)
            self._lp.set_costs(self._imbalances, np.tile(self._weights, 2) * self.cap / self._price)

    def solve(self) -> MasterSolution:
        count = len(self._waiting)
        while True:
            x, duals = self._optimum()
            unknowns = self._mw * x[: count * self._width].reshape(count, -1)
            if not self._add_violated_elements(unknowns):
                break
        weights, exports = x[self._selection_columns], unknowns @ self._exchanges.exports.T
        for column in np.flatnonzero(weights).tolist():
            zone, selection = self.selections[column]
            exports[:, zone] -= weights[column] * selection.volumes
        return MasterSolution(
            welfare=float(self._hours @ self._anchor_welfare - self._money * self._lp.objective()),
            unknowns=unknowns,
            simple_exports=exports,
            prices=self._price * (duals[: exports.size] / self._weights).reshape(exports.shape),
            balanced=bool(x[self._imbalances].max() <= _TOLERANCE),
            weights=weights,
        )

    def _optimum(self) -> tuple[Floats, Floats]:
        if (status := self._lp.solve()) is not Status.OPTIMAL:
            self._lp.clear_basis()  # A basis that has been through many changes can be the cause.
            status = self._lp.solve()
        if status is Status.INFEASIBLE:
            raise Infeasible("Infeasible: no net positions lie within the network's limits.")
        if status is not Status.OPTIMAL:
            raise SolverError(f"the LP over the blocks ended with {self._lp.status_text}")
        return self._lp.solution()

    def _add_violated_elements(self, unknowns: Floats) -> bool:
        elements, added = self._exchanges.network.elements, False
        links = self._width - self._zone_count
        for position, waiting in enumerate(self._waiting):
            if not len(waiting):
                continue
            flows = elements.base[waiting] + elements.ptdf[waiting] @ unknowns[position, links:]
            excess = np.maximum(flows - elements.upper[waiting], elements.lower[waiting] - flows)
            worst = np.argsort(-excess, kind="stable")[:_ROWS_AT_ONCE]
            worst = worst[excess[worst] > _TOLERANCE * self._mw]
            if len(new := waiting[worst]):
                lower, upper = [elements.lower[new], elements.upper[new]] - elements.base[new]
                ptdf = np.pad(elements.ptdf[new], ((0, 0), (position * self._width + links, 0)))
                self._lp.add_rows(lower / self._mw, upper / self._mw, ptdf)
                self._waiting[position], added = np.delete(waiting, worst), True
        return added
