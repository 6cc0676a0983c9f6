"""A solution in the operator's terms. This is private: it never goes to the coordinator."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.models.burning import Burning
from tieline_agents.solvers.program import Program, Solution
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Schedule:
    """In MW and currency per MWh, in the order of the grid's tables, with a row per scenario."""

    output: Floats
    renewable: Floats
    shed: Floats
    flow: Floats
    dc_flow: Floats
    """At the sending end."""
    price: Floats
    """By bus: the cost of one more MW there, should that scenario come about."""
    day_ahead_output: Floats
    day_ahead_renewable: Floats
    schedule_value: Floats
    """By zone, the dual of its day-ahead balance: what scheduling one more MW there costs."""
    burning: Burning | None = None
    """Of a zone that has DC lines which lose power in both directions."""


def read_schedule(
    grid: Grid, program: Program, solution: Solution, probabilities: Floats, sheddable: Ints
) -> Schedule:
    x = np.clip(solution.x, program.lower, program.upper)
    absent = np.empty(0, np.int64)

    def values(name: str) -> Floats:
        return x[program.columns.get(name, absent)]

    shed = np.zeros((len(probabilities), len(grid.loads)))
    shed[:, sheddable] = values("shed")
    dc_flow = values("dc_flow")
    dc_flow[:, grid.dc_lines.two_way] -= values("dc_reverse")
    return Schedule(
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
