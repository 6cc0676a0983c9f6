"""The cheapest secure schedule from given set points, or from a zonal market."""

import os
from functools import partial
from typing import Any, Unpack

import numpy as np

from tieline.choices import SecureMethod, check_choice
from tieline.inputs import Source
from tieline.inputs.market_network import read_market_network
from tieline.inputs.outages import Outages, read_outages
from tieline.output.results.redispatch_result import RedispatchResult
from tieline.output.tables.outage_tables import with_period_costs
from tieline.output.tables.redispatch_tables import market_table, redispatch_table
from tieline.runs.dispatching import describe_dispatch
from tieline.runs.options import Options
from tieline.runs.periods import zonal_run
from tieline.runs.redispatching import market_notices, solve_redispatch
from tieline.runs.run import Run
from tieline.runs.secure import check_method
from tieline.runs.solved import Description, Solved
from tieline.runs.zonal import ZonalRun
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
    """The cheapest schedule that withstands the outages: production cost, plus premiums on moves.

    It starts from the case's set points, or else from its dispatch without outages. With `market`,
    a folder with a domain or links, it starts from where the case's own units clear zonally.
    """
    check_choice("method", method, SecureMethod)
    check_method(method, options.get("coupling", "full"), "redispatch")
    choices = read_outages(outages, overload_cost, premium)
    record = {**choices.record, "premium": premium, "market": market and os.fspath(market)}
    with Run(RedispatchResult, case, method, options, **record) as run:
        study = zonal_run(run, REDISPATCH)
        securing = study.secure(choices)
        securing.compare = run.case.partitioned is not None or bool(
            run.case.grid.generators.has_cost.all()
        )
        if market is not None:
            names = tuple(run.case.periods.ids.tolist()) if run.case.periods else ()
            securing.market, notices = read_market_network(market, study.border, names)
            run.notices += notices
        solved = solve_redispatch(study)
        if (agreement := solved.agreement) is None:
            return run.finish(solved.outcome, {})
        costs = study.costs(solved)
        tables, values = study.described(solved, partial(_describe, premium))
        if "redispatch" in tables:
            premiums = np.reshape(tables["redispatch"]["premiums"], (len(study.weights), -1))
            tables = with_period_costs(tables, "premiums", premiums.sum(axis=1))
        tables, values = study.with_outages(solved, (tables, values))
        if agreement.market is not None:
            tables["market"] = market_table(study.border.zones, agreement.market, run.case.periods)
            run.notices += market_notices(study, agreement.market)
        return study.finish(solved.outcome, tables, **costs, **values, **_totals(study, solved))


def _describe(premium: float, study: ZonalRun[RedispatchResult], solved: Solved) -> Description:
    tables, values = describe_dispatch(study, solved)
    if solved.schedule is not None:
        tables["redispatch"] = redispatch_table(study.territory, solved.schedule, premium)
    return tables, values


def _totals(study: ZonalRun[RedispatchResult], solved: Solved) -> dict[str, Any]:
    assert solved.agreement is not None
    figures, nodal = solved.agreement.figures, solved.agreement.nodal_cost
    assert figures is not None
    return {
        "market_cost": float(study.weights @ figures.base_cost),
        "moved_mw": float(np.average(figures.moved_mw, weights=averaging_weights(study.weights))),
        "nodal_cost": None if nodal is None else solved.hours * nodal,
    }
