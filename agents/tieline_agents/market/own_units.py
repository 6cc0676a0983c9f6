"""A zone's own generators and loads as a national market: the start of a redispatch."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import Offers, rounded_outwards
from tieline_agents.data.periods import each_period
from tieline_agents.market.plug_in import Clearing
from tieline_protocol.arrays import Floats
from tieline_protocol.messages.sequential import MarketRange


def offered_range(grid: Grid) -> MarketRange:
    """Over all periods, rounded outwards."""
    prices, volume = [0.0], 0.0
    for now in each_period(grid):
        offers, units = Offers.of(now), now.generators
        taken = np.maximum(now.loads.demand, 0).sum() - np.minimum(units.minimum, 0).sum()
        volume = max(volume, float(taken))
        curvature = np.r_[units.cost_quadratic, 0 * now.renewables.capacity][offers.producer]
        ends = offers.start + np.where(np.isfinite(offers.width), offers.width, volume)
        prices += [
            *(offers.price + 2 * curvature * offers.start),
            *(offers.price + 2 * curvature * ends),
        ]
    return rounded_outwards(MarketRange(min(prices), max(prices), volume))


class OwnUnits:
    """A `Market`. Storage rests, DC lines are idle, and ramps play no part."""

    def __init__(self, grid: Grid, periods: tuple[str, ...], extent: MarketRange) -> None:
        """`extent` is that of all the zones."""
        self._grid = grid
        curves = (_Supply.of(now, extent) for now in each_period(grid))
        self._supply = dict(zip(periods, curves, strict=True))

    def export_range(self, period: str) -> tuple[float, float]:
        own = self._supply[period]
        return min(own.least, 0.0), max(own.least + float(own.width.sum()), 0.0)

    def clear(self, period: str, export: float) -> Clearing:
        own = self._supply[period]
        low, high, accepted = own.cleared(export)
        bought = max(-own.least, 0.0)
        cost = (own.price + own.slope * accepted / 2) @ accepted
        return Clearing(-float(cost), low, high, sold=bought + export, bought=bought)

    def base_case(self, exports: Floats) -> BaseCase:
        """At the final export of each period."""
        pairs = zip(self._supply.values(), exports.tolist(), strict=True)
        outputs = np.array([own.outputs(export) for own, export in pairs])
        output, renewable = np.split(outputs, [len(self._grid.generators)], axis=1)
        return replace(BaseCase.idle(self._grid), output=output, renewable=renewable)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Supply:
    """Each offer's price rises by `slope` per MW. The last stands for what cannot be balanced."""

    offers: Offers
    least: float
    """The export when no offer is accepted."""
    width: Floats
    price: Floats
    slope: Floats

    @staticmethod
    def of(grid: Grid, extent: MarketRange) -> "_Supply":
        offers, units = Offers.of(grid), grid.generators
        expected = grid.scenarios.probability @ grid.scenarios.available
        most = np.r_[np.full(len(units), 2 * extent.volume), expected][offers.producer]
        slope = 2 * np.r_[units.cost_quadratic, 0 * expected][offers.producer]
        # A market must be able to export nothing. So load may go unserved, or a surplus unsold.
        firm = float(offers.minimum.sum() - grid.loads.demand.sum())
        return _Supply(
            offers=offers,
            least=min(firm, 0.0),
            width=np.r_[np.minimum(offers.width, most), abs(firm)],
            price=np.r_[offers.price + slope * offers.start, -np.sign(firm) * extent.price_cap],
            slope=np.r_[slope, 0.0],
        )

    def cleared(self, export: float) -> tuple[float, float, Floats]:
        """The lowest and the highest price, and the MW of each offer. Equal offers share alike."""
        prices, volumes = self._corners
        wanted = float(np.clip(export - self.least, 0, volumes[-1]))
        first, last = np.searchsorted(volumes, wanted), np.searchsorted(volumes, wanted, "right")
        if first < last:
            low, high = prices[first], prices[last - 1]
        else:
            low = high = np.interp(wanted, volumes[first - 1 : first + 1], prices[first - 1 :][:2])
        accepted = self._below(low)
        marginal = self.width * ((self.slope == 0) & (self.price == low))
        accepted += marginal * np.clip((wanted - accepted.sum()) / (marginal.sum() or 1), 0, 1)
        return float(low), float(high), accepted

    def outputs(self, export: float) -> Floats:
        offers, accepted = self.offers, self.cleared(export)[2][:-1]
        return offers.minimum + np.bincount(offers.producer, accepted, len(offers.minimum))

    def _below(self, price: float) -> Floats:
        rising = np.clip((price - self.price) / np.where(self.slope, self.slope, 1), 0, self.width)
        return np.where(self.slope > 0, rising, self.width * (self.price < price))

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        """Of the supply curve: prices and volumes, neither of which falls."""
        prices = np.unique(np.r_[self.price, self.price + self.slope * self.width])
        before = np.array([self._below(price).sum() for price in prices])
        flat = self.slope == 0
        at = np.bincount(np.searchsorted(prices, self.price[flat]), self.width[flat], len(prices))
        volumes = np.maximum.accumulate(np.column_stack([before, before + at]).ravel())
        return np.repeat(prices, 2), volumes
