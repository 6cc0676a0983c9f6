"""Clear and balance the sequential model at many ATCs, on one link or two."""

import itertools
from dataclasses import dataclass

import numpy as np

from tieline.central.accounts import settle
from tieline.central.sequential_market import SequentialMarket
from tieline.inputs.atcs import tie_capacities
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_coordinator.loop.outcome import Infeasible
from tieline_protocol.arrays import Floats

_POINTS = {1: 61, 2: 17}
"""The number of points on each axis, by the number of links."""
_EQUAL_COSTS = 1e-8
"""Share of the money that changes hands to which two solves of one problem agree."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepPoint:
    atcs: tuple[float, ...]
    costs: Floats
    """The system's cost, and then each zone's net cost. All are NaN at an infeasible point."""
    day_ahead_cost: float = np.nan

    @property
    def feasible(self) -> bool:
        return not np.isnan(self.costs[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class AtcSweep:
    zoned: ZonedGrid
    market: SequentialMarket
    links: list[int]
    limits: Floats
    """The ATCs in MW at which the other links are held, forward and then backward."""
    rent_share: float

    def over(self, axes: list[Floats]) -> list[SweepPoint]:
        return [self._point(atcs) for atcs in itertools.product(*axes)]

    def around(self, optimum: Floats) -> list[SweepPoint]:
        """Sweep axes that include the optimal ATCs. A single link gets finer steps near optima."""
        capacity = tie_capacities(self.zoned.border).max(axis=0)
        load = self.zoned.scale.power
        axes = [_axis(optimum[k], capacity[k], load, _POINTS[len(self.links)]) for k in self.links]
        points = self.over(axes)
        if len(axes) > 1:
            return points
        closer = _finer_axis([point.atcs[0] for point in self.optima(points)], axes[0])
        return sorted(points + self.over([closer]), key=lambda point: point.atcs)

    def optima(self, points: list[SweepPoint]) -> list[SweepPoint]:
        """Return the cheapest point for the system, and for each zone. The least ATC wins a tie."""
        feasible = sorted((p for p in points if p.feasible), key=lambda point: sum(point.atcs))
        if not feasible:
            return []
        costs, scale = np.array([point.costs for point in feasible]), self.zoned.scale
        cheapest = costs <= costs.min(axis=0) + _EQUAL_COSTS * scale.volume * scale.price
        return [feasible[row] for row in cheapest.argmax(axis=0)]

    def _point(self, atcs: tuple[float, ...]) -> SweepPoint:
        zoned, border, limits = self.zoned, self.zoned.border, self.limits.copy()
        limits[:, self.links] = atcs
        try:
            cleared = self.market.evaluate(limits, explain=False)
        except Infeasible:
            return SweepPoint(atcs=atcs, costs=np.full(1 + len(border.zones), np.nan))
        accounts = settle(zoned, cleared.agreement, cleared.schedule, limits, self.rent_share)
        costs = np.r_[cleared.agreement.total_cost, accounts.net_cost]
        return SweepPoint(atcs=atcs, costs=costs, day_ahead_cost=cleared.day_ahead_cost)


def _axis(optimum: float, capacity: float, load: float, count: int) -> Floats:
    """Return ATCs from zero to past the optimum and the ties' capacity, the optimum among them.

    A capacity far beyond both the optimum and a typical `load` stands for no limit.
    """
    top = 1.2 * max(optimum, capacity if capacity < 10 * max(optimum, load) else 0) or load
    values = np.linspace(0, top, count)
    values[max(int(np.abs(values - optimum).argmin()), int(optimum > 0))] = optimum
    return values


def _finer_axis(optima: list[float], axis: Floats) -> Floats:
    """Return round ATCs next to each optimum, where a zone's cost jumps with the price."""
    step = axis[-1] / (len(axis) - 1)
    fine = 10 ** np.floor(np.log10(step / 2))
    offsets = np.arange(-(step // fine), step // fine + 1)
    values = fine * (np.round(np.array(optima) / fine)[:, np.newaxis] + offsets)
    digits = 9 - int(np.log10(fine))
    return np.setdiff1d(values[values > 0].round(digits), axis.round(digits))
