"""Solve the whole dispatch in one solver, as the reference for the decentralised methods."""

from dataclasses import replace

import numpy as np

from tieline.central.one_way import one_way
from tieline.central.shortage import locate_shortage
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.base_case import Moves
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.watchlist import Watchlist
from tieline_agents.models.composition import Scope, build
from tieline_agents.models.solutions import read_schedule
from tieline_coordinator.loop.outcome import Infeasible, Insecure
from tieline_coordinator.methods.agreement import Agreement
from tieline_numerics.solvers.lazy import solve_lazily
from tieline_numerics.solvers.program import Program, Solution
from tieline_protocol.model import Model


def solve_centrally(
    zoned: ZonedGrid,
    model: Model,
    watchlist: Watchlist | None = None,
    moves: Moves | None = None,
) -> tuple[Agreement, Schedule]:
    """Return the optimal dispatch, or raise `Infeasible`."""
    scope = replace(Scope.whole(zoned.grid, zoned.border), watchlist=watchlist, moves=moves)
    program = build(scope, model).expanded()
    ramps = program.columns.get("ramp", np.empty((0, 0), np.int64))
    solution = solve_lazily(program, ramps, zoned.scale.negligible)
    if solution is None:
        watched = watchlist is not None and len(watchlist.limits)
        raise Insecure() if watched else Infeasible(locate_shortage(zoned, program))
    agreement, schedule = read_solution(zoned, model, program, solution)
    return agreement, moves.with_base_case(schedule, zoned.grid) if moves else schedule


def read_solution(
    zoned: ZonedGrid, model: Model, program: Program, solution: Solution
) -> tuple[Agreement, Schedule]:
    scope = Scope.whole(zoned.grid, zoned.border)
    solution = one_way(scope.template, program, solution)
    schedule = read_schedule(scope, model, program, solution)
    link_flows = solution.x[program.columns.get("day_ahead.flow", np.empty(0, np.int64))]
    cost = program.objective(solution.x)
    agreement = Agreement(
        total_cost=cost,
        lower_bound=cost,
        tie_flows=zoned.tie_flows(schedule),
        link_flows=link_flows,
    )
    return agreement, schedule
