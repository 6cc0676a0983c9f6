"""A capacity calculation by either method, as far as the driver has a part in it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from tieline.central.merged_capacity import CentralCapacity
from tieline.inputs.outages import OutageChoices
from tieline.inputs.shift_keys import CapacityChoices
from tieline.output.tables.capacity_tables import (
    Naming,
    central_naming,
    check_zone_names,
    naming_from,
    opaque_naming,
)
from tieline.runs.dc_directions import DcSolve, circulation_by_zone, without_circulation
from tieline.runs.periods import PeriodRun, zonal_run
from tieline.runs.run import R, Run, directly
from tieline.runs.solved import Solved
from tieline.runs.zonal import zone_factories
from tieline.runtimes.interface import Factories
from tieline.runtimes.local import LocalRuntime
from tieline_agents.data.base_case import BaseCase, set_points_of
from tieline_coordinator.job import CapacityJob
from tieline_coordinator.loop.outcome import Outcome
from tieline_coordinator.stages.security.domains import Domains
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError
from tieline_protocol.messages.security import Security
from tieline_protocol.model import DISPATCH

_Execute = Callable[[CapacityJob], tuple[Outcome, dict[str, Any]]]
"""Gives the job's outcome, and what the zones tell the driver."""


@dataclass(frozen=True, eq=False)
class Calculated:
    outcome: Outcome
    naming: Naming | None = None
    skipped: tuple[str, ...] = ()
    """The outages that would split the grid, as far as their names are known here."""
    central: CentralCapacity | None = None
    """The calculation on the merged grid, if that is where the outcome came from."""


class CapacityRun(Generic[R]):
    def __init__(self, run: Run[R], outages: OutageChoices, choices: CapacityChoices) -> None:
        self._run, self._study = run, zonal_run(run, DISPATCH)
        self.border = self._study.border
        if len(self.border.zones) < 2:
            raise InputError(
                f"{run.case.name} has one zone, and a domain limits the trade between several. "
                "To split it, give --zones a number or a file."
            )
        check_zone_names(self.border.zones)
        self.securing = self._study.secure(outages)
        self._choices = choices.for_case(run.case, self.border.zones)
        run.notices += self._choices.notices

    def privately(self) -> Calculated:
        outcome, results = self._solve(
            partial(self._run.coordinate, factories=self._factories), self._job()
        )
        if not isinstance(domains := outcome.answer, Domains):
            return Calculated(outcome)
        if self._study.partitioned:
            skipped = domains.outages.skipped_ties
            return Calculated(outcome, opaque_naming(self.border.zones), skipped)
        tables = {zone: results[zone].tables for zone in self.border.zones}
        ids = self._study.territory.grid.lines.ids
        lines = np.concatenate([own["skipped_outages"]["line"] for own in tables.values()])
        return Calculated(outcome, naming_from(tables), tuple(ids[np.isin(ids, lines)].tolist()))

    def centrally(self) -> Calculated:
        grid = self._study.territory.grid
        if set_points_of(grid) != "lacking":
            base = BaseCase.given(grid)
        elif (solved := self._central_base_case()).agreement is None:
            return Calculated(solved.outcome)
        else:
            base = BaseCase.of(grid, solved.by_period)
        whole, choices, lines = self.securing.whole, self._choices, grid.lines
        central = CentralCapacity(whole, base, choices.terms, choices.table)
        return Calculated(
            directly(central.domains),
            central_naming(lines.ids, grid.buses.zone[lines.from_bus], whole.factors.lines),
            tuple(lines.ids[whole.factors.skipped].tolist()),
            central,
        )

    def _central_base_case(self) -> Solved:
        """By the zones' own method, so that both choose alike among equally cheap dispatches."""
        runtime = LocalRuntime(self._factories())

        def execute(job: CapacityJob) -> tuple[Outcome, dict[str, Any]]:
            outcome = runtime.run(job, None, lambda _: None)
            return outcome, runtime.results(None) if outcome.status == "converged" else {}

        job = replace(self._job(), security=Security(outages="none"), listed_outages=0)
        outcome, results = self._solve(execute, replace(job, base_only=True))
        if outcome.status == "converged":
            joined: Any = self._study.join({zone: own.base for zone, own in results.items()})
            over_periods = isinstance(self._study, PeriodRun)
            return Solved(outcome, schedules=joined) if over_periods else Solved(outcome, joined)
        solved = self._study.solve_centrally()
        if solved.agreement is None:
            message = f"{CapacityJob.NO_BASE_CASE} {solved.outcome.message}"
            return Solved(replace(solved.outcome, message=message))
        self._run.notices.append(
            "newton found no base case, so it is a central dispatch. Another may be as cheap."
        )
        return solved

    def _job(self) -> CapacityJob:
        return CapacityJob(
            method="newton",
            settings=self._run.settings,
            model="base",
            border=self.border,
            calendar=self._study.calendar if isinstance(self._study, PeriodRun) else None,
            at_home=self._study.partitioned is not None,
            security=self.securing.choices.security,
            listed_outages=len(self.securing.choices.listed),
            terms=self._choices.terms,
        )

    def _solve(self, execute: _Execute, job: CapacityJob) -> tuple[Outcome, dict[str, Any]]:
        """Again and again while DC lines burn power in the base case. The last solve stands."""
        latest: list[Any] = [None, {}]

        def attempt(border: Border, used: int) -> DcSolve:
            settings = job.settings
            if settings.max_rounds:
                settings = replace(settings, max_rounds=max(settings.max_rounds - used, 1))
            outcome, results = execute(replace(job, border=border, settings=settings))
            latest[:] = answer, _ = outcome.answer, results
            base = answer.base if isinstance(answer, Domains) else answer
            reports = {zone: own.burning for zone, own in results.items()}
            burning = circulation_by_zone(border, outcome, reports)
            return DcSolve(replace(outcome, answer=base), None, burning)

        periods = len(job.calendar.periods) if job.calendar else 1
        outcome = without_circulation(attempt, self.border, periods).outcome
        answer, results = latest if outcome.status == "converged" else (None, {})
        return replace(outcome, answer=answer), results

    def _factories(self) -> Factories:
        """Each zone gets its own rows of the shift keys, past the coordinator."""
        zones = self._study.partitioned or self._study.territory
        return zone_factories(zones, self.securing.choices.listed, self._choices.table_for)
