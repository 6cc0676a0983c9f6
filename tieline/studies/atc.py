"""The study `atc`: cost-optimal available transfer capacities (ATCs), or the cost of given ones."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from tieline.choices import AtcModel, Formulation, GridMethod, check_choice
from tieline.inputs import Source
from tieline.inputs.atcs import Atcs, read_atcs
from tieline.output.results.grid_results import AtcResult
from tieline.output.tables.dispatch_tables import atc_table, atc_tables, public_atc_tables
from tieline.runs.checks.period_review import Description, PeriodReview
from tieline.runs.checks.review import Review
from tieline.runs.grid_problem import GridProblem
from tieline.runs.options import Options, check_share
from tieline.runs.run import Run
from tieline.runs.solved import Solved
from tieline.runs.solvers.distributed_solver import solver_for
from tieline_agents.data.schedule import Schedule
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.market_outcome import least_flows
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError, listed
from tieline_protocol.method_specs import checked_method
from tieline_protocol.model import Model


def atc(
    case: Source,
    *,
    model: AtcModel | None = None,
    method: GridMethod = "admm",
    atcs: Atcs | None = None,
    rent_share: float = 0.5,
    formulation: Formulation = "fill-order",
    time_limit: float = 600.0,
    **options: Unpack[Options],
) -> AtcResult:
    """Find the ATCs that minimise the expected cost of the day-ahead and real-time stages.

    With `atcs`, the result is about those, and gives the optimum beside them. `model` defaults to
    stochastic, or with `atcs` to sequential. `formulation` and `time_limit`, in seconds, are for
    the central method on the sequential model.
    """
    model = model or ("stochastic" if atcs is None else "sequential")
    checked_method(method, "grid")
    check_choice("model", model, AtcModel)
    check_choice("formulation", formulation, Formulation)
    check_share("rent_share", rent_share)
    if not time_limit > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    kind = Model.named(model)
    if atcs is not None and not kind.merit_order:
        raise InputError("Given ATCs need the sequential model: the stochastic one has no market.")
    record: dict[str, Any] = {"model": model, "rent_share": rent_share}
    if kind.merit_order:
        record |= {"formulation": formulation, "time_limit": time_limit, "atcs": atcs and str(atcs)}
    with Run(AtcResult, case, method, options, **record) as run:
        run.case = run.case.require_costs("atc")
        problem = GridProblem(run, kind, formulation=formulation, time_limit=time_limit)
        if atcs is None:
            return _optimise(Review(run, problem), rent_share)
        return _evaluate(Review(run, problem), atcs, rent_share)


def _optimise(review: Review[AtcResult], rent_share: float) -> AtcResult:
    run, problem = review.run, review.problem
    solved = solver_for(problem).solve(run.settings)
    values: dict[str, Any] = {"model": problem.model.name}
    if not isinstance(agreement := solved.outcome.answer, Agreement):
        return run.finish(solved.outcome, {}, **values)
    if problem.model.merit_order:
        values["nodes"] = agreement.nodes
    if solved.outcome.status != "converged":
        message = f"{solved.outcome.message} The ATCs shown are the best so far, and not proved."
        values |= {"best_cost": agreement.total_cost, "lower_bound": agreement.lower_bound}
        tables, figures = review.each_period(partial(_describe_unproved, agreement))
        return run.finish(replace(solved.outcome, message=message), tables, **values, **figures)
    tables, figures = review.each_period(partial(_describe_optimum, solved, rent_share))
    return review.finish(solved.outcome, tables, **values, **figures, **review.costs(solved))


def _evaluate(review: Review[AtcResult], atcs: Atcs, rent_share: float) -> AtcResult:
    run, border, model = review.run, review.problem.border, review.problem.model.name
    limits = read_atcs(border, atcs)
    if missing := [":".join(border.links[k]) for k in np.flatnonzero(np.isnan(limits[0]))]:
        raise InputError(f"Give an ATC for every pair of neighbours, also {listed(missing)}.")
    try:
        tables, values = review.each_period(partial(_describe_given, limits, rent_share))
    except Stop as stop:
        return run.finish(Outcome.of(stop), {}, model=model)
    optimum = solver_for(review.problem).solve(run.settings)
    if optimum.agreement is None:
        run.notices.append(f"The optimum for comparison was not found. {optimum.outcome.message}")
    else:
        tables["optimal_atc"] = review.each_period(partial(_list_atcs, optimum))[0]["atc"]
    outcome = replace(optimum.outcome, status="converged", message="")
    return review.finish(outcome, tables, model=model, optimal_cost=optimum.cost, **values)


def _describe_optimum(solved: Solved, rent_share: float, period: PeriodReview) -> Description:
    agreement, schedule = solved.in_period(period.index)
    values = {}
    if period.problem.model.merit_order:
        values = period.check_atcs(agreement)
    else:
        agreement = replace(agreement, link_flows=least_flows(period.border, agreement.link_flows))
    flows = agreement.link_flows
    details, physics = _details(period, agreement, schedule, np.abs([flows, flows]), rent_share)
    return {"atc": atc_table(period.border, flows), **details}, values | physics


def _describe_unproved(best: Agreement, period: PeriodReview) -> Description:
    return {"atc": atc_table(period.border, best.link_flows)}, period.check_atcs(best)


def _describe_given(limits: Floats, rent_share: float, period: PeriodReview) -> Description:
    cleared = period.market.evaluate(limits)
    agreement = cleared.agreement
    details, physics = _details(period, agreement, cleared.schedule, limits, rent_share)
    ambiguous = period.note_ambiguity(period.market.alternative_costs(cleared, 0.0))
    values = {"total_cost": agreement.total_cost, "ambiguous": ambiguous, **physics}
    return {"atc": atc_table(period.border, agreement.link_flows, limits), **details}, values


def _list_atcs(solved: Solved, period: PeriodReview) -> Description:
    return {"atc": atc_table(period.border, solved.in_period(period.index)[0].link_flows)}, {}


def _details(
    period: PeriodReview,
    agreement: Agreement,
    schedule: Schedule | None,
    limits: Floats,
    rent_share: float,
) -> Description:
    """Return the tables of zones and schedules, and what a power flow finds."""
    cost = {} if period.problem.calendar.implicit else {"cost": agreement.total_cost}
    if schedule is None:
        return public_atc_tables(period.border, agreement.link_flows, agreement.tie_flows), cost
    schedule, physics = period.check_physics(agreement, schedule)
    return atc_tables(period.zoned, agreement, schedule, limits, rent_share), physics | cost
