"""Cost-optimal available transfer capacities, and the cost of given ones."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from tieline.choices import AtcModel, Formulation, GridMethod, check_choice
from tieline.inputs import Source
from tieline.inputs.atcs import Atcs, read_limits
from tieline.output.results.grid_results import AtcResult
from tieline.output.tables.dispatch_tables import atc_table, atc_tables, public_atc_tables
from tieline.runs.atc_checks import check_atcs, say_if_ambiguous
from tieline.runs.options import Options, check_share
from tieline.runs.periods import zonal_run
from tieline.runs.run import Run
from tieline.runs.solved import Description, Solved
from tieline.runs.zonal import ZonalRun
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.market_outcome import least_flows
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
from tieline_protocol.model import Model
from tieline_protocol.text import listed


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
    """The ATCs that minimise the expected cost of the day-ahead and real-time stages.

    With `atcs`, the result is about those, and gives the optimum beside them. `model` defaults to
    stochastic, or with `atcs` to sequential. `formulation` and `time_limit`, in seconds, are for
    the central method on the sequential model.
    """
    model = model or ("stochastic" if atcs is None else "sequential")
    check_choice("method", method, GridMethod)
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
        study = zonal_run(run, kind, formulation, time_limit)
        return _optimise(study, rent_share) if atcs is None else _evaluate(study, atcs, rent_share)


def _optimise(study: ZonalRun[AtcResult], rent_share: float) -> AtcResult:
    run, solved = study.run, study.solve(study.run.settings)
    values: dict[str, Any] = {"model": study.model.name}
    if not isinstance(agreement := solved.outcome.answer, Agreement):
        return run.finish(solved.outcome, {}, **values)
    if study.model.merit_order:
        values["nodes"] = agreement.nodes
    if solved.outcome.status != "converged":
        message = f"{solved.outcome.message} The ATCs shown are the best so far, and not proved."
        values |= {"best_cost": agreement.total_cost, "lower_bound": agreement.lower_bound}
        tables = {"atc": atc_table(study.border, agreement.link_flows)}
        values |= check_atcs(study, agreement)
        return run.finish(replace(solved.outcome, message=message), tables, **values)
    tables, found = study.described(solved, partial(_optimal, rent_share=rent_share))
    return study.finish(solved.outcome, tables, **values, **found, **study.costs(solved))


def _optimal(study: ZonalRun[AtcResult], solved: Solved, rent_share: float) -> Description:
    assert solved.agreement is not None
    flows, values = solved.agreement.link_flows, {}
    if study.model.merit_order:
        values = check_atcs(study, solved.agreement)
    else:
        flows = least_flows(study.border, flows)
    details, physics = _details(study, solved, flows, np.abs([flows, flows]), rent_share)
    return {"atc": atc_table(study.border, flows), **details}, values | physics


def _evaluate(study: ZonalRun[AtcResult], atcs: Atcs, rent_share: float) -> AtcResult:
    run, border, model = study.run, study.border, study.model.name
    limits = read_limits(border, atcs)
    if missing := [":".join(border.links[k]) for k in np.flatnonzero(np.isnan(limits[0]))]:
        raise InputError(f"Give an ATC for every pair of neighbours, also {listed(missing)}.")
    study.refuse_what_it_lacks()
    try:
        unsolved = Solved(Outcome("converged", "", None))
        tables, values = study.described(
            unsolved, partial(_given, limits=limits, rent_share=rent_share)
        )
    except Stop as stop:
        return run.finish(Outcome(stop.status, str(stop), None), {}, model=model)
    optimum = study.solve(run.settings)
    if optimum.agreement is None:
        run.notices.append(f"The optimum for comparison was not found. {optimum.outcome.message}")
    else:
        tables["optimal_atc"] = study.described(optimum, _optimal_atcs)[0]["atc"]
    outcome = replace(optimum.outcome, status="converged", message="")
    return study.finish(outcome, tables, model=model, optimal_cost=optimum.cost, **values)


def _given(
    study: ZonalRun[AtcResult], solved: Solved, limits: Floats, rent_share: float
) -> Description:
    cleared = study.market.evaluate(limits)
    flows = cleared.agreement.link_flows
    given = Solved(replace(solved.outcome, answer=cleared.agreement), cleared.schedule)
    details, physics = _details(study, given, flows, limits, rent_share)
    ambiguous = say_if_ambiguous(study, study.market.other_clearings(cleared, 0.0))
    values = {"total_cost": given.cost, "ambiguous": ambiguous, **physics}
    return {"atc": atc_table(study.border, flows, limits), **details}, values


def _optimal_atcs(study: ZonalRun[AtcResult], solved: Solved) -> Description:
    assert solved.agreement is not None
    return {"atc": atc_table(study.border, solved.agreement.link_flows)}, {}


def _details(
    study: ZonalRun[AtcResult], solved: Solved, flows: Floats, limits: Floats, rent_share: float
) -> Description:
    """The tables of zones and schedules, and what a power flow finds."""
    assert solved.agreement is not None
    cost = {"cost": solved.cost} if study.run.case.periods else {}
    if solved.schedule is None:
        return public_atc_tables(study.border, flows, solved.agreement.tie_flows), cost
    agreement = replace(solved.agreement, link_flows=flows)
    schedule, physics = study.physics(agreement, solved.schedule)
    return atc_tables(study.territory, agreement, schedule, limits, rent_share), physics | cost
