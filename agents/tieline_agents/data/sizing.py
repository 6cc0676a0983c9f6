"""The scale of a zone's grid, or of the whole system."""

import numpy as np

from tieline_agents.data.base_case import Moves
from tieline_agents.data.grid import Grid
from tieline_agents.data.offers import Offers
from tieline_agents.data.period_grids import by_period, in_period
from tieline_protocol.scale import Scale, typical


def grid_scale(grid: Grid, moves: Moves | None = None) -> Scale:
    """Return the typical power and price of the grid in its period of highest load."""
    grid = in_period(grid, int(np.abs(by_period(grid, "loads.demand")).sum(axis=1).argmax()))
    units, offers = grid.generators, Offers.of(grid)
    ratings = np.abs(np.r_[grid.lines.capacity, grid.dc_lines.capacity, grid.dc_lines.minimum])
    offered_power = typical(grid.loads.demand, offers.minimum, offers.width, ratings)
    # A unit that may consume is a load, but perhaps an "unlimited" one that takes nothing.
    loads = np.r_[np.abs(grid.loads.demand), np.clip(-units.minimum, 0, offered_power)]
    volume = float(loads.sum())

    # The merit order, with each offer at its mean price, is taken until it covers the load.
    width = np.minimum(offers.width, volume or offered_power)
    prices = offers.price + offers.cost_quadratic * (2 * offers.start + width)
    order = np.argsort(prices, kind="stable")
    taken = np.diff(np.minimum(np.r_[0, width[order].cumsum()], volume))
    sizes = np.r_[ratings, volume]
    smallest = float(sizes[sizes > 0].min(initial=np.inf))
    power = float(loads @ loads) / (volume or 1)
    price = float(np.abs(prices[order]) @ taken / (taken.sum() or 1))
    if moves is not None:  # A grid without costs has no other prices.
        price = max(price, typical(moves.premiums(grid).ravel()))
    return Scale(
        volume=volume,
        power=power,
        smallest=smallest if np.isfinite(smallest) else 0.0,
        price=price,
        offered_power=0.0 if power else offered_power,
        offered_price=0.0 if price else typical(prices, grid.dc_lines.cost),
    )
