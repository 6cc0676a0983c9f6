"""Production costs of generators and storage."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import CostPoints, Grid
from tieline_agents.data.rows import Rows
from tieline_agents.data.schedule import Schedule
from tieline_protocol.arrays import Bools, Floats, Ints

_CONVEXITY_TOLERANCE = 1e-3
"""Cap on the rise from making a curve convex, as a fraction of its largest cost."""

NOT_CONVEX = "makes the curve nonconvex: the cost per MWh falls as output rises. Make it rise."


@dataclass(frozen=True)
class Steps(Rows):
    """Slices of output above a generator's minimum, cheapest first. Widths are in MW."""

    generator: Ints
    width: Floats
    price: Floats


def piecewise_steps(grid: Grid) -> tuple[Steps, Floats]:
    """Return the `CostPoints` curves as steps, and each curve's cost at minimum output."""
    points, units = grid.cost_points, grid.generators
    at_minimum = np.zeros(len(units))
    steps = []
    owners, starts = np.unique(points.generator, return_index=True)
    for unit, start, stop in zip(owners, starts, [*starts[1:], len(points)], strict=False):
        mw, cost = points.mw[start:stop], points.cost[start:stop]
        slopes = np.diff(cost) / np.diff(mw)
        low, high = units.minimum[unit], units.capacity[unit]
        knots = np.unique(np.clip([low, *mw[1:-1], high], low, high))
        finite = knots[np.isfinite(knots)]
        curve = (cost[:-1] + slopes * (finite[:, np.newaxis] - mw[:-1])).max(axis=1)
        # The last price is used only by the endless step of a unit without a capacity.
        prices = [*(np.diff(curve) / np.diff(finite)), slopes.max()]
        at_minimum[unit] = curve[0]
        steps += [(unit, *step) for step in zip(np.diff(knots), prices, strict=False)]
    owner, width, price = np.array(steps).reshape(-1, 3).T
    return Steps(generator=owner.astype(np.int64), width=width, price=price), at_minimum


def production_costs(grid: Grid, output: Floats) -> Floats:
    """Return each generator's cost per hour. The last axis of `output` is by generator."""
    units = grid.generators
    steps, at_minimum = piecewise_steps(grid)
    cost = units.cost_constant + at_minimum + (units.cost + units.cost_quadratic * output) * output
    left = output - units.minimum
    for unit, width, price in zip(steps.generator, steps.width, steps.price, strict=True):
        used = np.clip(left[..., unit], 0, width)
        cost[..., unit] += price * used
        left[..., unit] -= used
    return cost


def storage_costs(grid: Grid, schedule: Schedule) -> Floats:
    """Return each store's cost per hour, in a schedule of one period."""
    if not schedule.stored.size:
        return np.zeros(len(grid.storage))
    storage, discharge = grid.storage, schedule.discharge[0]
    costs = (storage.cost + storage.cost_quadratic * discharge) * discharge
    other_costs = storage.spill_cost * schedule.spill[0] + storage.holding_cost * schedule.stored[0]
    return np.asarray(costs + other_costs)


def nonconvex_points(points: CostPoints) -> Bools:
    """Mark the sharpest downward bend of each curve that is less convex than rounding explains.

    The points must be sorted by generator, and then strictly by output.
    """
    marked = np.zeros(len(points), bool)
    same_curve = np.diff(points.generator) == 0
    with np.errstate(all="ignore"):
        slope = np.diff(points.cost) / np.where(same_curve, np.diff(points.mw), np.nan)
        bend = np.diff(slope)
        for generator in np.unique(points.generator[1:-1][bend < 0]):
            first, end = np.searchsorted(points.generator, [generator, generator + 1])
            mw, cost = points.mw[first:end], points.cost[first:end]
            # The convex curve is the highest of the segments' lines.
            rise = max(
                (cost[i] + slope[first + i] * (mw - mw[i]) - cost).max() for i in range(len(mw) - 1)
            )
            if rise > _CONVEXITY_TOLERANCE * abs(cost).max():
                marked[first + 1 + np.argmin(bend[first : end - 2])] = True
    return marked
