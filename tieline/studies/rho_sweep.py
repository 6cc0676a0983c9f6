"""The study `sweep rho`: how many rounds a method needs at each value of the penalty rho."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from tieline.choices import GridMethod, GridModel, check_choice
from tieline.inputs import Case, Source, load
from tieline.output.results.result import relative_gap
from tieline.output.results.sweep_results import RhoSweepResult
from tieline.runs.checks.review import Review
from tieline.runs.grid_problem import GridProblem
from tieline.runs.options import Options
from tieline.runs.run import Run
from tieline.runs.solvers.central_solver import CentralSolver
from tieline.runs.solvers.distributed_solver import solver_for
from tieline_agents.data.period_grids import is_linked
from tieline_coordinator.loop.outcome import Outcome
from tieline_protocol.errors import InputError
from tieline_protocol.method_specs import checked_method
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
    spec = checked_method(method, "grid")
    if model is None:
        read = load(case, snapshot=options.get("snapshot"), periods=options.get("periods"))
        model = _usual_model(read)
    check_choice("model", model, GridModel)
    values = [float(rho) for rho in values]
    multipliers = None if multipliers is None else [float(start) for start in multipliers]
    record = {"model": model, "values": values, "multipliers": multipliers}
    with Run(RhoSweepResult, case, method, options, **record) as run:
        run.case = run.case.require_costs("sweep rho")
        starts = [run.settings.initial_multiplier] if multipliers is None else multipliers
        trials = [
            replace(run.settings, rho=rho, initial_multiplier=float(start))
            for start in starts
            for rho in values
        ]
        if not trials:
            raise InputError("Give at least one value of rho, and at least one multiplier.")
        if not spec.has_rho:
            run.notices.append(f"The method {method} has no rho, so every run is the same.")
        problem = GridProblem(run, Model.named(model))
        optimum = central = None
        if not problem.partitioned:
            central = CentralSolver(problem).optimum()
            if central.outcome.status == "infeasible":
                return run.finish(central.outcome, {}, model=model)
            optimum = central.cost
        solver, review = solver_for(problem), Review(run, problem)
        runs = [replace(solver.solve(trial, collect=False), schedules=()) for trial in trials]
        if lost := [solved.outcome for solved in runs if solved.outcome.status == "agent_lost"]:
            return run.finish(lost[0], {}, model=model)
        statuses = [
            "stalled"
            if central and review.against_central(solved, central)
            else solved.outcome.status
            for solved in runs
        ]
        table = {
            "rho": [settings.rho for settings in trials],
            "initial_multiplier": [settings.initial_multiplier for settings in trials],
            "status": statuses,
            "rounds": [solved.outcome.rounds for solved in runs],
            "total_cost": [solved.cost for solved in runs],
            "central_gap": [relative_gap(solved.cost, optimum) for solved in runs],
        }
        outcome = Outcome.summed([solved.outcome for solved in runs])
        return run.finish(outcome, {"runs": table}, model=model, central_cost=optimum)


def _usual_model(case: Case) -> GridModel:
    homes, periods = case.partitioned, case.periods
    if not homes and is_linked(case.grid):
        return "dispatch"
    counts = [len(scenarios) for scenarios in periods.scenarios] if periods else []
    counts = counts or [len(homes.border().probabilities if homes else case.grid.scenarios)]
    return "stochastic" if max(counts) > 1 else "dispatch"
