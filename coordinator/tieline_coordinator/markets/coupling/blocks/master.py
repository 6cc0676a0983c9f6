"""One day's coordination LP, which is kept from solve to solve.

    minimise    the cost of the steps of each market's envelope - the value of the selections
    subject to  steps + the selections' volumes = the zone's export, by period and zone
                the weights of each market's selections sum to one
                the network's limits

The envelopes overstate the welfare of the simple orders, and the selections so far understate that
of the blocks. Any imbalance is allowed at the price cap, so there is always a solution. The rows of
the elements come in once they are broken. Costs count for the hours of their period.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.markets.coupling.coupling_tolerances import PRICE_CAP
from tieline_coordinator.markets.coupling.envelope import WelfareEnvelope
from tieline_coordinator.markets.coupling.exchanges import Exchanges
from tieline_numerics.trade.export_curves import Curve
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import SolverError
from tieline_protocol.messages.blocks import Selection
from tieline_protocol.scale import power_of_two

_TOLERANCE = 1e-9
"""HiGHS', in the LP's own units of power and of price."""
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}
_ROWS_AT_ONCE = 8
"""Of a period's broken elements, the worst so many come in."""


@dataclass(frozen=True, kw_only=True)
class Units:
    power: float
    price: float
    """The MW, and the price per MWh, that count as one in the LP."""
    dearest: float
    """The largest size of a block's price."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxed:
    """A solution. Its arrays have a row for each of the day's periods."""

    welfare: float
    unknowns: Floats
    simple_exports: Floats
    """By zone: the exports, less the volumes of the selections."""
    prices: Floats
    balanced: bool
    """Whether it needs no imbalance at the price cap."""
    weights: Floats
    """Of the selections, in the order in which they were added."""


