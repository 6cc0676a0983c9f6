"""A rolling horizon: what each window hands on to the next, all within one grid's own data.

Outputs, DC flows and storage levels are handed on. Two further rules make up for the fact that a
window cannot see past its end:

- Cyclic storage ends every window at the level at which the first began, so that the last can
  return there. The first window chooses it among the levels that all windows can hold. If there is
  no such level, each window ends as near to it as the storage's own limits allow.
- Water has no value at the end of a window, so a solver is free to spill it or not. That choice is
  put off. The next window starts at the lowest level that spilling could have left, and gets the
  rest as an inflow. In the end, storage spills only what it can neither use nor keep.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid, Series
from tieline_agents.data.level_rule import LevelRange, LevelRule
from tieline_agents.data.period_grids import by_period, during, periods_of
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.sizing import grid_scale
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.scale import Scale


class RollingHorizon:
    """The grid of each window in turn. Every window but the last has `length` periods."""

    def __init__(self, grid: Grid, length: int) -> None:
        self._grid, self._length, self._count = grid, length, len(periods_of(grid))
        self._solved: list[Schedule] = []
        self._rule = rule = LevelRule.of(grid)
        costs = [by_period(grid, f"storage.{name}") for name in ("spill_cost", "holding_cost")]
        self._spills_freely = np.asarray(~np.vstack(costs).any(axis=0))
        """The storage whose spill and level can be revised at no change in cost."""
        scale = Scale.joined([grid_scale(grid)])
        self._rounding_mwh = scale.negligible * float(periods_of(grid).hours.min())
        self._holds_level, self._start_levels = _start_levels(rule, length)
        self._start_level = rule.initial
        """The level before the first period. A cyclic one is set by the first window."""
        self._levels = LevelRange(rule.initial, rule.initial)
        """The levels that the windows so far could have left, by spilling more or less."""
        self._returning: list[LevelRange] = []
        """The levels from which the start can be reached again, at each boundary of periods."""

    @property
    def next_span(self) -> slice:
        return slice(len(self._solved), min(len(self._solved) + self._length, self._count))

    def next_window(self) -> Grid:
        window = during(self._grid, self.next_span)
        if not self._rolls:
            return window
        return self._later_window(window) if self._solved else self._first_window(window)

    def add(self, schedules: Sequence[Schedule]) -> None:
        """Take the solution of the next window, with a schedule for each of its periods."""
        span = self.next_span
        self._solved += schedules
        if not self._rolls:
            return
        rule = self._with_spill_left(span)
        level = self._snapped(schedules[-1].stored[0], rule.limits(-1))
        if span.start == 0:
            level = self._settle_start_level(rule, level)
        low, high = rule.reachable(self._levels)
        is_open = self._spills_freely & (high - low > self._rounding_mwh)
        self._levels = LevelRange(np.where(is_open, low, level), np.where(is_open, high, level))

    def schedules(self) -> list[Schedule]:
        """Return all periods' schedules, in which storage spills only what it cannot keep."""
        if not self._rolls:
            return self._solved
        rule, revised = self._with_spill_left(slice(0, self._count)), self._spills_freely
        end = LevelRange(rule.floor[-1], np.where(rule.cyclic, self._start_level, np.inf))
        hours, level, schedules = periods_of(self._grid).hours, self._start_level, []
        allowed_levels = rule.leading_to(end)[1:]
        for period, (solved, allowed) in enumerate(zip(self._solved, allowed_levels, strict=True)):
            low, high = rule.advance(period, LevelRange(level, level))
            level = np.clip(np.minimum(high, allowed.high), *rule.limits(period))
            least_spill = np.clip(high - level, 0, high - low) / hours[period]
            stored = np.where(revised, level, solved.stored)
            spill = np.where(revised, least_spill, solved.spill)
            schedules.append(replace(solved, stored=stored, spill=spill))
        return schedules

    @property
    def _rolls(self) -> bool:
        return self._length < self._count

    def _snapped(self, level: Floats, limits: LevelRange) -> Floats:
        """Snap levels onto limits: an interior point ends just inside, and may fail from there."""
        for limit in limits:
            level = np.where(np.isclose(level, limit, 0, self._rounding_mwh), limit, level)
        return level

    def _first_window(self, window: Grid) -> Grid:
        rule, start = self._rule, self._start_levels.low
        fixed = rule.cyclic & ~self._holds_level
        initial = np.where(fixed, rule.retained[0] * start, rule.initial)
        end = self._start_levels
        if fixed.any():
            begin = LevelRange(start, start)
            level = self._end_level(begin, start, rule.leading_to(begin))
            end = LevelRange(np.where(fixed, level, end.low), np.where(fixed, level, end.high))
        window = replace(window, storage=replace(window.storage, initial_energy=initial))
        return _ending_within(window, rule.cyclic, end)

    def _settle_start_level(self, first_window: LevelRule, end_level: Floats) -> Floats:
        """Set the cyclic levels, and return the level at which the first window then ends.

        Of the levels that suit that window's charge and discharge, the lowest leaves most space for
        water. That rule also makes the choice the same under every method.
        """
        rule, closed = self._rule, self._rule.cyclic & self._holds_level
        lowest = np.maximum(first_window.cyclic_levels().low, self._start_levels.low)
        lowest = self._snapped(lowest, self._start_levels)
        lowered = closed & self._spills_freely & np.isfinite(lowest)
        end_level = np.where(lowered, np.minimum(lowest, end_level), end_level)
        start = np.where(rule.cyclic, self._start_levels.low, rule.initial)
        self._start_level = start = np.where(closed, end_level, start)
        self._levels = LevelRange(start, start)
        self._returning = rule.leading_to(self._levels)
        return end_level

    def _later_window(self, window: Grid) -> Grid:
        span, last, hours = self.next_span, self._solved[-1], periods_of(window).hours
        retained, inflow = self._rule.retained[span.start], by_period(window, "storage.inflow")
        spare = self._levels.high - self._levels.low
        # A negative inflow is taken from the level, so that all the spare water can be spilled.
        outflow = np.where(spare > 0, np.minimum(inflow[0], 0), 0)
        inflow[0] += retained * spare / hours[0] - outflow
        initial = retained * self._levels.low + outflow * hours[0]
        window = replace(
            _with_series(window, "inflow", inflow),
            storage=replace(window.storage, initial_energy=initial),
            generators=replace(window.generators, initial_output=last.output[0]),
            dc_lines=replace(window.dc_lines, initial_flow=last.dc_flow[0, : len(window.dc_lines)]),
        )
        level = self._end_level(self._levels, self._start_level, self._returning)
        return _ending_within(window, self._rule.cyclic, LevelRange(level, level))

    def _end_level(self, begin: LevelRange, target: Floats, returning: list[LevelRange]) -> Floats:
        """Return the level nearest `target` that this window can reach, and later ones leave."""
        span = self.next_span
        reachable = self._rule.during(span).reachable(begin)
        return np.asarray(np.clip(np.clip(target, *returning[span.stop]), *reachable))

    def _with_spill_left(self, span: slice) -> LevelRule:
        """Return the level rule of solved periods, whose charge and discharge are fixed."""
        charge = np.vstack([schedule.charge for schedule in self._solved[span]])
        discharge = np.vstack([schedule.discharge for schedule in self._solved[span]])
        rule = LevelRule.of(during(self._grid, span), charge, discharge)
        return replace(rule, retained=self._rule.retained[span])


