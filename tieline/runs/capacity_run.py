"""The driver's part in a capacity calculation, by either method."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tieline.central.merged_capacity import CentralCapacity
from tieline.inputs.shift_keys import CapacityChoices
from tieline.output.tables.capacity_tables import Naming, central_naming, naming_from, opaque_naming
from tieline.runs.backends.agent_backends import JobResult
from tieline.runs.grid_problem import GridProblem
from tieline.runs.run import directly
from tieline.runs.solved import Solved
from tieline.runs.solvers.central_solver import CentralSolver
from tieline.runs.solvers.dc_directions import without_circulation
from tieline.runs.solvers.distributed_solver import joined_schedules, zone_factories
from tieline.runtimes.start import LocalRuntime
from tieline_agents.data.base_case import BaseCase, set_point_status
from tieline_agents.files.tables.spelling import plain
from tieline_coordinator.job import CapacityJob, GridJob
from tieline_coordinator.loop.outcome import Outcome
from tieline_coordinator.stages.security.domains import Domains
from tieline_protocol.errors import InputError
from tieline_protocol.messages.security import Security
from tieline_protocol.method_specs import METHOD_SPECS


@dataclass(frozen=True, eq=False)
class Calculated:
    outcome: Outcome
    naming: Naming | None = None
    skipped: tuple[str, ...] = ()
    """The outages that would split the grid, as far as their names are known here."""
    central: CentralCapacity | None = None
    """The calculation on the merged grid, if that is where the outcome came from."""


class CapacityRun:
    def __init__(self, problem: GridProblem, choices: CapacityChoices) -> None:
        run, zones = problem.run, problem.border.zones
        if len(zones) < 2:
            raise InputError(
                f"{run.case.name} has one zone, and a domain limits the trade between several. "
                "To split it, give --zones a number or a file."
            )
        for zone in zones:
            if plain(zone) in ("period", "element", "ram"):
                raise InputError(f"Zone {zone} has the name of a column of the domain. Rename it.")
        self._problem, self._choices = problem, choices.for_case(run.case, zones)
        run.notices += self._choices.notices
        self._factories = partial(zone_factories, problem, self._choices.table_for)
        self._job = CapacityJob(
            settings=run.settings,
            method=METHOD_SPECS["newton"],
            model="base",
            border=problem.border,
            calendar=problem.calendar,
            at_home=problem.partitioned is not None,
            security=problem.outages.security,
            listed_outages=len(problem.outages.listed),
            terms=self._choices.terms,
        )

    def privately(self) -> Calculated:
        problem, zones = self._problem, self._problem.border.zones
        run_job = partial(problem.run.backend.coordinate, factories=self._factories)
        outcome, results = without_circulation(run_job, self._job)
        if not isinstance(domains := outcome.answer, Domains):
            return Calculated(outcome)
        if problem.partitioned:
            return Calculated(outcome, opaque_naming(zones), domains.outages.skipped_ties)
        tables = {zone: results[zone].tables for zone in zones}
        ids = problem.zoned.grid.lines.ids
        skipped = np.concatenate([tables[zone]["skipped_outages"]["line"] for zone in zones])
        return Calculated(outcome, naming_from(tables), tuple(ids[np.isin(ids, skipped)].tolist()))

    def centrally(self) -> Calculated:
        grid, security = self._problem.zoned.grid, self._problem.central_security
        if set_point_status(grid) != "lacking":
            base = BaseCase.given(grid)
        elif (solved := self._central_base_case()).agreement is None:
            return Calculated(solved.outcome)
        else:
            base = BaseCase.of(grid, solved.schedules)
        central = CentralCapacity(security, base, self._choices.terms, self._choices.table)
        lines = grid.lines
        return Calculated(
            directly(central.domains),
            central_naming(lines.ids, grid.buses.zone[lines.from_bus], security.factors.lines),
            tuple(lines.ids[security.factors.skipped].tolist()),
            central,
        )

    def _central_base_case(self) -> Solved:
        """Dispatch by the zones' own method, so that both choose alike among equal dispatches."""
        problem, runtime = self._problem, LocalRuntime(self._factories())

        def run_job(job: GridJob) -> JobResult:
            outcome = runtime.run(job, None, lambda _: None)
            return outcome, runtime.results(None) if outcome.status == "converged" else {}

        job = replace(self._job, security=Security(outages="none"), listed_outages=0)
        outcome, results = without_circulation(run_job, replace(job, base_only=True))
        if outcome.status == "converged":
            bases = {zone: result.base for zone, result in results.items()}
            return Solved(problem, outcome, joined_schedules(problem, bases))
        solved = CentralSolver(problem).optimum()
        if solved.agreement is None:
            message = f"{CapacityJob.NO_BASE_CASE} {solved.outcome.message}"
            return Solved(problem, replace(solved.outcome, message=message))
        problem.run.notices.append(
            "newton found no base case, so it is a central dispatch. Another may be as cheap."
        )
        return solved
