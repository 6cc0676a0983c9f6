"""Say where an infeasible case is short, and by how much."""

import numpy as np

from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.period_grids import is_linked
from tieline_numerics.power_flow import find_islands
from tieline_numerics.solvers import least_violation
from tieline_numerics.solvers.program import Program
from tieline_protocol.errors import listed
from tieline_protocol.model import Model


def island_shortage(zoned: ZonedGrid, model: Model) -> str:
    """Return a message if the totals of some island prove the case infeasible, or else nothing."""
    grid = zoned.grid
    units, dc, loads = grid.generators, grid.dc_lines, grid.loads
    if (stuck := np.greater(*grid.lines.flow_limits())).any():
        names = listed(grid.lines.ids[stuck])
        return f"Infeasible: no flow that line {names} can carry keeps it within its angle limits."
    # A DC line can carry power between AC islands, so those that it joins count as one.
    from_bus = np.r_[grid.lines.from_bus, dc.from_bus]
    to_bus = np.r_[grid.lines.to_bus, dc.to_bus]
    islands = find_islands(len(grid.buses), from_bus, to_bus)
    available = grid.scenarios.probability @ grid.scenarios.available
    firm = loads.demand
    if model.day_ahead:  # Load is shed only in real time: the day-ahead market serves it all.
        available = grid.renewables.capacity
        if islands.max() > 0:
            firm = np.where(np.isfinite(loads.voll), np.minimum(firm, 0), firm)
    max_supply = grid.at_buses(units.bus, units.capacity)
    max_supply = max_supply + grid.at_buses(grid.renewables.bus, available)
    short = np.bincount(islands, grid.at_buses(loads.bus, firm) - max_supply)
    must_run = grid.at_buses(units.bus, units.minimum) - grid.at_buses(loads.bus, loads.demand)
    surplus = np.bincount(islands, must_run)
    # Losses are not in these sums, so an island that has any is passed over.
    lossy = islands[dc.to_bus[(dc.loss_rate != 0) | (dc.loss_fixed != 0)]]
    unbalanced = np.flatnonzero(np.maximum(short, surplus) > zoned.scale.negligible)
    findings = []
    for island in np.setdiff1d(unbalanced, lossy):
        buses = grid.buses.take(islands == island)
        place = f"the island of bus {listed(buses.ids)}" if islands.max() else "the system"
        place += f" (zone {listed(dict.fromkeys(buses.zone))})"
        findings.append(_describe(place, short[island] if short[island] > 0 else -surplus[island]))
    return f"Infeasible: {listed(findings, '; ')}." if findings else ""


def locate_shortage(zoned: ZonedGrid, program: Program, day_ahead: bool = True) -> str:
    """Return a message with the least power that must be added or removed, and where it may be."""
    grid, zones = zoned.grid, zoned.border.zones
    nodal = program.rows["balance"]
    zonal = program.rows.get("day_ahead.balance" if day_ahead else "", np.empty(0, np.int64))
    missing = least_violation(program, np.r_[nodal.ravel(), zonal])
    if missing is None:
        if grid.periods is not None and is_linked(grid):
            return (
                "Infeasible: whatever is injected, the ramp limits or the storage levels cannot "
                "hold, or phase shifts force loop flows over the line limits."
            )
        limited = np.isfinite([grid.lines.angle_min, grid.lines.angle_max]).any()
        cause = "phase shifts or angle limits" if limited else "phase shifts"
        return f"Infeasible: {cause} force loop flows over the line limits, whatever is injected."
    by_bus = missing[: nodal.size].reshape(nodal.shape)
    worst = int(np.abs(by_bus).sum(axis=1).argmax())
    if grid.periods is not None:
        when = f" in period {grid.periods.ids[worst]}"
    else:
        when = f" in scenario {grid.scenarios.ids[worst]}" if len(nodal) > 1 else ""
    findings = [
        _describe(f"zone {zone}", mw) + " day-ahead"
        for zone, mw in zip(zones, missing[nodal.size :], strict=False)
        if abs(mw) > zoned.scale.negligible
    ]
    for sign in (1, -1):
        affected = sign * by_bus[worst] > zoned.scale.negligible
        for zone in dict.fromkeys(grid.buses.zone[affected].tolist()):
            here = affected & (grid.buses.zone == zone)
            place = f"zone {zone} (bus {listed(grid.buses.ids[here])})"
            findings.append(_describe(place, by_bus[worst, here].sum()) + when)
    return f"Infeasible: {listed(findings, '; ') or 'by a margin too small to place'}."


def _describe(place: str, missing_mw: float) -> str:
    if missing_mw > 0:
        return f"{place} is short by {missing_mw:.6g} MW"
    return f"{place} has {-missing_mw:.6g} MW that it can neither use nor export"
