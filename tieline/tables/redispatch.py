"""The tables of a redispatch in one period: what moves, and whose operator pays for it."""

import numpy as np

from tieline.central.accounts import zone_production_costs
from tieline.inputs.territory import Territory
from tieline_agents.data.base_case import premiums
from tieline_agents.data.grid import Periods
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.grids.agreement import MarketStage


def redispatch_table(territory: Territory, schedule: Schedule, premium: float) -> Columns:
    """Each operator pays its own units their change in cost, and their premiums."""
    grid = territory.grid
    bus, move = np.r_[grid.generators.bus, grid.renewables.bus], schedule.moves()[0]
    up, down = np.maximum(move, 0), np.maximum(-move, 0)
    paid = territory.by_zone(bus, (premiums(grid, premium) * [up, down]).sum(axis=0))
    market_cost = territory.by_zone(np.arange(len(grid.buses)), schedule.base_cost[0])
    return {
        "zone": territory.border.zones,
        "market_cost": market_cost,
        "up_mw": territory.by_zone(bus, up),
        "down_mw": territory.by_zone(bus, down),
        "premiums": paid,
        "redispatch_cost": zone_production_costs(territory, schedule) - market_cost + paid,
    }


def market_table(zones: tuple[str, ...], market: MarketStage, periods: Periods | None) -> Columns:
    return {
        **({"period": np.repeat(periods.ids, len(zones))} if periods else {}),
        "zone": np.tile(zones, len(market.exports)),
        "net_position": market.exports.ravel(),
        "price": np.where(np.isfinite(market.prices), market.prices, np.nan).ravel(),
    }
