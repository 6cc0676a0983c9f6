"""The study `capacity`: the flow-based domain of a zoned grid, and ATCs that fit inside it."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np

from tieline.choices import CapacityMethod
from tieline.inputs import Source
from tieline.inputs.outages import Outages, read_outages
from tieline.inputs.shift_keys import ShiftKeys, read_capacity_choices
from tieline.output.results.capacity_result import CapacityResult
from tieline.output.tables.capacity_tables import capacity_tables
from tieline.runs.capacity_run import Calculated, CapacityRun
from tieline.runs.checks.dispatch_review import skipped_outage_notices
from tieline.runs.grid_problem import GridProblem
from tieline.runs.options import Options
from tieline.runs.run import Run
from tieline_agents.files.tables.result_files import write_result_table
from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.stages.security.domains import Domains
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, listed
from tieline_protocol.method_specs import checked_method
from tieline_protocol.model import DISPATCH

_UNUSED = ("rho", "rho_rule", "gap", "initial_multiplier", "coupling", "stop", "penalties")
_BALANCED = 1e-5
"""The imbalance of a base case that gets no notice, as a share of its MW. Set points are
rounded."""
_SAME_LIMITS = 1e-6
_FALLBACKS = {
    "capacity": "its generators shift by capacity",
    "flat": "its generators shift equally",
    "buses": "its buses shift equally",
}


def capacity(
    case: Source,
    *,
    method: CapacityMethod = "private",
    outages: Outages = "all",
    shift_keys: ShiftKeys = "capacity",
    threshold: float = 0.05,
    margin: float = 0.1,
    min_ram: float = 0.2,
    **options: Unpack[Options],
) -> CapacityResult:
    """Find the net positions that the lines allow, intact and after each outage, by period.

    The base case is the set points, or else the dispatch without outages. `shift_keys` are the
    GSKs. A line is a critical element (CNEC) if it is a tie, or if its largest zone-to-zone PTDF
    reaches `threshold`. `margin` is the share of each limit that is held back (FRM), and `min_ram`
    the share that trade gets in any case.
    """
    checked_method(method, "capacity")
    if unused := [name for name in _UNUSED if name in options]:
        raise InputError(f"capacity has no use for the option {listed(unused)}.")
    failing = read_outages(outages)
    choices = read_capacity_choices(shift_keys, threshold=threshold, margin=margin, min_ram=min_ram)
    with Run(CapacityResult, case, method, options, **failing.record, **choices.record) as run:
        problem = GridProblem(run, DISPATCH, outages=failing)
        calculation = CapacityRun(problem, choices)
        calculated = calculation.privately() if method == "private" else calculation.centrally()
        if (
            not isinstance(domains := calculated.outcome.answer, Domains)
            or calculated.naming is None
        ):
            return run.finish(calculated.outcome, {})
        periods, gap = problem.calendar.names, None
        if options.get("verify"):
            central = calculated if method == "central" else calculation.centrally()
            gap, fault = _verified(domains, central, periods)
            if fault:
                message = f"The answer fails its check: {fault}."
                outcome = replace(
                    calculated.outcome, status="stalled", message=message, answer=None
                )
                return run.finish(outcome, {}, central_gap=gap)
        run.notices += skipped_outage_notices(domains.outages, calculated.skipped)
        run.notices += _key_notices(problem.border.zones, domains)
        run.notices += _area_notices(problem.border, domains, periods)
        tables = capacity_tables(problem.border, domains, calculated.naming, periods)
        if run.case.partitioned:
            public = ("period", "element", "zone", "ram")
            tables["elements"] = {
                k: column for k, column in tables["elements"].items() if k in public
            }
        if (out := options.get("out")) is not None:
            # A folder of their own: beside the domain, `couple` would apply both.
            with writing(folder := Path(out).expanduser() / "atcs"):
                folder.mkdir(exist_ok=True)
                write_result_table(folder / "links.csv", tables["atcs"])
        return run.finish(
            calculated.outcome,
            tables,
            outages=domains.outages.count,
            skipped_outages=calculated.skipped,
            central_gap=gap,
            _domains=domains,
            _periods=periods,
        )


def _verified(domains: Domains, central: Calculated, periods: tuple[str, ...]) -> tuple[float, str]:
    """Return the gap to the central net position limits, and the domains' fault, if any."""
    other = central.outcome.answer
    if not isinstance(other, Domains) or central.central is None or central.naming is None:
        return np.inf, f"the central calculation has no answer. {central.outcome.message}".rstrip(
            "."
        )
    ours, theirs = (
        np.array([domain.limits for domain in answer.periods]) for answer in (domains, other)
    )
    differs, size = ours != theirs, np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    size = size or sum(notes.volume for notes in other.notes) or 1.0
    gap = float(np.abs(ours[differs] - theirs[differs]).max(initial=0) / size)
    if lost := central.central.find_missing_row(domains, _SAME_LIMITS * size):
        period, labels = lost
        when = f" in period {periods[period]}" if periods else ""
        return gap, f"its domain lets trade overload {central.naming(*labels).element}{when}"
    return gap, f"it is {gap:.1e} from the central one" if gap > _SAME_LIMITS else ""


def _key_notices(zones: tuple[str, ...], domains: Domains) -> list[str]:
    notes, notices = dict(zip(zones, domains.notes, strict=True)), []
    for fallback, instead in _FALLBACKS.items():
        if names := [zone for zone, note in notes.items() if note.fallback == fallback]:
            notices.append(
                f"Where the shift keys give zone {listed(names)} nothing to shift, {instead}."
            )
    if names := [zone for zone, note in notes.items() if note.unlimited]:
        notices.append(
            f"In zone {listed(names)}, a generator without a capacity shifts as much as the "
            "largest one that has one."
        )
    return notices


def _area_notices(border: Border, domains: Domains, periods: tuple[str, ...]) -> list[str]:
    zones, areas, notices = np.array(border.zones), domains.areas, []
    net_positions = np.array([note.net_positions for note in domains.notes])
    volumes, shared = np.array([note.volume for note in domains.notes]), np.bincount(areas) > 1
    for inside in areas == np.flatnonzero(shared)[:, np.newaxis]:
        surplus = net_positions[inside].sum(axis=0)
        worst = int(np.abs(surplus).argmax())
        if abs(surplus[worst]) > _BALANCED * volumes[inside].sum():
            where = f" in the area of zone {zones[inside][0]}" if shared.sum() > 1 else ""
            when = f", at the most, in period {periods[worst]}" if periods else ""
            notices.append(
                f"The base case has a {'surplus' if surplus[worst] > 0 else 'shortfall'} of "
                f"{abs(surplus[worst]):,.6g} MW{where}{when}. Each zone is brought to a net "
                "position of zero by its own shift keys, so no slack bus takes it up."
            )
    if len(alone := zones[~shared[areas]]):
        notices.append(f"Zone {listed(alone)} has no AC tie, so its net position is zero.")
    if len(border.ties) > border.ac_count:
        notices.append(
            "DC ties keep their base-case flow. They are in neither the net positions nor the ATCs."
        )
    return notices
