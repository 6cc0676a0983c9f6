"""Multi-area DC optimal power flow."""

from typing import Unpack

from tieline.choices import GridMethod, check_choice
from tieline.inputs import Source
from tieline.inputs.outages import Outages, read_outages
from tieline.output.results.grid_results import DispatchResult
from tieline.runs.dispatching import describe_dispatch
from tieline.runs.options import Options
from tieline.runs.periods import zonal_run
from tieline.runs.run import Run
from tieline.runs.secure import check_method
from tieline_protocol.model import DISPATCH, SECURE


def dispatch(
    case: Source,
    *,
    method: GridMethod = "admm",
    outages: Outages = None,
    overload_cost: float | None = None,
    **options: Unpack[Options],
) -> DispatchResult:
    """The cheapest dispatch that serves every load within the line limits, with nodal prices.

    With `outages`, every line also stays within its emergency capacity after each of them, or pays
    `overload_cost` for its worst overload.
    """
    check_choice("method", method, GridMethod)
    choices = read_outages(outages, overload_cost)
    if secure := choices.security.outages != "none":
        check_method(method, options.get("coupling", "full"), "outages")
    with Run(DispatchResult, case, method, options, **choices.record) as run:
        run.case = run.case.require_costs("dispatch")
        study = zonal_run(run, SECURE if secure else DISPATCH)
        if secure:
            study.secure(choices)
        if len(study.border.probabilities) > 1:
            run.notices.append(
                "A dispatch has no scenarios: renewables offer their expected output."
            )
        solved = study.solve(run.settings)
        if solved.agreement is None:
            return run.finish(solved.outcome, {})
        costs = study.costs(solved)
        tables, values = study.with_outages(solved, study.described(solved, describe_dispatch))
        return study.finish(solved.outcome, tables, **costs, **values)
