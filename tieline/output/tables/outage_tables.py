"""The tables of a secure solve: the lines that outages load most, and a redispatch's moves."""

import numpy as np

from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.base_case import redispatch_accounts
from tieline_agents.data.grid import Grid, Periods
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.security.factors import OutageFactors
from tieline_agents.security.screening import Loadings
from tieline_coordinator.methods.agreement import MarketStage
from tieline_protocol.arrays import Floats


def outage_tables(
    grid: Grid, factors: OutageFactors, limits: Floats, heaviest: Loadings, overloads: Loadings
) -> dict[str, Columns]:
    """Return the tables, worst rows first. `limits` are emergency capacities by period and line."""
    ids, zones = grid.lines.ids, grid.buses.zone[grid.lines.from_bus]

    def table(rows: Loadings) -> Columns:
        excess = np.abs(rows.mw) - limits[rows.period, rows.line]
        order = np.argsort(-excess, kind="stable")
        rows, lost = rows.take(order), factors.lines[rows.outage[order]]
        return {
            **({"period": grid.periods.ids[rows.period]} if grid.periods else {}),
            "outage": ids[lost],
            "outage_zone": zones[lost],
            "line": ids[rows.line],
            "zone": zones[rows.line],
            "mw": rows.mw,
            "emergency_capacity": limits[rows.period, rows.line],
            "overload": np.maximum(excess[order], 0),
        }

    return {
        "worst_outages": table(heaviest),
        "overloads": table(overloads),
        "skipped_outages": {"line": ids[factors.skipped], "zone": zones[factors.skipped]},
    }


def with_period_costs(tables: dict[str, Columns], name: str, costs: Floats) -> dict[str, Columns]:
    """Add `costs` per hour to each period's cost, and list them in the column `name`."""
    if "periods" not in tables or not costs.any():
        return tables
    periods = {**tables["periods"], name: costs}
    if "cost" in periods:
        periods["cost"] = periods["cost"] + costs
    return tables | {"periods": periods}


def redispatch_table(zoned: ZonedGrid, schedule: Schedule, premium: float) -> Columns:
    accounts = redispatch_accounts(zoned.grid, schedule, premium)
    buses = np.arange(len(zoned.grid.buses))
    by_zone = {name: zoned.by_zone(buses, by_bus) for name, by_bus in accounts.items()}
    return {"zone": zoned.border.zones, **by_zone}


def market_table(zones: tuple[str, ...], market: MarketStage, periods: Periods | None) -> Columns:
    return {
        **({"period": np.repeat(periods.ids, len(zones))} if periods else {}),
        "zone": np.tile(zones, len(market.exports)),
        "net_position": market.exports.ravel(),
        "price": np.where(np.isfinite(market.prices), market.prices, np.nan).ravel(),
    }
