"""Check a schedule against the limits of its units. Each check returns its finding, or ""."""

from collections.abc import Iterator, Sequence

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import RAMP_COLUMNS, by_period, periods_of
from tieline_agents.data.schedule import Schedule
from tieline_protocol.arrays import Floats, Names


def broken_bound(grid: Grid, schedule: Schedule, allowed_mw: float) -> str:
    """Name a value of one period that lies more than `allowed_mw` outside its bounds."""
    for what, ids, values, lower, upper in _bounded_values(grid, schedule):
        excess = np.maximum(values - upper, lower - values)
        if not (excess <= allowed_mw).all():
            unit = np.unravel_index(excess.argmax(), excess.shape)[-1]
            return f"{what} {ids[unit]} is outside its limits by {excess.max():.3g}"
    return ""


def broken_continuity(grid: Grid, schedules: Sequence[Schedule], allowed_mw: float) -> str:
    """Name a storage level or a ramp that does not follow from the period before."""

    def over_periods(name: str) -> Floats:
        return np.vstack([getattr(schedule, name) for schedule in schedules])

    periods, storage, units = periods_of(grid), grid.storage, grid.generators
    hours, stored = periods.hours[:, np.newaxis], over_periods("stored")
    before = np.roll(stored, 1, axis=0) * (1 - by_period(grid, "storage.standing_loss")) ** hours
    before[0] = np.where(np.isnan(storage.initial_energy), before[0], storage.initial_energy)
    gain = (
        over_periods("charge") * by_period(grid, "storage.charge_efficiency")
        - over_periods("discharge") / by_period(grid, "storage.discharge_efficiency")
        + by_period(grid, "storage.inflow")
        - over_periods("spill")
    )

    def ramp_excess(table: str, mw: Floats, initial_mw: Floats) -> Floats:
        # Without an initial value, the first period has no ramp to keep to.
        rise = np.nan_to_num(np.diff(mw, axis=0, prepend=[initial_mw]))
        up, down = (hours * by_period(grid, f"{table}.{column}") for column in RAMP_COLUMNS)
        return np.maximum(rise - up, -rise - down)

    output_excess = ramp_excess("generators", over_periods("output"), units.initial_output)
    flow_excess = ramp_excess("dc_lines", over_periods("dc_flow"), grid.dc_lines.initial_flow)
    for what, ids, excess in (
        ("the level of storage", storage.ids, np.abs((stored - before) / hours - gain)),
        ("the ramp of generator", units.ids, output_excess),
        ("the ramp of DC line", grid.dc_lines.ids, flow_excess),
    ):
        if not (excess <= allowed_mw).all():
            period, unit = np.unravel_index(excess.argmax(), excess.shape)
            where = f"{what} {ids[unit]} in period {periods.ids[period]}"
            return f"{where} is off by {excess.max():.3g} MW"
    return ""


def _bounded_values(
    grid: Grid, schedule: Schedule
) -> Iterator[tuple[str, Names, Floats, Floats | float, Floats]]:
    """Yield the name, the ids, the values and the two bounds of each kind of quantity."""
    units, farms, loads = grid.generators, grid.renewables, grid.loads
    dc, storage = grid.dc_lines, grid.storage
    has_day_ahead = len(schedule.schedule_value) > 0
    available = grid.scenarios.available if has_day_ahead else grid.scenarios.expected
    sheddable = np.where(np.isfinite(loads.voll) & has_day_ahead, np.maximum(loads.demand, 0), 0)
    yield "the output of generator", units.ids, schedule.output, units.minimum, units.capacity
    yield "the output of renewable", farms.ids, schedule.renewable, 0.0, available
    yield "the shedding of load", loads.ids, schedule.shed, 0.0, sheddable
    yield "the flow on DC line", dc.ids, schedule.dc_flow, dc.minimum, dc.capacity
    if has_day_ahead:
        planned, moved = schedule.day_ahead_output, schedule.output - schedule.day_ahead_output
        yield "the schedule of generator", units.ids, planned, units.minimum, units.capacity
        yield "the regulation of generator", units.ids, moved, -units.reserve_down, units.reserve_up
    if schedule.stored.size:
        for what, values, lower, upper in (
            ("charge", schedule.charge, storage.charge_minimum, storage.charge_capacity),
            ("output", schedule.discharge, storage.discharge_minimum, storage.discharge_capacity),
            ("level", schedule.stored, storage.energy_minimum, storage.energy_capacity),
        ):
            yield f"the {what} of storage", storage.ids, values, lower, upper
        yield "the spill of storage", storage.ids, schedule.spill, 0.0, storage.inflow.clip(0)
