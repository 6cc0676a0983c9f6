"""A zone's check of its own result, against its own data and the agreed border.

The grids of a partitioned case are never joined, so no one else can make this check. If it holds in
every zone, the zones' schedules together are a feasible power flow of the whole grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tieline_agents.agent import log_privately
from tieline_agents.checks.flow_check import injections, power_flow
from tieline_agents.checks.unit_limits import broken_bound, broken_continuity
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import period_names
from tieline_agents.data.schedule import Schedule
from tieline_agents.zone.ward import ward_susceptance
from tieline_agents.zone.zone_data import Zone
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.zones import CheckResult, CheckSchedule


def check_result(
    zone: Zone,
    border: Border,
    periods: Sequence[tuple[Grid, Schedule]],
    linked: bool,
    request: CheckSchedule,
) -> CheckResult:
    """Reply only whether the check has passed. The findings stay on this node.

    `border` has only the zone's ties, and each period's grid has their halves. `linked` is True if
    storage or ramps link the periods.
    """
    names, allowed_mw = period_names(zone.grid), request.allowed_mw
    row_counts = [len(schedule.output) for _, schedule in periods]
    rows, starts = sum(row_counts), np.cumsum(row_counts)[:-1]
    angles_fit = request.angles.shape in ((rows, border.ac_count), (rows, 0))
    if request.tie_flows.shape != (rows, len(border.ties)) or not angles_fit:
        raise ProtocolError("the agreed border does not fit the zone's ties and periods")
    tie_flows, angles = np.split(request.tie_flows, starts), np.split(request.angles, starts)
    first_grid = periods[0][0]
    midpoints = np.arange(len(first_grid.buses) - len(border.ties), len(first_grid.buses))
    ac_midpoints, dc_midpoints = np.split(midpoints, [border.ac_count])
    export_signs = border.tie_ends(zone.name).sign[: border.ac_count]
    susceptance = ward_susceptance(first_grid, ac_midpoints)

    def network_findings(grid: Grid, schedule: Schedule, period: int) -> Iterator[str]:
        """Run a power flow, with the agreed flows leaving at the midpoints of the ties."""
        net = injections(grid, schedule)
        net[:, ac_midpoints] = -export_signs * tie_flows[period][:, : border.ac_count]
        net[:, dc_midpoints] = 0
        flow = power_flow(grid, schedule, net)
        if not flow.imbalance_mw <= allowed_mw:
            yield f"generation, load and the agreed exports differ by {flow.imbalance_mw:.3g} MW"
        if not flow.max_overload_mw <= allowed_mw:
            yield f"a line is overloaded by {flow.max_overload_mw:.3g} MW"
        if angles[period].size:
            # Angles that differ from the agreed ones would drive a loop flow through the zone.
            difference = flow.angles[:, ac_midpoints] - angles[period]
            loop_mw = np.abs(difference @ susceptance).max()
            if not loop_mw <= allowed_mw:
                yield f"the agreed tie flows break the voltage law by {loop_mw:.3g} MW"

    schedules, findings = [], []
    for period, (grid, solved) in enumerate(periods):
        schedule = _with_dc_tie_flows(solved, tie_flows[period][:, border.ac_count :])
        schedules.append(schedule)
        faults = [broken_bound(grid, schedule, allowed_mw)]
        faults += network_findings(grid, schedule, period)
        when = f"in period {names[period]}, " if names else ""
        findings += [when + fault for fault in faults if fault]
    if linked:
        linked_grid = zone.with_half_ties(border)[0]
        findings += filter(None, [broken_continuity(linked_grid, schedules, allowed_mw)])
    if findings:
        log_privately("\n".join([f"The result of zone {zone.name} fails its check:", *findings]))
    return CheckResult(passed=not findings)


def _with_dc_tie_flows(schedule: Schedule, agreed_mw: Floats) -> Schedule:
    """Put the agreed flows on the halves of DC ties, which are a zone's last DC lines."""
    inner_count = schedule.dc_flow.shape[1] - agreed_mw.shape[1]
    return replace(schedule, dc_flow=np.hstack([schedule.dc_flow[:, :inner_count], agreed_mw]))
