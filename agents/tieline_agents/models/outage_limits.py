"""Limits after outages, and the premiums of a redispatch."""

from typing import Any

import numpy as np

from tieline_agents.data.base_case import Moves
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import each_period
from tieline_agents.data.watchlist import Watchlist
from tieline_agents.models.algebra import (
    Block,
    constraints,
    free_variables,
    pyo,
    variables,
    weighted_sum,
)
from tieline_numerics.solvers import Program
from tieline_numerics.solvers.two_stage import BlockData
from tieline_protocol.arrays import Floats, Ints


def add_outage_limits(model: Block, grid: Grid, watchlist: Watchlist) -> Any:
    """Keep each monitored flow after an outage, less its line's overload, within its limit.

    Returns the cost of the overloads. A line has one, which is its worst.
    """
    limits, price = watchlist.limits, watchlist.overload_cost
    lines, overload = np.unique(limits.line, return_inverse=True)
    count = 0 if price is None else len(lines)
    model.overload = variables(np.zeros(count), np.full(count, np.inf))
    model.loading = variables(np.full(len(limits), -np.inf), loading_limits(grid, watchlist))
    model.lost_flow = free_variables(watchlist.lost_flow_count)
    shared = zip(watchlist.shared_lines.tolist(), watchlist.shared_scales.tolist(), strict=True)
    model.lost_flow_definition = constraints(
        (model.lost_flow[row] - scale * model.flow[line], 0.0)
        for row, (line, scale) in enumerate(shared)
    )

    def loading(row: int) -> Any:
        after, lost_line = model.flow[int(limits.line[row])], int(watchlist.lost_line[row])
        if factor := float(limits.factor[row]):
            foreign = int(watchlist.lost_flow[row])
            after += factor * (model.flow[lost_line] if foreign < 0 else model.lost_flow[foreign])
        excused = model.overload[int(overload[row])] if count else 0.0
        return float(limits.side[row]) * after - excused

    model.after_outage = constraints(
        (loading(row) - model.loading[row], 0.0) for row in range(len(limits))
    )
    return (price or 0.0) * pyo.quicksum(model.overload.values())


def loading_limits(grid: Grid, watchlist: Watchlist, period: int = 0) -> Floats:
    lowered = watchlist.lowered_limits
    limits = grid.lines.emergency_limits() if lowered is None else lowered[period]
    return limits[watchlist.limits.line]


def paid_producers(grid: Grid, moves: Moves) -> Ints:
    """Return the producers that have a premium in some period. The others move freely."""
    return np.flatnonzero(np.any(list(map(moves.premiums, each_period(grid))), axis=(0, 1)))


def add_moves(model: Block, grid: Grid, moves: Moves, paid: Ints) -> Any:
    """Make output the set point plus a move up less a move down, and return the premiums."""
    none, unlimited = np.zeros(len(paid)), np.full(len(paid), np.inf)
    model.up, model.down = variables(none, unlimited), variables(none, unlimited)
    outputs = [*model.output.values(), *model.renewable.values()]
    set_points = moves.base.producers[0].tolist()
    model.move = constraints(
        (outputs[producer] - model.up[row] + model.down[row], set_points[producer])
        for row, producer in enumerate(paid.tolist())
    )
    up, down = moves.premiums(grid)[:, paid]
    return weighted_sum(up, model.up) + weighted_sum(down, model.down)


def put_period_figures(
    figures: BlockData,
    template: Program,
    grid: Grid,
    watchlist: Watchlist | None,
    moves: Moves | None,
) -> None:
    """Fill in, for each linked period, the figures that the two builders above take from one."""
    columns, periods = template.columns, list(each_period(grid))
    if watchlist is not None:
        limits = [loading_limits(period, watchlist, t) for t, period in enumerate(periods)]
        figures.upper[:, columns["loading"]] = limits
    if moves is not None:
        paid = paid_producers(grid, moves)
        premiums = np.array([moves.premiums(period)[:, paid] for period in periods])
        figures.cost[:, np.array([columns["up"], columns["down"]])] = premiums
        figures.rhs[:, template.rows["move"]] = moves.base.producers[:, paid]
