"""The tables of `dispatch`, `atc` and `sweep atc`. A partitioned case has only the public ones."""

import numpy as np

from tieline.central.accounts import settle, zone_production_costs
from tieline.central.atc_scan import SweepPoint
from tieline.inputs.atcs import tie_capacities
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.checks.flow_check import injections
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.schedule_tables import Columns, schedule_tables
from tieline_coordinator.methods.agreement import Agreement
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border

_ROUNDING = 1e-8
"""Share of the largest flow below which a flow has no direction."""


def public_dispatch_tables(border: Border, tie_flows: Floats) -> dict[str, Columns]:
    exports = [float(end.sign @ tie_flows[end.rows]) for end in map(border.tie_ends, border.zones)]
    zones = {"zone": border.zones, "net_export": exports}
    return {"zones": zones, "ties": tie_table(border, tie_flows)}


def dispatch_tables(zoned: ZonedGrid, schedule: Schedule) -> dict[str, Columns]:
    grid, zone = zoned.grid, zoned.zone_of_bus
    tables = public_dispatch_tables(zoned.border, zoned.tie_flows(schedule)[0])
    tables["zones"] = {
        **tables["zones"],
        "production_cost": zone_production_costs(zoned, schedule),
        "trade_revenue": np.bincount(zone, (schedule.price * injections(grid, schedule))[0]),
        "mean_price": np.bincount(zone, schedule.price[0]) / np.bincount(zone),
    }
    return tables | schedule_tables(grid, schedule)


def period_totals(zoned: ZonedGrid, schedule: Schedule) -> dict[str, float]:
    """Return one period's totals over all zones: the cost per hour, the MW and the price range."""
    totals = {
        "cost": float(zone_production_costs(zoned, schedule).sum()),
        "load": float(zoned.grid.loads.demand.sum()),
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
    zoned: ZonedGrid,
    agreement: Agreement,
    schedule: Schedule,
    limits: Floats,
    rent_share: float,
) -> dict[str, Columns]:
    """Return all tables of `atc`, with the zones' prices and accounts under the ATCs `limits`."""
    accounts = settle(zoned, agreement, schedule, limits, rent_share)
    tables = public_atc_tables(zoned.border, agreement.link_flows, zoned.tie_flows(schedule))
    tables["zones"] = {**tables["zones"], **vars(accounts), "net_cost": accounts.net_cost}
    return tables | schedule_tables(zoned.grid, schedule)


def tie_table(border: Border, flows: Floats) -> Columns:
    ties = border.ties
    limits = [t.capacity if mw >= 0 else -t.minimum for t, mw in zip(ties, flows, strict=True)]
    return {
        "tie": [tie.name for tie in ties],
        "from_zone": [tie.from_zone for tie in ties],
        "to_zone": [tie.to_zone for tie in ties],
        "mw": flows,
        "capacity": limits,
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


def sweep_tables(
    links: tuple[str, ...],
    zones: tuple[str, ...],
    points: list[SweepPoint],
    optima: list[SweepPoint],
) -> dict[str, Columns]:
    """Tabulate a sweep. `optima` has the system's and then each zone's, unless none is feasible."""

    def atcs(among: list[SweepPoint]) -> Columns:
        return {link: [point.atcs[k] for point in among] for k, link in enumerate(links)}

    payers = enumerate(zones, 1)  # A point's first cost is the system's.
    net_costs = {f"net_cost_{zone}": [point.costs[k] for point in points] for k, zone in payers}
    return {
        "optima": {
            "best_for": ["system", *(f"zone {zone}" for zone in zones)][: len(optima)],
            **atcs(optima),
            "own_cost": [point.costs[payer] for payer, point in enumerate(optima)],
            "total_cost": [point.costs[0] for point in optima],
        },
        "points": {
            **atcs(points),
            "status": ["converged" if point.feasible else "infeasible" for point in points],
            "total_cost": [point.costs[0] for point in points],
            "day_ahead_cost": [point.day_ahead_cost for point in points],
            "real_time_cost": [point.costs[0] - point.day_ahead_cost for point in points],
            **net_costs,
        },
    }
