"""Day-ahead offers: what each producer can add to its minimum, in steps at one price each."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.costs import piecewise_steps, production_costs
from tieline_agents.data.grid import CostPoints, Grid
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.messages.sequential import MarketRange, PriceInterval
from tieline_protocol.scale import power_of_two

_STEPS = 10
STEPS_NOTICE = f"Quadratic costs are cut into {_STEPS} equal steps, at mean prices."


def with_cost_steps(grid: Grid) -> Grid:
    """Return the grid with each quadratic cost replaced by chords over equal steps of output."""
    units, points = grid.generators, grid.cost_points
    curved = (units.cost_quadratic > 0) & (units.capacity > units.minimum)
    if not units.cost_quadratic.any():
        return grid
    if np.isinf(units.capacity[curved]).any():
        raise InputError("a quadratic cost needs a capacity, so that it can be cut into steps")
    outputs = {}
    for unit in np.flatnonzero(curved):
        ends = units.minimum[unit], units.capacity[unit]
        knots = np.clip(points.mw[points.generator == unit], *ends)
        outputs[unit] = np.unique(np.r_[np.linspace(*ends, _STEPS + 1), knots])
    # `production_costs` takes a column for each unit, so the shorter lists are padded.
    table = np.tile(units.minimum, (max(map(len, outputs.values()), default=0), 1))
    for unit, mw in outputs.items():
        table[: len(mw), unit] = mw
    costs = production_costs(grid, table)
    points = points.take(~curved[points.generator])
    for unit, mw in outputs.items():
        chords = CostPoints(generator=np.full(len(mw), unit), mw=mw, cost=costs[: len(mw), unit])
        points = points.join(chords)
    constant = units.cost_constant + units.cost_quadratic * units.minimum**2
    linear = replace(
        units,
        cost=units.cost * ~curved,
        cost_quadratic=0 * units.cost_quadratic,
        cost_constant=constant * ~curved,
    )
    order = np.argsort(points.generator, kind="stable")
    return replace(grid, generators=linear, cost_points=points.take(order))


@dataclass(frozen=True, eq=False)
class Offers:
    """Producers are the generators, then the renewables, which offer their capacity at zero."""

    minimum: Floats
    """Each producer's minimum output. Only this and `bus` are by producer, the rest by offer."""
    bus: Ints
    producer: Ints
    start: Floats
    """The producer's output where the offer begins, in MW like `width`."""
    width: Floats
    price: Floats
    cost_quadratic: Floats
    """The marginal cost at the producer's output p is price + 2 * cost_quadratic * p."""

    @staticmethod
    def of(grid: Grid) -> "Offers":
        units, farms, (steps, _) = grid.generators, grid.renewables, piecewise_steps(grid)
        plain = np.setdiff1d(np.arange(len(units)), steps.generator)
        zeros = np.zeros(len(farms))
        minimum = np.r_[units.minimum, zeros]
        producer = np.r_[steps.generator, plain, len(units) + np.arange(len(farms))]
        width = np.r_[steps.width, (units.capacity - units.minimum)[plain], farms.capacity]
        price = np.r_[steps.price + units.cost[steps.generator], units.cost[plain], zeros]
        # Slopes that were typed as equal must compare as equal, and not fall within a producer.
        price = _rounded(price)
        start = minimum[producer]
        for k in np.flatnonzero(np.diff(steps.generator) == 0):
            start[k + 1], price[k + 1] = start[k] + width[k], max(price[k : k + 2])
        real = width > 0
        bus = np.r_[units.bus, farms.bus]
        return Offers(
            minimum=minimum,
            bus=bus,
            producer=producer[real],
            start=start[real],
            width=width[real],
            price=price[real],
            cost_quadratic=np.r_[units.cost_quadratic, zeros][producer[real]],
        )

    def limits(self, floor: Floats | float, cap: Floats | float) -> tuple[Floats, Floats]:
        """Return each producer's output range for prices from `floor` to `cap` (each by offer)."""
        lower, upper = (
            self.minimum + np.bincount(self.producer[on], self.width[on], len(self.minimum))
            for on in (self.price < floor, self.price <= cap)
        )
        return lower, upper

    def interval(
        self, outputs: Floats, negligible_mw: float, among: Ints | slice = slice(None)
    ) -> PriceInterval:
        """Return the prices that suit the producers' `outputs`, counting only offers `among`."""
        accepted = np.clip(outputs[self.producer] - self.start, 0, self.width)[among]
        width, price = self.width[among], self.price[among]
        order = np.argsort(price, kind="stable")
        marginal = np.searchsorted(np.cumsum(width[order])[:-1], accepted.sum() - negligible_mw)
        return PriceInterval(
            low=float(price[accepted > negligible_mw].max(initial=-np.inf)),
            high=float(price[accepted < width - negligible_mw].min(initial=np.inf)),
            clearing=float(price[order[marginal]]) if len(price) else 0.0,
        )


def _rounded(prices: Floats) -> Floats:
    """Round to ten significant digits, whatever the currency."""
    return np.array([float(f"{price:.9e}") for price in prices.tolist()])


def market_range(grid: Grid) -> MarketRange:
    offers = Offers.of(grid)
    volume = np.maximum(grid.loads.demand, 0).sum() - np.minimum(offers.minimum, 0).sum()
    return MarketRange(
        lowest_price=offers.price.min(initial=0.0),
        highest_price=offers.price.max(initial=0.0),
        volume=float(volume),
    )


def rounded_outwards(exact: MarketRange) -> MarketRange:
    """Round outwards to powers of two, which is all that a zone discloses."""
    return MarketRange(
        lowest_price=0.0 - power_of_two(-exact.lowest_price),
        highest_price=power_of_two(exact.highest_price),
        volume=power_of_two(exact.volume),
    )
