"""Rounds against rho."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from tieline.choices import GridMethod, GridModel, check_choice
from tieline.inputs import Case, Source, load
from tieline.output.results.result import relative_gap
from tieline.output.results.sweep_results import RhoSweepResult
from tieline.runs.options import Options
from tieline.runs.periods import zonal_run
from tieline.runs.run import Run
from tieline_agents.data.period_grids import is_linked
from tieline_coordinator.loop.outcome import Outcome
from tieline_protocol.errors import InputError
from tieline_protocol.model import Model


def sweep_rho(
    case: Source,
    values: Sequence[float] = (0.001, 0.005, 0.01, 0.05, 0.1, 1.0),
    *,
    model: GridModel | None = None,
    method: GridMethod = "admm",
    multipliers: Sequence[float] | None = None,
    **options: Unpack[Options],
) -> RhoSweepResult:
    """Solve once for each rho and each starting multiplier, on the same agents.

    `model` defaults to stochastic if the case has scenarios and no storage or ramps link its
    periods, and else to dispatch.
    """
    check_choice("method", method, GridMethod)
    if model is None:
        read = load(case, snapshot=options.get("snapshot"), periods=options.get("periods"))
        model = _usual_model(read)
    check_choice("model", model, GridModel)
    values = [float(rho) for rho in values]
    multipliers = None if multipliers is None else [float(start) for start in multipliers]
    with Run(
        RhoSweepResult,
        case,
        method,
        options,
        model=model,
        values=values,
        multipliers=multipliers,
    ) as run:
        run.case = run.case.require_costs("sweep rho")
        starts = [run.settings.initial_multiplier] if multipliers is None else list(multipliers)
        trials = [
            replace(run.settings, rho=rho, initial_multiplier=float(start))
            for start in starts
            for rho in values
        ]
        if not trials:
            raise InputError("Give at least one value of rho, and at least one multiplier.")
        if method not in ("admm", "gauss-seidel", "exchange"):
            run.notices.append(f"The method {method} has no rho, so every run is the same.")
        study = zonal_run(run, Model.named(model))
        optimum = central = None
        if not study.partitioned:
            central = study.solve_centrally()
            if central.outcome.status == "infeasible":
                return run.finish(central.outcome, {}, model=model)
            optimum = central.cost
        runs = [replace(study.solve(settings, collect=False), schedule=None) for settings in trials]
        if lost := [one.outcome for one in runs if one.outcome.status == "agent_lost"]:
            return run.finish(lost[0], {}, model=model)
        off = [
            bool(central and one.agreement and study.against_central(one.agreement, central))
            for one in runs
        ]
        table = {
            "rho": [settings.rho for settings in trials],
            "initial_multiplier": [settings.initial_multiplier for settings in trials],
            "status": [
                "stalled" if o else s.outcome.status for s, o in zip(runs, off, strict=True)
            ],
            "rounds": [solved.outcome.rounds for solved in runs],
            "total_cost": [solved.cost for solved in runs],
            "central_gap": [relative_gap(solved.cost, optimum) for solved in runs],
        }
        outcome = Outcome.summed([solved.outcome for solved in runs])
        return run.finish(outcome, {"runs": table}, model=model, central_cost=optimum)


def _usual_model(case: Case) -> GridModel:
    homes, periods = case.partitioned, case.periods
    if periods is not None and not homes and is_linked(case.grid):
        return "dispatch"
    counts = [len(own) for own in periods.scenarios] if periods is not None else []
    counts = counts or [len(homes.border().probabilities if homes else case.grid.scenarios)]
    return "stochastic" if max(counts) > 1 else "dispatch"
