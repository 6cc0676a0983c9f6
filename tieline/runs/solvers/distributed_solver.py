"""Solve a grid problem among the zones' agents, on the run's backend."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tieline.central.shortage import island_shortage
from tieline.runs.grid_problem import GridProblem
from tieline.runs.solved import Solved
from tieline.runs.solvers.central_solver import CentralSolver
from tieline.runs.solvers.dc_directions import without_circulation
from tieline.runtimes.interface import Factories
from tieline_agents.data.grid import Generators, Grid
from tieline_agents.data.period_grids import in_period
from tieline_agents.data.schedule import PeriodSchedules, Schedule
from tieline_agents.zone.zone_agent import ZoneAgent
from tieline_coordinator.job import GridJob, SecureJob
from tieline_coordinator.loop.outcome import Outcome
from tieline_coordinator.loop.settings import Settings
from tieline_protocol.messages.link import ListedKeys


class DistributedSolver:
    def __init__(self, problem: GridProblem) -> None:
        self._problem = problem

    def solve(self, settings: Settings, collect: bool = True) -> Solved:
        """Solve by the run's method. With `collect`, fetch the schedules of a whole case."""
        problem = self._problem
        # Sums over a year of periods take long, so there they only explain a failure.
        if problem.calendar.implicit and (shortage := self._counted_shortage()):
            return Solved(problem, Outcome("infeasible", shortage, None))
        if not problem.partitioned and problem.zoned.grid.dc_lines.loss_rate.any():
            collect = True  # The schedules show whether flow circulates in the DC lines.
        factories = partial(zone_factories, problem)
        run_job = partial(problem.run.backend.coordinate, factories=factories, collect=collect)
        outcome, results = without_circulation(run_job, self._job(settings))
        if outcome.status != "converged":
            return Solved(problem, self._explained(outcome))
        return Solved(problem, outcome, joined_schedules(problem, results)).admitting_horizon()

    def _job(self, settings: Settings) -> GridJob:
        problem = self._problem
        job = GridJob(
            settings=settings,
            method=problem.method,
            model=problem.model.name,
            border=problem.border,
            calendar=problem.calendar,
            at_home=problem.partitioned is not None,
        )
        if not problem.model.secure:
            return job
        return SecureJob(
            **vars(job),
            security=problem.outages.security,
            listed_outages=len(problem.outages.listed),
            market=problem.market,
            find_nodal_optimum=problem.finds_nodal_optimum,
        )

    def _explained(self, outcome: Outcome) -> Outcome:
        """Add what the driver knows to a failure. The coordinator knows no line's or bus's name."""
        problem = self._problem
        if shortage := self._counted_shortage():
            return replace(outcome, status="infeasible", message=shortage, answer=None)
        if outcome.cause == "dc_directions":
            return outcome
        if outcome.cause == "insecure":
            if not problem.partitioned:
                central = CentralSolver(problem).optimum().outcome
                if central.status == "infeasible":
                    return replace(outcome, message=central.message)
            advice = (
                "Give --overload-cost and --out, and each operator's results name its overloaded "
                "lines and their outages."
            )
        elif outcome.status == "infeasible" and not (
            problem.model.merit_order or problem.partitioned
        ):
            advice = "The method central says which buses are short, and by how many MW."
        else:
            return outcome
        return replace(outcome, message=f"{outcome.message} {advice}")

    def _counted_shortage(self) -> str:
        """Describe the first shortage that sums over the islands prove, in a whole case."""
        problem = self._problem
        if problem.partitioned:
            return ""
        if problem.calendar.implicit:
            return island_shortage(problem.zoned, problem.model)
        for period, name in enumerate(problem.calendar.names):
            grid = _storage_as_generators(in_period(problem.zoned.grid, period))
            if shortage := island_shortage(replace(problem.zoned, grid=grid), problem.model):
                return f"Period {name}: {shortage}"
        return ""


def solver_for(problem: GridProblem) -> CentralSolver | DistributedSolver:
    return DistributedSolver(problem) if problem.method.has_agents else CentralSolver(problem)


def zone_factories(
    problem: GridProblem, shift_keys: Callable[[str], ListedKeys | None] = lambda _: None
) -> Factories:
    """Return a factory for each zone's agent, with its own rows of the shift keys.

    Where the case is whole, each zone is told only its own lines among the listed outages.
    """
    outages = problem.outages.listed
    if problem.partitioned:
        return {
            zone: replace(home, outages=outages, shift_keys=shift_keys(zone))
            for zone, home in problem.partitioned.factories("zone").items()
        }
    factories = {}
    for zone in map(problem.zoned.zone, problem.border.zones):
        lines = {*zone.grid.lines.ids.tolist(), *(tie.name for tie in zone.ties)}
        data = replace(zone, outages=tuple(name if name in lines else "" for name in outages))
        factories[zone.name] = partial(ZoneAgent, data, shift_keys(zone.name))
    return factories


def joined_schedules(problem: GridProblem, results: Mapping[str, Any]) -> list[Schedule]:
    """Join the zones' schedules into the whole grid's, for each period."""
    by_zone = [
        result.periods if isinstance(result, PeriodSchedules) else [result]
        for result in results.values()
    ]
    return [
        problem.zoned.join(dict(zip(results, schedules, strict=True)))
        for schedules in zip(*by_zone, strict=True)
    ]


def _storage_as_generators(grid: Grid) -> Grid:
    """Give each store its full power and unlimited energy, so that no feasible period is lost."""
    storage, free = grid.storage, np.zeros(len(grid.storage))
    units = Generators(
        ids=storage.ids,
        bus=storage.bus,
        minimum=storage.discharge_minimum - storage.charge_capacity,
        capacity=storage.discharge_capacity - storage.charge_minimum,
        cost=free,
    )
    return replace(grid, generators=grid.generators.join(units))
