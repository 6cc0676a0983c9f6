"""The stages of a redispatch, as far as the driver has a part in them."""

from dataclasses import replace

import numpy as np

from tieline.runs.base_case import market_base_case
from tieline.runs.periods import zonal_run
from tieline.runs.run import R
from tieline.runs.solved import Solved
from tieline.runs.zonal import ZonalRun
from tieline_agents.data.base_case import BaseCase, Moves, set_points_of
from tieline_agents.data.period_grids import is_linked
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.methods.agreement import MarketStage
from tieline_protocol.model import DISPATCH, SECURE
from tieline_protocol.text import listed


def solve_redispatch(study: ZonalRun[R]) -> Solved:
    securing = study.securing
    assert securing is not None
    if study.run.method == "central":
        return _centrally(study)
    solved = study.solve(study.run.settings)
    if schedules := solved.by_period:  # A central check must start from the same set points.
        base = replace(
            BaseCase.idle(study.territory.grid),
            output=np.vstack([one.set_output for one in schedules]),
            renewable=np.vstack([one.set_renewable for one in schedules]),
        )
        securing.moves = Moves(base=base, premium=securing.choices.security.premium)
    return solved


def market_notices(study: ZonalRun[R], market: MarketStage) -> list[str]:
    notices = []
    if (capped := np.abs(market.prices) >= market.price_cap).any():
        zones = listed(np.array(study.border.zones)[capped.any(axis=0)])
        notices.append(
            f"The market cannot balance zone {zones} within its network, and clears at its price "
            "cap. The redispatch makes up the rest."
        )
    grid = study.run.case.optional_grid
    if any(tie.controllable for tie in study.border.ties) or (grid and len(grid.dc_lines)):
        notices.append("DC lines are idle in the market, unless its links stand for them.")
    if grid and grid.periods and is_linked(grid):
        notices.append("Storage rests in the market, and ramp limits hold only in the redispatch.")
    return notices


def _centrally(study: ZonalRun[R]) -> Solved:
    """As the agents do it: the base case, the nodal optimum, and the redispatch itself."""
    run, securing, grid = study.run, study.securing, study.territory.grid
    assert securing is not None
    market = nodal_cost = None
    if securing.market is not None:
        try:
            base, market = market_base_case(study.territory, securing.market)
        except Stop as stop:
            return Solved(Outcome(stop.status, str(stop), None))
    elif set_points_of(grid) == "lacking":
        if (first := zonal_run(run, DISPATCH).solve(run.settings)).agreement is None:
            return first
        base = BaseCase.of(grid, first.by_period)
    else:
        base = BaseCase.given(grid)
    if securing.compare:
        comparison = zonal_run(run, SECURE)
        comparison.securing = securing
        if (nodal := comparison.solve(run.settings)).agreement is None:
            return nodal
        nodal_cost = nodal.agreement.total_cost
    securing.moves = Moves(base=base, premium=securing.choices.security.premium)
    if (solved := study.solve(run.settings)).agreement is None:
        return solved
    answer = replace(solved.agreement, market=market, nodal_cost=nodal_cost)
    return replace(solved, outcome=replace(solved.outcome, answer=answer))
