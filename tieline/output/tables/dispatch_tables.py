"""The tables of `dispatch` and `atc`. A partitioned case has only the public ones."""

import numpy as np

from tieline.central.accounts import settle, stochastic_prices, zone_production_costs
from tieline.inputs.atcs import tie_capacities
from tieline.inputs.territory import Territory
from tieline_agents.checks.power_flow import injections
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.market_outcome import zonal_prices
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border

_ROUNDING = 1e-8
"""Share of the largest flow below which a flow has no direction."""


def public_dispatch_tables(border: Border, tie_flows: Floats) -> dict[str, Columns]:
    exports = [float(end.sign @ tie_flows[end.rows]) for end in map(border.tie_ends, border.zones)]
    zones = {"zone": border.zones, "net_export": exports}
    return {"zones": zones, "ties": tie_table(border, tie_flows)}


def dispatch_tables(territory: Territory, schedule: Schedule) -> dict[str, Columns]:
    grid, zone = territory.grid, territory.zone_of_bus
    tables = public_dispatch_tables(territory.border, territory.tie_flows(schedule)[0])
    tables["zones"] = {
        **tables["zones"],
        "production_cost": zone_production_costs(territory, schedule),
        "trade_revenue": np.bincount(zone, (schedule.price * injections(grid, schedule))[0]),
        "mean_price": np.bincount(zone, schedule.price[0]) / np.bincount(zone),
    }
    return tables | schedule_tables(grid, schedule)


def period_totals(territory: Territory, schedule: Schedule) -> dict[str, float]:
    """Return one period's totals over all zones: the cost per hour, the MW and the price range."""
    totals = {
        "cost": float(zone_production_costs(territory, schedule).sum()),
        "load": float(territory.grid.loads.demand.sum()),
        "generation": float(schedule.output.sum() + schedule.renewable.sum()),
        "lowest_price": float(schedule.price.min()),
        "highest_price": float(schedule.price.max()),
    }
    if schedule.stored.size:
        totals["storage_output"] = float(schedule.discharge.sum() - schedule.charge.sum())
    return totals


def public_atc_tables(border: Border, link_flows: Floats, tie_flows: Floats) -> dict[str, Columns]:
    """Return the day-ahead exports and expected tie flows. `tie_flows` has a row per scenario."""
    zones = {"zone": border.zones, "net_export": border.link_incidence() @ link_flows}
    return {"zones": zones, "ties": tie_table(border, border.probabilities @ tie_flows)}


def atc_tables(
    territory: Territory,
    agreement: Agreement,
    schedule: Schedule,
    limits: Floats,
    rent_share: float,
) -> dict[str, Columns]:
    """Return all tables of `atc`, with the zones' prices and accounts under the ATCs `limits`."""
    border, flows, intervals = territory.border, agreement.link_flows, agreement.price_intervals
    if intervals is None:
        prices = stochastic_prices(territory, schedule)
    else:
        prices = zonal_prices(border, flows, intervals, limits, territory.scale)
    accounts = settle(territory, schedule, flows, prices, rent_share)
    tables = public_atc_tables(border, flows, territory.tie_flows(schedule))
    private = {"price": prices, **vars(accounts), "net_cost": accounts.net_cost}
    tables["zones"] = {**tables["zones"], **private}
    return tables | schedule_tables(territory.grid, schedule)


def tie_table(border: Border, flows: Floats) -> Columns:
    ties = border.ties
    return {
        "tie": [tie.name for tie in ties],
        "from_zone": [tie.from_zone for tie in ties],
        "to_zone": [tie.to_zone for tie in ties],
        "mw": flows,
        "capacity": [
            t.capacity if mw >= 0 else -t.minimum for t, mw in zip(ties, flows, strict=True)
        ],
    }


def atc_table(border: Border, flows: Floats, limits: Floats | None = None) -> Columns:
    """Return each link's ATC in the direction of its flow. Without `limits`, that is the flow."""
    backward = flows < -_ROUNDING * np.abs(flows).max(initial=0)
    directions = (backward.astype(np.int64), np.arange(len(flows)))
    pairs = [pair[::-1] if backward[row] else pair for row, pair in enumerate(border.links)]
    used = {} if limits is None else {"day_ahead_flow": np.abs(flows)}
    return {
        "from_zone": [pair[0] for pair in pairs],
        "to_zone": [pair[1] for pair in pairs],
        "mw": np.abs(flows) if limits is None else limits[directions],
        **used,
        "tie_capacity": tie_capacities(border)[directions],
    }
