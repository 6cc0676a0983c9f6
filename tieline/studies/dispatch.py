"""The study `dispatch`: a multi-area DC optimal power flow, with outages an SCOPF."""

from typing import Unpack

from tieline.choices import GridMethod
from tieline.inputs import Source
from tieline.inputs.outages import Outages, read_outages
from tieline.output.results.grid_results import DispatchResult
from tieline.runs.checks.dispatch_review import describe_dispatch
from tieline.runs.checks.review import Review
from tieline.runs.grid_problem import GridProblem
from tieline.runs.options import Options, check_secure_method
from tieline.runs.run import Run
from tieline.runs.solvers.distributed_solver import solver_for
from tieline_protocol.method_specs import checked_method
from tieline_protocol.model import DISPATCH, SECURE


def dispatch(
    case: Source,
    *,
    method: GridMethod = "admm",
    outages: Outages = None,
    overload_cost: float | None = None,
    **options: Unpack[Options],
) -> DispatchResult:
    """Find the cheapest dispatch that serves every load within the line limits, and its prices.

    With `outages`, every line also stays within its emergency capacity after each of them, or pays
    `overload_cost` for its worst overload.
    """
    checked_method(method, "grid")
    choices = read_outages(outages, overload_cost)
    if secure := choices.security.outages != "none":
        check_secure_method(method, options, "outages")
    with Run(DispatchResult, case, method, options, **choices.record) as run:
        run.case = run.case.require_costs("dispatch")
        problem = GridProblem(run, SECURE if secure else DISPATCH, outages=choices)
        if len(problem.border.probabilities) > 1:
            run.notices.append(
                "A dispatch has no scenarios: renewables offer their expected output."
            )
        solved = solver_for(problem).solve(run.settings)
        if solved.agreement is None:
            return run.finish(solved.outcome, {})
        review = Review(run, problem)
        tables, values = describe_dispatch(review, solved)
        return review.finish(solved.outcome, tables, **values)
