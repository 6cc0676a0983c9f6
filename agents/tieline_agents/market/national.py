"""A national market that clears its own orders: as one zone, or zonal inside."""

from typing import Protocol

import numpy as np
from scipy import sparse

from tieline_agents.market.books import CRUMB, Books
from tieline_agents.market.link_prices import price_ranges, settled_prices
from tieline_agents.market.orders import Orders, numbered
from tieline_agents.program import Program
from tieline_agents.schedule_tables import Columns
from tieline_agents.solvers import solve_linear
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError, SolverError
from tieline_protocol.exchange_network import Links
from tieline_protocol.messages.markets import Cleared, ExportRange

_COUPLING_CRUMB = 10 * CRUMB
"""The coordinator finds a kink of the curve from welfare figures, which are less exact."""


class Clearer(Protocol):
    """What a market's agent needs. Periods are positions in the case's list."""

    def export_range(self) -> ExportRange: ...

    def clear(self, periods: Ints, exports: Floats) -> Cleared: ...

    def settle(self, exports: Floats, prices: Floats) -> dict[str, Columns]:
        """The market's private tables."""


class OrderMarket:
    """Area 0 is where the ties land. A market with further areas clears them by a welfare LP."""

    def __init__(
        self,
        name: str,
        periods: tuple[str, ...],
        orders: Orders,
        areas: tuple[str, ...],
        links: Links,
    ) -> None:
        self.name, self.periods, self.orders, self.areas, self.links = (
            name,
            periods,
            orders,
            areas,
            links,
        )
        self._count = len(areas)
        book = orders.period * self._count + numbered(orders.area, list(areas))
        self.books = Books(orders, book, len(periods) * self._count)
        volume = (self.books.supply + self.books.demand).reshape(-1, self._count).sum(axis=1)
        self._crumb = _COUPLING_CRUMB * volume + 1e-12

    def for_periods(self, periods: tuple[str, ...]) -> "OrderMarket":
        if periods != self.periods:
            raise InputError("its periods are not those of the run")
        return self

    def export_range(self) -> ExportRange:
        if self._count == 1:
            return ExportRange(-self.books.demand, self.books.supply)
        everywhen = range(len(self.periods))
        least, most = ([self._solve(p, None, way)[-1] for p in everywhen] for way in (1, -1))
        return ExportRange(np.minimum(least, 0), np.maximum(most, 0))

    def clear(self, periods: Ints, exports: Floats) -> Cleared:
        flows, own = self._inside(periods, exports)
        cleared = self.books.clear(*self._by_book(periods, own))
        welfare, low, high, sold, bought = (
            column.reshape(own.shape) for column in vars(cleared).values()
        )
        low, high = price_ranges(self.links, self._room(periods, flows), low, high)
        return Cleared(
            welfare.sum(axis=1), low[:, 0], high[:, 0], sold.sum(axis=1), bought.sum(axis=1)
        )

    def settle(self, exports: Floats, prices: Floats) -> dict[str, Columns]:
        periods = np.arange(len(self.periods))
        flows, own = self._inside(periods, exports)
        books, positions, crumb = self._by_book(periods, own)
        accepted = self.books.accepted(*self.books.margin(books, positions), crumb)
        tables = {
            "orders": order_table(
                self.orders, self.periods, np.full(len(accepted), self.name), accepted
            )
        }
        if self._count > 1:
            low, high = (
                side.reshape(own.shape) for side in self.books.interval(books, positions, crumb)
            )
            known = np.isfinite(prices)
            low[known, 0] = high[known, 0] = prices[known]
            tables["areas"] = {
                "period": np.repeat(self.periods, self._count),
                "zone": np.full(own.size, self.name),
                "area": np.tile([area or self.name for area in self.areas], len(periods)),
                "price": settled_prices(self.links, self._room(periods, flows), low, high).ravel(),
                "net_position": positions,
            }
        return tables

    def _by_book(self, periods: Ints, own: Floats) -> tuple[Ints, Floats, Floats]:
        books = periods[:, np.newaxis] * self._count + np.arange(self._count)
        return books.ravel(), own.ravel(), np.repeat(self._crumb[periods], self._count)

    def _room(self, periods: Ints, flows: Floats) -> tuple[Floats, Floats]:
        crumb = self._crumb[periods, np.newaxis]
        return self.links.forward[periods] - flows - crumb, self.links.backward[
            periods
        ] + flows - crumb

    def _inside(self, periods: Ints, exports: Floats) -> tuple[Floats, Floats]:
        """The flows on the market's own links, and each area's net position."""
        flows = np.zeros((len(periods), len(self.links.names)))
        if flows.size:
            for row, (period, export) in enumerate(zip(periods, exports, strict=True)):
                flows[row] = self._solve(period, export, 0)[-1 - flows.shape[1] : -1]
        own = flows @ self.links.incidence(self._count).T
        own[:, 0] += exports
        return flows, own

    def _solve(self, period: int, export: float | None, export_cost: float) -> Floats:
        """Over the levels, the links and the export: the best welfare, or the extreme export."""
        books, first = self.books, period * self._count
        levels = np.arange(books.starts[first], books.starts[first + self._count])
        supply = sparse.eye_array(self._count, format="csc")[:, books.book[levels] - first]
        leaving = np.column_stack([self.links.incidence(self._count), np.eye(self._count)[0]])
        demand, none = (
            books.demand[first : first + self._count],
            np.zeros(len(levels) + leaving.shape[1]),
        )
        cost = none.copy()
        cost[: len(levels)], cost[-1] = books.price[levels] * (export is not None), export_cost
        least, most = (-np.inf, np.inf) if export is None else (export, export)
        program = Program(
            *(cost, none, 0.0, sparse.hstack([supply, -leaving], format="csr"), demand, demand),
            lower=np.r_[none[: len(levels)], -self.links.backward[period], least],
            upper=np.r_[(books.sell + books.buy)[levels], self.links.forward[period], most],
            integer=none > 0,
        )
        if (solution := solve_linear(program)) is None:
            raise SolverError("it cannot clear at the net position asked of it")
        return solution.x


def order_table(
    orders: Orders, periods: tuple[str, ...], zone: object, accepted: Floats
) -> Columns:
    return {
        "period": np.array(periods, object)[orders.period],
        "zone": zone,
        "order": orders.ids,
        "side": np.array(["sell", "buy"], object)[orders.buy.astype(np.int64)],
        "price": orders.price,
        "quantity": orders.quantity,
        "accepted": accepted,
    }
