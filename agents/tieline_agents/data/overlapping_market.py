"""A market that buys from generators anywhere, to serve its own loads (Marinakis et al.)."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.rows import Rows
from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.arrays import Bools, Floats, Ints, Names

NEGLIGIBLE = 1e-9
"""This share of a market's volume, or of the spread of its prices, counts as zero. The solver
leaves smaller errors than this in outputs and prices."""


@dataclass(frozen=True, kw_only=True)
class MarketOffers(Rows):
    generator: Names
    bus: Ints
    minimum: Floats
    """The MW that the market must take."""
    quantity: Floats
    """The MW that it may take in all."""
    price: Floats
    priority: Floats
    """Among equally cheap schedules, that with the largest sum of priority times MW is taken."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OverlappingMarket:
    name: str
    offers: MarketOffers
    demand: Floats
    """The demand in MW, by bus."""
    fixed_cost: float = 0.0

    def reference_price(self) -> float:
        """Return the price of the offer that meets the load if no line binds."""
        offers = self.offers.take(self.offers.quantity > self.offers.minimum)
        order = np.argsort(offers.price, kind="stable")
        covered = np.cumsum((offers.quantity - offers.minimum)[order])
        marginal = np.searchsorted(covered[:-1], self.demand.sum() - self.offers.minimum.sum())
        return float(offers.price[order[marginal]]) if len(offers) else 0.0

    def volume(self, output: Floats) -> float:
        """Return the MW that the market trades."""
        return float(max(np.abs(self.demand).sum(), np.abs(output).sum()))

    def injections(self, output: Floats) -> Floats:
        mw = np.bincount(self.offers.bus, output, len(self.demand)) - self.demand
        # Tolerances follow the injections, so rounding errors must not pass for a small trade.
        return mw if np.abs(mw).max() > NEGLIGIBLE * self.volume(output) else np.zeros(len(mw))

    def running(self, output: Floats) -> Bools:
        return output > self.offers.minimum + NEGLIGIBLE * self.volume(output)

    def tables(self, output: Floats, prices: Floats) -> dict[str, Columns]:
        """`prices` are by bus. Rent is what loads pay at them, less what generators get."""
        generators, owner = np.unique(self.offers.generator, return_inverse=True)
        load, price = self.demand.sum(), self.offers.price[self.running(output)]
        return {
            "markets": {
                "market": [self.name],
                "load": [load],
                "cost": [self.fixed_cost + self.offers.price @ output],
                "marginal_offer": [price.max() if len(price) else np.nan],
                "load_price": [prices @ self.demand / load if load else np.nan],
                "congestion_rent": [-prices @ self.injections(output)],
            },
            "dispatch": {
                "market": np.full(len(generators), self.name),
                "generator": generators,
                "mw": np.bincount(owner, output, len(generators)),
            },
        }


def offer_names(offers: MarketOffers) -> tuple[str, ...]:
    """Name each offer by its generator and its place among that generator's offers."""
    seen: dict[str, int] = {}
    names = []
    for generator in offers.generator.tolist():
        seen[generator] = seen.get(generator, 0) + 1
        names.append(f"{generator}/{seen[generator]}")
    return tuple(names)
