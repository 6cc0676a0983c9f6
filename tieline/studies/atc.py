"""Cost-optimal available transfer capacities, and the cost of given ones."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from tieline.central.accounts import settle, stochastic_prices
from tieline.central.power_flow import power_flow
from tieline.choices import AtcModel, Formulation, GridMethod, check_choice
from tieline.inputs import Source
from tieline.inputs.atcs import Atcs, atc_table, read_limits
from tieline.results.base import Columns
from tieline.results.grid import AtcResult
from tieline.runs.options import Options, check_share
from tieline.runs.run import Run
from tieline.runs.zonal import Solved, ZonalStudy
from tieline_agents.data.schedule_tables import schedule_tables
from tieline_coordinator.grids.market_outcome import least_flows, zonal_prices
from tieline_coordinator.loop.outcome import Agreement, Outcome, Stop
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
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
    if atcs is not None and model == "stochastic":
        raise InputError("Given ATCs need the sequential model: the stochastic one has no market.")
    record: dict[str, Any] = {"model": model, "rent_share": rent_share}
    if model == "sequential":
        record |= {"formulation": formulation, "time_limit": time_limit, "atcs": atcs and str(atcs)}
    with Run(AtcResult, case, method, options, **record) as run:
        study = ZonalStudy(run, model, formulation, time_limit)
        return _optimise(study, rent_share) if atcs is None else _evaluate(study, atcs, rent_share)


def _optimise(study: ZonalStudy[AtcResult], rent_share: float) -> AtcResult:
    run, border = study.run, study.border
    solved = study.solve(run.settings)
    values: dict[str, Any] = {"model": study.model}
    if not isinstance(agreement := solved.outcome.answer, Agreement):
        return run.finish(solved.outcome, {}, **values)
    flows = agreement.link_flows
    if study.model == "sequential":
        values |= {"nodes": agreement.nodes, **_check(study, agreement)}
    else:
        flows = least_flows(border, flows)
    tables = {"atc": atc_table(border, flows)}
    if solved.outcome.status != "converged":
        message = f"{solved.outcome.message} The ATCs shown are the best so far, and not proved."
        values |= {"best_cost": agreement.total_cost, "lower_bound": agreement.lower_bound}
        return run.finish(replace(solved.outcome, message=message), tables, **values)
    details, physics = _details(study, solved, flows, np.abs([flows, flows]), rent_share)
    values |= study.costs(solved) | physics
    return study.finish(solved.outcome, tables | details, **values)


def _evaluate(study: ZonalStudy[AtcResult], atcs: Atcs, rent_share: float) -> AtcResult:
    run, border = study.run, study.border
    limits = read_limits(border, atcs)
    if missing := [":".join(border.links[k]) for k in np.flatnonzero(np.isnan(limits[0]))]:
        raise InputError(f"Give an ATC for every pair of neighbours, also {listed(missing)}.")
    try:
        cleared = study.clearing.evaluate(limits)
    except Stop as stop:
        return run.finish(Outcome(stop.status, str(stop), None), {}, model=study.model)
    optimum = study.solve(run.settings)
    if optimum.agreement is None:
        run.notices.append(f"The optimum for comparison was not found. {optimum.outcome.message}")
    flows = cleared.agreement.link_flows
    given = Solved(
        replace(optimum.outcome, status="converged", message="", answer=cleared.agreement),
        cleared.schedule,
    )
    details, physics = _details(study, given, flows, limits, rent_share)
    tables = {"atc": atc_table(border, flows, limits), **details}
    if optimum.agreement is not None:
        tables["optimal_atc"] = atc_table(border, optimum.agreement.link_flows)
    ambiguous = _say_if_ambiguous(study, study.clearing.other_clearings(cleared, 0.0))
    values = {"total_cost": given.cost, "optimal_cost": optimum.cost, "ambiguous": ambiguous}
    return study.finish(given.outcome, tables, model=study.model, **values, **physics)


def _check(study: ZonalStudy[AtcResult], agreement: Agreement) -> dict[str, Any]:
    """Clear the market under the ATCs found, and balance every scenario."""
    notices = study.run.notices
    if study.run.method in ("gauss-seidel", "exchange"):
        notices.append(
            "ADMM on a nonconvex model proves nothing: these ATCs may not be the best. "
            "The methods admm and newton prove a bound."
        )
    if study.partitioned:
        notices.append(
            "The zones' price intervals support these ATCs. Clearing and balancing under them as "
            "a further check needs the whole case."
        )
        return {}
    checks = study.checks(agreement)
    slack = checks.allowed_mw / 4  # To which a method finds the flow on one link.
    try:
        cleared = study.clearing.evaluate_reported(agreement.link_flows, slack)
    except Stop as stop:
        _report(study, f"these ATCs cannot be used. {str(stop).strip().rstrip('.')}")
        return {}
    cost = cleared.agreement.total_cost
    _report(study, checks.same_cost(cost, "clearing and balancing under these ATCs"))
    others = study.clearing.other_clearings(cleared, slack)
    return {"checked_cost": cost, "ambiguous": _say_if_ambiguous(study, others)}


def _report(study: ZonalStudy[AtcResult], finding: str) -> None:
    if not study.known_to_be_off:
        study.failed_checks.append(finding)
    elif finding:
        study.run.notices.append(f"The answer fails its check: {finding}.")


def _say_if_ambiguous(study: ZonalStudy[AtcResult], costs: list[float]) -> bool:
    if costs:
        worst = f"costs {max(costs):,.8g}" if max(costs) < np.inf else "cannot be balanced"
        study.run.notices.append(
            "Equal offers make the day-ahead clearing ambiguous. The result assumes the most "
            f"favourable split; the worse of two extreme splits {worst}."
        )
    return bool(costs)


def _details(
    study: ZonalStudy[AtcResult], solved: Solved, flows: Floats, limits: Floats, rent_share: float
) -> tuple[dict[str, Columns], dict[str, Any]]:
    """The tables of zones and schedules, and what a power flow finds."""
    border, schedule = study.border, solved.schedule
    assert solved.agreement is not None
    zones = {"zone": border.zones, "net_export": border.link_incidence() @ flows}
    if schedule is None:
        return {
            "zones": zones,
            "ties": study.tie_table(border.probabilities @ solved.agreement.tie_flows),
        }, {}
    territory = study.territory
    intervals = solved.agreement.price_intervals
    if intervals is None:
        prices = stochastic_prices(territory, schedule)
    else:
        prices = zonal_prices(border, flows, intervals, limits, 10 * territory.scale.negligible)
    accounts = settle(territory, schedule, flows, prices, rent_share)
    flow = power_flow(territory.grid, schedule)
    schedule = replace(schedule, flow=flow.flows)
    tables: dict[str, Columns] = {
        "zones": {**zones, "price": prices, **vars(accounts), "net_cost": accounts.net_cost},
        "ties": study.tie_table(border.probabilities @ territory.tie_flows(schedule)),
    }
    return tables | schedule_tables(territory.grid, schedule), study.physics(solved.agreement, flow)
