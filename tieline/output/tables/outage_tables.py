"""The tables of outages: the lines that they load most, and those that they overload."""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.security.factors import OutageFactors
from tieline_agents.security.screening import Loadings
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
