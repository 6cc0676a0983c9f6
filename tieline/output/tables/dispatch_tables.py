"""The tables of `dispatch` and `atc`. From a partitioned case come only the public ones."""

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
"""Of the largest flow. A flow below it has no direction."""


def public_dispatch_tables(border: Border, tie_flows: Floats) -> dict[str, Columns]:
    ends = map(border.tie_ends, border.zones)
    exports = [float(own.sign @ tie_flows[own.rows]) for own in ends]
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
    """Of one period of a dispatch, per hour and in MW."""
    totals = {
        "cost": float(zone_production_costs(territory, schedule).sum()),
        "load": float(territory.grid.loads.demand.sum()),
        "generation": float(schedule.output.sum() + schedule.renewable.sum()),
        "lowest_price": float(schedule.price.min()),
        "highest_price": float(schedule.price.max()),
    }
    given = float(schedule.discharge.sum() - schedule.charge.sum())
    return totals | ({"storage_output": given} if schedule.stored.size else {})


def public_atc_tables(border: Border, link_flows: Floats, tie_flows: Floats) -> dict[str, Columns]:
    """`tie_flows` has a row for each scenario."""
    zones = {"zone": border.zones, "net_export": border.link_incidence() @ link_flows}
    return {"zones": zones, "ties": tie_table(border, border.probabilities @ tie_flows)}


def atc_tables(
    territory: Territory,
    agreement: Agreement,
    schedule: Schedule,
    limits: Floats,
    rent_share: float,
) -> dict[str, Columns]:
    """With each zone's day-ahead price under the ATCs in `limits`, and its accounts."""
    border, flows, intervals = territory.border, agreement.link_flows, agreement.price_intervals
    if intervals is None:
        prices = stochastic_prices(territory, schedule)
    else:
        prices = zonal_prices(border, flows, intervals, limits, territory.scale)
    accounts = settle(territory, schedule, flows, prices, rent_share)
    tables = public_atc_tables(border, flows, territory.tie_flows(schedule))
    own = {"price": prices, **vars(accounts), "net_cost": accounts.net_cost}
    tables["zones"] = {**tables["zones"], **own}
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
    """Each link, pointing the way of its flow. Without `limits`, the ATC is the flow."""
    backward = flows < -_ROUNDING * np.abs(flows).max(initial=0)
    directions = (backward.astype(np.int64), np.arange(len(flows)))
    pairs = [
        pair[::-1] if back else pair for pair, back in zip(border.links, directions[0], strict=True)
    ]
    used = {} if limits is None else {"day_ahead_flow": np.abs(flows)}
    return {
        "from_zone": [pair[0] for pair in pairs],
        "to_zone": [pair[1] for pair in pairs],
        "mw": np.abs(flows) if limits is None else limits[directions],
        **used,
        "tie_capacity": tie_capacities(border)[directions],
    }
