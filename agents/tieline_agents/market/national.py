"""A national market that clears its own orders: as one zone, or zonal inside."""

from typing import Protocol

import numpy as np
from scipy import sparse

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.orders import Orders
from tieline_agents.data.rows import number_names
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.market_tables.links import read_areas
from tieline_agents.files.tables import Table
from tieline_agents.market.books import Books
from tieline_agents.market.linear_books import LinearBooks
from tieline_numerics.trade.export_curves import ROUNDING, Curve, best_trade
from tieline_numerics.trade.link_prices import open_directions, price_ranges, settled_prices
from tieline_numerics.trade.refinement import LinearProgram
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.messages.markets import MAX_NOTICE_LENGTH, Cleared, ExportRange


class Clearer(Protocol):
    """The interface that a market's agent uses. Periods are positions in the case's list.

    An export within `rounding` MW of the end of an order is at that end.
    """

    def export_range(self) -> ExportRange: ...

    def clear(self, periods: Ints, exports: Floats, rounding: Floats) -> Cleared: ...

    def settle(self, exports: Floats, prices: Floats, rounding: Floats) -> dict[str, Columns]:
        """Return the market's private tables."""


class OrderMarket:
    """Area 0 is where the ties land. A market with further areas clears them by a welfare LP."""

    def __init__(
        self, name: str, periods: tuple[str, ...], orders: Orders, table: Table, ignored: str = ""
    ) -> None:
        """Build the market from its own orders and the area_links `table`, which gets any faults.

        `ignored` names the columns and tables in its own folder that it leaves out.
        """
        self.name, self.periods, self.orders = name, periods, orders
        self.areas, self.links = read_areas(name, periods, orders, table)
        self._area_count, self._ignored = len(self.areas), ignored[:MAX_NOTICE_LENGTH]
        book = orders.period * self._area_count + number_names(orders.area, list(self.areas))
        kind = LinearBooks if orders.linear.any() else Books
        self._books = kind(orders, book, len(periods) * self._area_count)
        every = np.arange(len(periods) * self._area_count)
        alone = self._books.traded(every, np.zeros(len(every)))
        self.traded_alone = alone.reshape(-1, self._area_count).sum(axis=1)
        """The MW that its areas would sell and buy in each period if each cleared by itself."""
        self._leaving = np.column_stack(
            [self.links.incidence(self._area_count), np.eye(self._area_count)[0]]
        )
        """The matrix from the links' flows and the market's export to the areas' net positions."""
        self._imports = sparse.csc_array(-self._leaving)

    def for_periods(self, periods: tuple[str, ...]) -> "OrderMarket":
        if periods != self.periods:
            raise InputError("its periods are not those of the run")
        return self

    def curves(self, period: int) -> list[Curve]:
        """Return each area's curve."""
        first = period * self._area_count
        return [self._books.curve(first + area) for area in range(self._area_count)]

    def export_range(self) -> ExportRange:
        books = self._books
        if self._area_count == 1:
            return ExportRange(
                least=books.edge[books.first], most=books.edge[books.last], ignored=self._ignored
            )
        ends = np.array([self._extremes(period) for period in range(len(self.periods))])
        return ExportRange(least=ends.min(axis=1), most=ends.max(axis=1), ignored=self._ignored)

    def clear(self, periods: Ints, exports: Floats, rounding: Floats) -> Cleared:
        flows, net_positions, rounding = self._clear_areas(periods, exports, rounding)
        cleared = self._books.clear(*self._by_book(periods, net_positions, rounding))

        by_area = {name: row.reshape(net_positions.shape) for name, row in vars(cleared).items()}
        is_open = open_directions(self.links, periods, flows, rounding)
        low, high = price_ranges(self.links, is_open, by_area.pop("low"), by_area.pop("high"))
        return Cleared(
            low=np.minimum(low, high)[:, 0],  # They cross where two prices differ by rounding.
            high=np.maximum(low, high)[:, 0],
            **{name: values.sum(axis=1) for name, values in by_area.items()},
        )

    def settle(self, exports: Floats, prices: Floats, rounding: Floats) -> dict[str, Columns]:
        periods = np.arange(len(self.periods))
        flows, net_positions, rounding = self._clear_areas(periods, exports, rounding)
        by_book = self._by_book(periods, net_positions, rounding)
        accepted = self._books.accepted(*self._books.margin(*by_book))
        zone = np.full(len(accepted), self.name)
        tables = {"orders": order_table(self.orders, self.periods, zone, accepted)}
        if self._area_count > 1:
            low, high = np.reshape(self._books.interval(*by_book), (2, *net_positions.shape))
            known = np.isfinite(prices)
            low[known, 0] = high[known, 0] = prices[known]
            is_open = open_directions(self.links, periods, flows, rounding)
            tables["areas"] = {
                "period": np.repeat(self.periods, self._area_count),
                "zone": np.full(net_positions.size, self.name),
                "area": np.tile([area or self.name for area in self.areas], len(periods)),
                "price": settled_prices(self.links, is_open, low, high).ravel(),
                "net_position": net_positions.ravel(),
            }
        return tables

    def _by_book(
        self, periods: Ints, net_positions: Floats, rounding: Floats
    ) -> tuple[Ints, Floats, Floats]:
        books = periods[:, np.newaxis] * self._area_count + np.arange(self._area_count)
        return books.ravel(), net_positions.ravel(), np.repeat(rounding, self._area_count)

    def _clear_areas(
        self, periods: Ints, exports: Floats, rounding: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the flows on the inner links, the areas' net positions, and their rounding."""
        flows = np.column_stack([np.zeros((len(periods), len(self.links.names))), exports])
        if self.links.names:
            for row, (period, export) in enumerate(zip(periods, exports, strict=True)):
                flows[row] = self._trade(period, self.curves(period), export, export, 0.0)
        net_positions = flows @ self._leaving.T
        traded = self.traded_alone[periods] + np.abs(flows).sum(axis=1)
        return flows[:, :-1], net_positions, np.maximum(rounding, ROUNDING * traded)

    def _extremes(self, period: int) -> list[float]:
        """Return the least and the most export that the orders and links allow, at any price."""
        free = [Curve(edges=c.edges[[0, -1]], prices=np.zeros(1)) for c in self.curves(period)]
        return [self._trade(period, free, -np.inf, np.inf, cost)[-1] for cost in (1.0, -1.0)]

    def _trade(
        self, period: int, curves: list[Curve], least: float, most: float, export_cost: float
    ) -> Floats:
        """Return the best flows on the links, and then the export, from `least` to `most` MW."""
        network = LinearProgram(
            cost=np.r_[np.zeros(len(self.links.names)), export_cost],
            matrix=self._imports,
            rhs=np.zeros(self._area_count),
            lower=np.r_[-self.links.backward[period], least],
            upper=np.r_[self.links.forward[period], most],
        )
        if (best := best_trade(network, curves, self.traded_alone[period])) is None:
            raise InfeasibleError(
                f"in period {self.periods[period]} its orders cannot meet the flows that negative "
                "capacities force on its area_links"
            )
        return best.x


def order_table(
    orders: Orders, periods: tuple[str, ...], zone: object, accepted: Floats
) -> Columns:
    return {
        "period": np.array(periods, object)[orders.period],
        "zone": zone,
        "order": orders.ids,
        "side": np.array(["sell", "buy"], object)[orders.buy.astype(np.int64)],
        "price": orders.price,
        **({"price_end": orders.price_end} if orders.linear.any() else {}),
        "quantity": orders.quantity,
        "accepted": accepted,
    }
