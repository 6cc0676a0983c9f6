"""A zone's own generators and loads as a national market: the start of a redispatch."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import Offers, rounded_outwards
from tieline_agents.data.orders import Orders
from tieline_agents.data.period_grids import each_period, period_names
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.linear_books import LinearBooks
from tieline_numerics.trade.export_curves import ROUNDING
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.markets import Cleared, ExportRange
from tieline_protocol.messages.sequential import MarketRange


def offered_range(grid: Grid) -> MarketRange:
    """Return the range of prices and the largest load over all periods, rounded outwards."""
    prices, volume = [0.0], 0.0
    for period_grid in each_period(grid):
        offers, units = Offers.of(period_grid), period_grid.generators
        taken = np.maximum(period_grid.loads.demand, 0).sum() - np.minimum(units.minimum, 0).sum()
        volume = max(volume, float(taken))
        ends = offers.start + np.where(np.isfinite(offers.width), offers.width, volume)
        for output in (offers.start, ends):
            prices.extend(offers.price + 2 * offers.cost_quadratic * output)
    exact = MarketRange(lowest_price=min(prices), highest_price=max(prices), volume=volume)
    return rounded_outwards(exact)


class OwnUnits:
    """A `Clearer`. Storage rests, DC lines are idle, and ramps play no part."""

    def __init__(self, grid: Grid, extent: MarketRange) -> None:
        """`extent` is the range that all the zones offer together."""
        self._grid = grid
        grids = list(each_period(grid))
        self._offers = [Offers.of(period_grid) for period_grid in grids]
        pairs = list(zip(grids, self._offers, strict=True))
        firm = np.array([offers.minimum.sum() - g.loads.demand.sum() for g, offers in pairs])
        self._least = np.minimum(firm, 0.0)
        """Each period's export in MW when no offer is accepted."""
        supply = [_supply(*pair, mw, extent) for pair, mw in zip(pairs, firm, strict=True)]
        quantity, price, price_end = np.hstack(supply)
        self._period = np.repeat(np.arange(len(grids)), [rows.shape[1] for rows in supply])
        blank = np.full(len(price), "")
        orders = Orders(
            ids=blank,
            period=self._period,
            zone=0 * self._period,
            area=blank,
            bidder=blank,
            buy=np.zeros(len(price), np.bool_),
            price=price,
            price_end=price_end,
            quantity=quantity,
        )
        self._books = LinearBooks(orders, self._period, len(grids))

    def for_periods(self, periods: tuple[str, ...]) -> "OwnUnits":
        return self

    def export_range(self) -> ExportRange:
        most = self._least + self._books.edge[self._books.last]
        return ExportRange(least=self._least, most=np.maximum(most, 0.0))

    def clear(self, periods: Ints, exports: Floats, rounding: Floats) -> Cleared:
        bought = -self._least[periods]
        sold = bought + exports
        turnover = np.abs(sold) + bought
        cleared = self._books.clear(periods, sold, np.maximum(rounding, ROUNDING * turnover))
        return replace(cleared, sold=sold, bought=bought, turnover=turnover)

    def settle(self, exports: Floats, prices: Floats, rounding: Floats) -> dict[str, Columns]:
        return {}

    def base_case(self, exports: Floats) -> BaseCase:
        """Return the dispatch at each period's final export. Equal offers share pro rata."""
        margin = self._books.margin(np.arange(len(exports)), exports - self._least, 0 * exports)
        starts = np.flatnonzero(np.diff(self._period)) + 1
        accepted = np.split(self._books.accepted(*margin), starts)
        outputs = [
            offers.minimum + np.bincount(offers.producer, mw[:-1], len(offers.minimum))
            for offers, mw in zip(self._offers, accepted, strict=True)
        ]
        output, renewable = np.hsplit(np.array(outputs), [len(self._grid.generators)])
        return replace(BaseCase.idle(self._grid), output=output, renewable=renewable)


def _supply(grid: Grid, offers: Offers, firm: float, extent: MarketRange) -> Floats:
    """Return the offers' MW, first and last prices. `firm` is the export at minimum output.

    A market must be able to export nothing. So a last offer stands for load that goes unserved, or
    for a surplus that goes unsold.
    """
    # An order needs an end, so a generator's is cut off well beyond what all the zones can take.
    beyond_demand = np.full(len(grid.generators), 2 * extent.volume)
    most = np.r_[beyond_demand, grid.scenarios.expected][offers.producer]
    slope = 2 * offers.cost_quadratic
    width, price = np.minimum(offers.width, most), offers.price + slope * offers.start
    cap = -np.sign(firm) * extent.price_cap
    return np.column_stack([np.array([width, price, price + slope * width]), [abs(firm), cap, cap]])


class UnitMarket(CouplingAgent):
    def __init__(self, grid: Grid, periods: tuple[str, ...], extent: MarketRange) -> None:
        if (period_names(grid) or periods[:1]) != periods:
            raise InputError("its periods are not the public ones")
        self._units = OwnUnits(grid, extent)
        super().__init__(self._units.for_periods)

    def base_case(self) -> BaseCase:
        if self._final is None:
            raise ProtocolError("nothing has been settled yet")
        exports, _, _ = self._final
        return self._units.base_case(exports)
