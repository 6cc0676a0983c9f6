"""The zonal day-ahead market, and the regulation that bridges it to real time."""

from typing import Any

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.models.algebra import (
    Block,
    constraints,
    free_variables,
    pyo,
    variables,
    weighted_sum,
)
from tieline_protocol.border import Border


def add_day_ahead_market(model: Block, grid: Grid, border: Border, zones: tuple[str, ...]) -> None:
    """Add schedules (2.4c, 2.4d) that balance each of `zones` (2.4a).

    A link has one flow, from its first zone to its second, which makes (2.4b) hold by itself.
    """
    market = model.day_ahead = pyo.Block()
    market.output = variables(grid.generators.minimum, grid.generators.capacity)
    market.renewable = variables(np.zeros(len(grid.renewables)), grid.renewables.capacity)
    market.flow = free_variables(len(border.links))

    def balance(zone: str) -> tuple[Any, float]:
        inside = (grid.buses.zone == zone).astype(np.float64)
        ends = border.link_ends(zone)
        supply = weighted_sum(inside[grid.generators.bus], market.output)
        supply += weighted_sum(inside[grid.renewables.bus], market.renewable)
        export = weighted_sum(ends.sign, [market.flow[link] for link in ends.rows.tolist()])
        return supply - export, float(inside[grid.loads.bus] @ grid.loads.demand)

    market.balance = constraints(balance(zone) for zone in zones)


def add_regulation(model: Block, grid: Grid) -> Any:
    """Make real-time output the schedule plus regulation within reserves (2.2c, 2.2f, 2.2k).

    Returns the premiums. With them the cost of real-time output is all of (2.1), in which the cost
    of the day-ahead schedule cancels.
    """
    units = grid.generators
    none, span = np.zeros(len(units)), units.capacity - units.minimum
    model.up = variables(none, np.minimum(units.reserve_up, span))
    model.down = variables(none, np.minimum(units.reserve_down, span))
    model.regulation = constraints(
        (model.output[g] - model.day_ahead.output[g] - model.up[g] + model.down[g], 0.0)
        for g in range(len(units))
    )
    return weighted_sum(units.premium_up, model.up) + weighted_sum(units.premium_down, model.down)
