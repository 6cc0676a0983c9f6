"""Read a solution back into the operator's terms, by the names that the builders gave."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.schedule import Schedule
from tieline_agents.models.composition import Scope, sheddable_loads
from tieline_numerics.solvers import Program, Solution
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.model import Model


def schedule_columns(program: Program) -> Ints:
    """Return the column of each producer's day-ahead output."""
    columns = program.columns
    return np.concatenate([columns["day_ahead.output"], columns["day_ahead.renewable"]])


def read_schedule(scope: Scope, model: Model, program: Program, solution: Solution) -> Schedule:
    """Return the schedule, which has a row for each scenario or linked period."""
    grid, probabilities = scope.template, model.probabilities(scope.border)
    x = np.clip(solution.x, program.lower, program.upper)
    absent = np.empty(0, np.int64)

    def values(name: str) -> Floats:
        return x[program.columns.get(name, absent)]

    shed = np.zeros((len(probabilities), len(grid.loads)))
    shed[:, sheddable_loads(grid, model)] = values("shed")
    dc_flow = values("dc_flow")
    dc_flow[:, grid.dc_lines.two_way] -= values("dc_reverse")
    schedule = Schedule(
        output=values("output"),
        renewable=values("renewable"),
        shed=shed,
        flow=values("flow"),
        dc_flow=dc_flow,
        price=solution.duals[program.rows["balance"]] / probabilities[:, np.newaxis],
        day_ahead_output=values("day_ahead.output"),
        day_ahead_renewable=values("day_ahead.renewable"),
        schedule_value=solution.duals[program.rows.get("day_ahead.balance", absent)],
    )
    if scope.moves is not None:
        schedule = scope.moves.with_base_case(schedule, scope.grid)
    if scope.linked is None:
        return schedule
    return replace(
        schedule,
        charge=values("charge"),
        discharge=values("discharge"),
        spill=values("spill"),
        stored=values("level") + scope.linked.level_origin,
    )