def _start_levels(rule: LevelRule, length: int) -> tuple[Bools, LevelRange]:
    """Mark the storage with cyclic levels that every window can hold, and return those levels.

    A storage that has none gets the lowest level from which a cycle of all periods is possible.
    """
    held = rule.limits(-1)
    for start in range(0, len(rule.retained), length):
        held = held.within(rule.during(slice(start, start + length)).cyclic_levels())
    holds = held.low <= held.high + rule.tolerance
    low, high = rule.cyclic_levels()
    lowest = np.clip(np.where(np.isfinite(low), low, np.minimum(high, 0)), *rule.limits(-1))
    floor = np.where(holds, np.minimum(held.low, held.high), lowest)
    return holds, LevelRange(floor, np.where(holds, held.high, lowest))


def _ending_within(window: Grid, stores: Bools, end: LevelRange) -> Grid:
    """Narrow the last period's limits on the levels of some storage. They never cross."""
    floor, ceiling = (by_period(window, f"storage.energy_{n}") for n in ("minimum", "capacity"))
    low, high = np.clip(end, floor[-1], ceiling[-1])
    floor[-1, stores], ceiling[-1, stores] = low[stores], high[stores]
    return _with_series(_with_series(window, "energy_minimum", floor), "energy_capacity", ceiling)


def _with_series(window: Grid, column: str, values: Floats) -> Grid:
    periods, series = periods_of(window), Series(np.arange(len(window.storage)), values)
    all_series = {**periods.series, f"storage.{column}": series}
    return replace(window, periods=replace(periods, series=all_series))
