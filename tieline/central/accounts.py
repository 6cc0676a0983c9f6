"""Settle each zone's costs, trade and congestion rent (the thesis's equations 2.8 to 2.12)."""

from dataclasses import dataclass

import numpy as np

from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.costs import production_costs, storage_costs
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.market_outcome import direction_ends
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.scale import Scale


@dataclass(frozen=True, eq=False)
class Accounts:
    """Each zone's expected money per hour. Revenue and rent together sum to zero over the zones."""

    price: Floats
    """The zone's day-ahead price per MWh."""
    production_cost: Floats
    day_ahead_revenue: Floats
    real_time_revenue: Floats
    congestion_rent: Floats

    @property
    def net_cost(self) -> Floats:
        trade = self.day_ahead_revenue + self.real_time_revenue
        return self.production_cost - trade - self.congestion_rent


def zone_production_costs(zoned: ZonedGrid, schedule: Schedule) -> Floats:
    """Return each zone's cost of fuel, regulation, storage, lost load and DC lines (2.8)."""
    grid = zoned.grid
    units, dc = grid.generators, grid.dc_lines
    by_unit = production_costs(grid, schedule.output)
    if len(schedule.schedule_value):
        change = schedule.output - schedule.day_ahead_output
        by_unit += np.maximum(units.premium_up * change, -units.premium_down * change)
    voll = np.where(np.isfinite(grid.loads.voll), grid.loads.voll, 0.0)
    weights = zoned.weights(schedule)
    return (
        zoned.by_zone(units.bus, weights @ by_unit)
        + zoned.by_zone(grid.storage.bus, storage_costs(grid, schedule))
        + zoned.by_zone(grid.loads.bus, weights @ schedule.shed * voll)
        + zoned.by_zone(dc.from_bus, weights @ schedule.dc_flow * dc.cost)
    )


def settle(
    zoned: ZonedGrid, agreement: Agreement, schedule: Schedule, atcs: Floats, exporter_share: float
) -> Accounts:
    """Settle day-ahead flows at zonal prices (2.9), and deviations at the border buses' (2.10).

    Each tie is due an equal part of its link's day-ahead flow. What importers pay over what
    exporters get is congestion rent (2.11), of which the exporter keeps `exporter_share`.
    """
    border, buses = zoned.border, zoned.tie_buses
    link_flows, intervals = agreement.link_flows, agreement.price_intervals
    if intervals is None:
        day_ahead_prices = _stochastic_prices(zoned, schedule)
    else:
        day_ahead_prices = _zonal_prices(border, link_flows, intervals, atcs, zoned.scale)
    links = [border.link_of(tie) for tie in border.ties]
    link = np.array([row for row, _ in links], np.int64)
    due = np.array([sign for _, sign in links]) * link_flows[link] / np.bincount(link)[link]

    def trade(flows: Floats, prices: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return revenue and rent by zone, from flows by scenario and tie, and end prices."""
        revenue = np.stack([flows * prices[..., 0], -flows * prices[..., 1]], axis=-1)
        share = np.where(flows > 0, exporter_share, 1 - exporter_share)
        rent = -revenue.sum(axis=-1, keepdims=True) * np.stack([share, 1 - share], axis=-1)
        revenue, rent = (np.tensordot(weights, money, 1).ravel() for money in (revenue, rent))
        return zoned.by_zone(buses.ravel(), revenue), zoned.by_zone(buses.ravel(), rent)

    day_ahead, day_ahead_rent = trade(
        due[np.newaxis], day_ahead_prices[zoned.zone_of_bus[buses]][np.newaxis], np.ones(1)
    )
    real_time, real_time_rent = trade(
        zoned.tie_flows(schedule) - due, schedule.price[:, buses], border.probabilities
    )
    return Accounts(
        price=day_ahead_prices,
        production_cost=zone_production_costs(zoned, schedule),
        day_ahead_revenue=day_ahead,
        real_time_revenue=real_time,
        congestion_rent=day_ahead_rent + real_time_rent,
    )


def _stochastic_prices(zoned: ZonedGrid, schedule: Schedule) -> Floats:
    """Return the stochastic model's day-ahead price in each zone.

    A day-ahead export must be scheduled and then delivered, so it costs the dual of the day-ahead
    balance plus the expected real-time price at the zone's border.
    """
    expected = zoned.border.probabilities @ schedule.price
    prices = schedule.schedule_value.copy()
    for zone in range(len(prices)):
        inside = np.flatnonzero(zoned.zone_of_bus == zone)
        at_border = np.intersect1d(inside, zoned.tie_buses)
        prices[zone] += expected[at_border if len(at_border) else inside].mean()
    return prices


def _zonal_prices(
    border: Border, flows: Floats, intervals: Floats, limits: Floats, scale: Scale
) -> Floats:
    """Return prices within the intervals that differ only where a flow is at its limit.

    Where there is a choice, they are those of a slightly smaller ATC: exporters take their lowest
    price, and importers their highest.
    """
    negligible_mw = 10 * scale.negligible  # A MILP holds its limits less exactly than an LP.
    # A price cannot fall along a direction if more could flow against it.
    rising = np.array([flows, -flows]) > negligible_mw - limits[::-1]
    start, end = (zones[rising] for zones in direction_ends(border))
    # Each loop passes limits on along those directions. No path is longer than there are zones.
    lowest = intervals[0].copy()
    for _ in border.zones:
        np.maximum.at(lowest, end, lowest[start])
    free = (border.link_incidence() @ flows < -negligible_mw) | np.isinf(lowest)
    finite = intervals[np.isfinite(intervals)]
    highest = np.where(free, intervals[1], lowest)
    for _ in border.zones:
        np.minimum.at(highest, start, highest[end])
    prices = np.where(np.isfinite(highest), highest, lowest)
    prices[np.isinf(prices)] = finite.min() if len(finite) else 0.0
    for _ in border.zones:
        np.maximum.at(prices, end, prices[start])
    return np.asarray(prices)
