"""Multi-area DC optimal power flow."""

from typing import Unpack

from tieline.choices import GridMethod, check_choice
from tieline.inputs import Source
from tieline.results.grid import DispatchResult
from tieline.runs.options import Options
from tieline.runs.periods import zonal_run
from tieline.runs.run import Run
from tieline.runs.solved import Description, Solved
from tieline.runs.zonal import ZonalRun
from tieline.tables.grid import dispatch_tables, period_totals, public_dispatch_tables
from tieline_protocol.model import DISPATCH


def dispatch(
    case: Source, *, method: GridMethod = "admm", **options: Unpack[Options]
) -> DispatchResult:
    """The cheapest dispatch that serves every load within the line limits, with nodal prices."""
    check_choice("method", method, GridMethod)
    with Run(DispatchResult, case, method, options) as run:
        run.case = run.case.require_costs("dispatch")
        study = zonal_run(run, DISPATCH)
        if len(study.border.probabilities) > 1:
            run.notices.append(
                "A dispatch has no scenarios: renewables offer their expected output."
            )
        solved = study.solve(run.settings)
        if solved.agreement is None:
            return run.finish(solved.outcome, {})
        costs = study.costs(solved)
        tables, values = study.described(solved, _describe)
        return study.finish(solved.outcome, tables, **costs, **values)


def _describe(study: ZonalRun[DispatchResult], solved: Solved) -> Description:
    assert solved.agreement is not None
    if solved.schedule is None:
        return public_dispatch_tables(study.border, solved.agreement.tie_flows[0]), {}
    schedule, physics = study.physics(solved.agreement, solved.schedule)
    totals = period_totals(study.territory, schedule) if study.run.case.periods else {}
    return dispatch_tables(study.territory, schedule), physics | totals
