"""The set points from which capacities are calculated, and from which a redispatch moves."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from tieline_agents.data.costs import production_costs, storage_costs
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import each_period, periods_of
from tieline_agents.data.rows import Rows
from tieline_agents.data.schedule import Schedule
from tieline_protocol.arrays import Floats


def set_point_status(grid: Grid) -> Literal["given", "lacking", "no units"]:
    if not len(grid.generators):
        return "no units"
    lacking = any(np.isnan(period.generators.output).any() for period in each_period(grid))
    return "lacking" if lacking else "given"


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseCase:
    """Set points in MW, with a row for each period. They need not balance."""

    output: Floats
    renewable: Floats
    storage: Floats
    """Each store's discharge less its charge."""
    storage_cost: Floats
    """Each store's cost per hour. In a dispatch, spilling and holding energy cost too."""
    dc_flow: Floats

    @staticmethod
    def idle(grid: Grid) -> "BaseCase":
        def zeros(table: Rows) -> Floats:
            return np.zeros((len(periods_of(grid)), len(table)))

        return BaseCase(
            output=zeros(grid.generators),
            renewable=zeros(grid.renewables),
            storage=zeros(grid.storage),
            storage_cost=zeros(grid.storage),
            dc_flow=zeros(grid.dc_lines),
        )

    @staticmethod
    def given(grid: Grid) -> "BaseCase":
        """Take the grid's set points. Renewables give their expected output, and storage rests."""
        periods = list(each_period(grid))
        dc_lines = [period.dc_lines for period in periods]
        return replace(
            BaseCase.idle(grid),
            output=np.array([period.generators.output for period in periods]),
            renewable=np.array([period.scenarios.expected for period in periods]),
            dc_flow=np.array([np.clip(dc.flow, dc.minimum, dc.capacity) for dc in dc_lines]),
        )

    @staticmethod
    def of(grid: Grid, schedules: Sequence[Schedule]) -> "BaseCase":
        """Take the set points from a dispatch of each period."""
        storage = np.zeros((len(schedules), len(grid.storage)))
        if schedules[0].stored.size:
            storage = np.vstack([schedule.discharge - schedule.charge for schedule in schedules])
        return BaseCase(
            output=np.vstack([schedule.output for schedule in schedules]),
            renewable=np.vstack([schedule.renewable for schedule in schedules]),
            storage=storage,
            storage_cost=np.array(list(map(storage_costs, each_period(grid), schedules))),
            dc_flow=np.vstack([schedule.dc_flow for schedule in schedules]),
        )

    def during(self, rows: slice) -> "BaseCase":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @property
    def producers(self) -> Floats:
        """The set points of the generators, and then of the renewables."""
        return np.hstack([self.output, self.renewable])

    def injections(self, grid: Grid, period: int) -> Floats:
        """Return the MW into the AC network by bus. `grid` is as it is in that period."""
        dc = grid.dc_lines
        at_start, at_end = dc.injections(self.dc_flow[period])
        parts = (
            (grid.generators.bus, self.output[period]),
            (grid.renewables.bus, self.renewable[period]),
            (grid.storage.bus, self.storage[period]),
            (grid.loads.bus, -grid.loads.demand),
            (dc.from_bus, at_start),
            (dc.to_bus, at_end),
        )
        return np.asarray(sum(grid.at_buses(bus, mw) for bus, mw in parts))

    def costs(self, grid: Grid, period: int) -> Floats:
        """Return the cost per hour and by bus of the generators, the storage and the DC lines."""
        return (
            grid.at_buses(grid.generators.bus, production_costs(grid, self.output[period]))
            + grid.at_buses(grid.storage.bus, self.storage_cost[period])
            + grid.at_buses(grid.dc_lines.from_bus, grid.dc_lines.cost * self.dc_flow[period])
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Moves:
    """The base case of a redispatch, and the price of leaving it."""

    base: BaseCase
    premium: float
    """The price per MWh moved, for producers that have no premiums of their own."""

    def premiums(self, grid: Grid) -> Floats:
        return premiums(grid, self.premium)

    def with_base_case(self, schedule: Schedule, grid: Grid) -> Schedule:
        """Return the schedule, which has a row for each period, with set points and their cost."""
        costs = [self.base.costs(period, row) for row, period in enumerate(each_period(grid))]
        return replace(
            schedule,
            set_output=self.base.output,
            set_renewable=self.base.renewable,
            base_cost=np.array(costs),
        )


def premiums(grid: Grid, default: float) -> Floats:
    """Return premiums up and down by producer. A producer with none has the default."""
    given = np.array([grid.generators.premium_up, grid.generators.premium_down])
    given = np.pad(given, ((0, 0), (0, len(grid.renewables))))
    return np.where(given.any(axis=0), given, default)


def redispatch_accounts(grid: Grid, schedule: Schedule, premium: float) -> dict[str, Floats]:
    """Return hourly accounts by bus. Units are paid their change in cost and their premiums."""
    bus, move = np.r_[grid.generators.bus, grid.renewables.bus], schedule.moves()[0]
    up, down = np.maximum(move, 0), np.maximum(-move, 0)
    paid = grid.at_buses(bus, (premiums(grid, premium) * [up, down]).sum(axis=0))
    cost = BaseCase.of(grid, [schedule]).costs(grid, 0)
    return {
        "market_cost": schedule.base_cost[0],
        "up_mw": grid.at_buses(bus, up),
        "down_mw": grid.at_buses(bus, down),
        "premiums": paid,
        "redispatch_cost": cost - schedule.base_cost[0] + paid,
    }
