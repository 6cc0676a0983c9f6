"""The study `redispatch`: the cheapest secure schedule from set points, or from a zonal market."""

import os
from typing import Any, Unpack

import numpy as np

from tieline.choices import SecureMethod
from tieline.inputs import Source
from tieline.inputs.outages import Outages, read_outages
from tieline.output.results.redispatch_result import RedispatchResult
from tieline.output.tables.outage_tables import market_table
from tieline.runs.checks.dispatch_review import describe_dispatch
from tieline.runs.checks.review import Review
from tieline.runs.grid_problem import GridProblem
from tieline.runs.options import Options, check_secure_method
from tieline.runs.run import Run
from tieline.runs.solved import Solved
from tieline.runs.solvers.distributed_solver import solver_for
from tieline_agents.data.period_grids import is_linked
from tieline_coordinator.methods.agreement import MarketStage
from tieline_protocol.errors import listed
from tieline_protocol.method_specs import checked_method
from tieline_protocol.model import REDISPATCH
from tieline_protocol.periods import averaging_weights


def redispatch(
    case: Source,
    *,
    method: SecureMethod = "admm",
    market: str | os.PathLike[str] | None = None,
    premium: float = 5.0,
    outages: Outages = "all",
    overload_cost: float | None = None,
    **options: Unpack[Options],
) -> RedispatchResult:
    """Find the schedule that withstands the outages at least cost, with premiums on every move.

    It starts from the case's set points, or else from its dispatch without outages. With `market`,
    a folder with a domain or links, it starts from where the case's own units clear zonally.
    """
    checked_method(method, "grid", outages=True)
    check_secure_method(method, options, "redispatch")
    choices = read_outages(outages, overload_cost, premium)
    record = {**choices.record, "premium": premium, "market": market and os.fspath(market)}
    with Run(RedispatchResult, case, method, options, **record) as run:
        problem = GridProblem(run, REDISPATCH, outages=choices, market=market)
        solved = solver_for(problem).solve(run.settings)
        if (agreement := solved.agreement) is None:
            return run.finish(solved.outcome, {})
        review = Review(run, problem)
        tables, values = describe_dispatch(review, solved)
        if (stage := agreement.market) is not None:
            tables["market"] = market_table(problem.border.zones, stage, run.case.periods)
            run.notices += _market_notices(problem, stage)
        return review.finish(solved.outcome, tables, **values, **_totals(solved))


def _market_notices(problem: GridProblem, market: MarketStage) -> list[str]:
    notices = []
    if (capped := np.abs(market.prices) >= market.price_cap).any():
        zones = listed(np.array(problem.border.zones)[capped.any(axis=0)])
        notices.append(
            f"The market cannot balance zone {zones} within its network, and clears at its price "
            "cap. The redispatch makes up the rest."
        )
    grid = problem.run.case.optional_grid
    if any(tie.controllable for tie in problem.border.ties) or (grid and len(grid.dc_lines)):
        notices.append("DC lines are idle in the market, unless its links stand for them.")
    if grid and is_linked(grid):
        notices.append("Storage rests in the market, and ramp limits hold only in the redispatch.")
    return notices


def _totals(solved: Solved) -> dict[str, Any]:
    assert solved.agreement is not None
    figures, nodal = solved.agreement.figures, solved.agreement.nodal_cost
    assert figures is not None
    weights = solved.problem.calendar.periods.weights
    return {
        "market_cost": float(weights @ figures.base_cost),
        "moved_mw": float(np.average(figures.moved_mw, weights=averaging_weights(weights))),
        "nodal_cost": None if nodal is None else solved.hours * nodal,
    }