class Master:
    def __init__(
        self, exchanges: Exchanges, periods: Ints, owners: list[int], units: Units
    ) -> None:
        """`owners` are the zones that have blocks in these periods."""
        import highspy  # Slow to import, and only a search needs it.

        self._exchanges, self._periods, self._units = exchanges, periods, units
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        (zones, width), count = exchanges.exports.shape, len(periods)
        self._shape, self._width = (count, zones), width
        hours = exchanges.network.hours[periods]
        self._money = units.power * units.price * hours.max()
        """The currency that counts as one in the LP."""
        self._hours = np.repeat(hours, zones)
        self._weights = self._hours / hours.max()
        """By period and zone: the factor from a price to a cost in the LP."""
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
        self._highs.addRows(len(rhs), rhs, rhs, 0, np.zeros(len(rhs)), [], [])
        lower, upper = np.hstack([exchanges.limits(period) for period in periods]) / units.power
        none = np.zeros(2 * count * zones)
        cost = np.r_[np.zeros(len(lower)), none]
        self._add_columns(matrix, cost, np.r_[lower, none], np.r_[upper, none + np.inf])
        self._imbalances = np.arange(len(lower), len(cost))
        self.cap = 0.0
        """No price lies beyond this, either way."""
        self._raise_cap(max(units.dearest, units.price))
        self._steps: list[dict[float, int]] = [{} for _ in range(count * zones)]
        """For each period and zone in turn, as are the next three: the column of each price."""
        self._curves: list[Curve | None] = [None] * (count * zones)
        self._anchors, self._at_anchors = np.zeros((2, count * zones))
        """The export nearest to none that a market can have, and its welfare there."""
        self._selections: list[int] = []
        self._volumes: list[tuple[int, Floats]] = []
        self._allowed = np.empty(0, np.bool_)
        self._elements = [exchanges.elements(period) for period in periods.tolist()]
        self._included = [np.zeros(len(own), np.bool_) for own in self._elements]

    def redraw(self, row: int, envelopes: list[WelfareEnvelope]) -> None:
        """Take over the envelopes of the day's nth period. Steps count outward from no export."""
        power, price = self._units.power, self._units.price
        for place, envelope in enumerate(envelopes, row * self._shape[1]):
            curve, before = envelope.curve, self._curves[place]
            if before is not None and np.array_equal(curve.edges, before.edges):
                continue
            self._raise_cap(np.abs(curve.prices).max(initial=0))
            self._curves[place], steps = curve, self._steps[place]
            anchor = min(max(curve.edges[0], 0.0), curve.edges[-1])
            self._anchors[place], self._at_anchors[place] = anchor, envelope.welfare_at(anchor)
            self._highs.changeRowBounds(place, -anchor / power, -anchor / power)
            for own in curve.prices.tolist():
                if own not in steps:
                    steps[own] = self._highs.getNumCol()
                    cost = self._weights[place] * own / price
                    self._highs.addCol(cost, 0.0, 0.0, 1, [place], [1.0])
            lower = -np.diff(np.minimum(curve.edges, anchor)) / power
            upper = np.diff(np.maximum(curve.edges, anchor)) / power
            columns = [steps[own] for own in curve.prices.tolist()]
            self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def add(self, zone: int, selection: Selection) -> None:
        power, used = self._units.power, np.flatnonzero(selection.volumes)
        rows = np.r_[used * self._shape[1] + zone, self._weight_rows[zone]]
        values = np.r_[selection.volumes[used] / power, 1.0]
        self._selections.append(self._highs.getNumCol())
        self._volumes.append((zone, selection.volumes))
        self._allowed = np.r_[self._allowed, True]
        self._highs.addCol(-selection.value / self._money, 0.0, np.inf, len(rows), rows, values)

    def allow(self, allowed: Bools) -> None:
        """Which of the selections may have a weight."""
        changed = np.flatnonzero(allowed != self._allowed)
        columns, upper = np.array(self._selections)[changed], np.where(allowed[changed], np.inf, 0)
        self._highs.changeColsBounds(len(changed), columns, 0 * changed, upper)
        self._allowed = allowed

    def solve(self) -> Relaxed:
        units, (count, zones) = self._units, self._shape
        while True:
            self._run()
            solution = self._highs.getSolution()
            x = np.array(solution.col_value)
            unknowns = units.power * x[: count * self._width].reshape(count, -1)
            if not self._add_broken_elements(unknowns):
                break
        weights, exports = x[self._selections], unknowns @ self._exchanges.exports.T
        for column in np.flatnonzero(weights).tolist():
            zone, volumes = self._volumes[column]
            exports[:, zone] -= weights[column] * volumes
        cost = self._money * self._highs.getObjectiveValue()
        duals = np.array(solution.row_dual[: count * zones])
        return Relaxed(
            welfare=float(self._hours @ self._at_anchors - cost),
            unknowns=unknowns,
            simple_exports=exports,
            prices=units.price * (duals / self._weights).reshape(count, zones),
            balanced=bool(x[self._imbalances].max() <= _TOLERANCE),
            weights=weights,
        )

    def _raise_cap(self, price: float) -> None:
        if PRICE_CAP * price > self.cap:
            self.cap, columns = PRICE_CAP * power_of_two(price), self._imbalances
            costs = np.tile(self._weights, 2) * self.cap / self._units.price
            self._highs.changeColsCost(len(columns), columns, costs)

    def _run(self) -> None:
        for _ in range(2):
            self._highs.run()
            if (status := self._highs.getModelStatus().name) == "kOptimal":
                return
            self._highs.clearSolver()  # A basis that has been carried so far can be the cause.
        if status == "kInfeasible":
            raise Infeasible("Infeasible: no net positions lie within the network's limits.")
        raise SolverError(f"the LP over the blocks ended with {status}")

    def _add_broken_elements(self, unknowns: Floats) -> bool:
        elements, power, added = self._exchanges.network.elements, self._units.power, False
        links = self._width - self._shape[1]
        for row, (own, included) in enumerate(zip(self._elements, self._included, strict=True)):
            if included.all():
                continue
            flows = elements.base[own] + elements.ptdf[own] @ unknowns[row, links:]
            excess = np.maximum(flows - elements.upper[own], elements.lower[own] - flows)
            excess[included] = 0
            worst = np.argsort(-excess, kind="stable")[:_ROWS_AT_ONCE]
            for element in own[broken := worst[excess[worst] > _TOLERANCE * power]].tolist():
                zones = np.flatnonzero(elements.ptdf[element])
                limits = np.array([elements.lower[element], elements.upper[element]])
                columns, ptdf = row * self._width + links + zones, elements.ptdf[element, zones]
                self._highs.addRow(
                    *(limits - elements.base[element]) / power, len(zones), columns, ptdf
                )
            included[broken], added = True, added or bool(len(broken))
        return added

    def _add_columns(
        self, matrix: sparse.csc_array, cost: Floats, lower: Floats, upper: Floats
    ) -> None:
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addCols(len(cost), cost, lower, upper, *entries)
