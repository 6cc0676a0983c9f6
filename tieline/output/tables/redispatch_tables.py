"""The tables of a redispatch in one period: what moves, and whose operator pays for it."""

import numpy as np

from tieline.inputs.territory import Territory
from tieline_agents.data.base_case import redispatch_accounts
from tieline_agents.data.grid import Periods
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.methods.agreement import MarketStage


def redispatch_table(territory: Territory, schedule: Schedule, premium: float) -> Columns:
    accounts = redispatch_accounts(territory.grid, schedule, premium)
    buses = np.arange(len(territory.grid.buses))
    by_zone = {name: territory.by_zone(buses, by_bus) for name, by_bus in accounts.items()}
    return {"zone": territory.border.zones, **by_zone}


def market_table(zones: tuple[str, ...], market: MarketStage, periods: Periods | None) -> Columns:
    return {
        **({"period": np.repeat(periods.ids, len(zones))} if periods else {}),
        "zone": np.tile(zones, len(market.exports)),
        "net_position": market.exports.ravel(),
        "price": np.where(np.isfinite(market.prices), market.prices, np.nan).ravel(),
    }
