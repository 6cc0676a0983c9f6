"""The set points from which capacities are calculated, and from which a redispatch moves."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from tieline_agents.data.costs import production_costs, storage_costs
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import each_period
from tieline_agents.data.rows import Rows
from tieline_agents.data.schedule import Schedule
from tieline_protocol.arrays import Floats


def set_points_of(grid: Grid) -> Literal["given", "lacking", "no units"]:
    if not len(grid.generators):
        return "no units"
    lacking = any(np.isnan(now.generators.output).any() for now in each_period(grid))
    return "lacking" if lacking else "given"


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseCase:
    """In MW, with a row for each period. It need not balance."""

    output: Floats
    renewable: Floats
    storage: Floats
    """Discharge less charge."""
    storage_cost: Floats
    """Per hour and by store. In a dispatch, spilling and holding energy cost too."""
    dc_flow: Floats

    @staticmethod
    def idle(grid: Grid) -> "BaseCase":
        def zeros(table: Rows) -> Floats:
            return np.zeros((len(grid.periods) if grid.periods else 1, len(table)))

        return BaseCase(
            output=zeros(grid.generators),
            renewable=zeros(grid.renewables),
            storage=zeros(grid.storage),
            storage_cost=zeros(grid.storage),
            dc_flow=zeros(grid.dc_lines),
        )

    @staticmethod
    def given(grid: Grid) -> "BaseCase":
        """The grid's own set points. Renewables give their expected output, and storage rests."""
        grids = list(each_period(grid))
        return BaseCase(
            output=np.array([now.generators.output for now in grids]),
            renewable=np.array([now.scenarios.expected for now in grids]),
            storage=np.zeros((len(grids), len(grid.storage))),
            storage_cost=np.zeros((len(grids), len(grid.storage))),
            dc_flow=np.array(
                [np.clip(g.dc_lines.flow, g.dc_lines.minimum, g.dc_lines.capacity) for g in grids]
            ),
        )

    @staticmethod
    def of(grid: Grid, schedules: Sequence[Schedule]) -> "BaseCase":
        """From a dispatch of each period."""
        storage = np.zeros((len(schedules), len(grid.storage)))
        if schedules[0].stored.size:
            storage = np.vstack([one.discharge - one.charge for one in schedules])
        return BaseCase(
            output=np.vstack([one.output for one in schedules]),
            renewable=np.vstack([one.renewable for one in schedules]),
            storage=storage,
            storage_cost=np.array(list(map(storage_costs, each_period(grid), schedules))),
            dc_flow=np.vstack([one.dc_flow for one in schedules]),
        )

    def during(self, rows: slice) -> "BaseCase":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @property
    def producers(self) -> Floats:
        """The generators, then the renewables."""
        return np.hstack([self.output, self.renewable])

    def injections(self, now: Grid, period: int) -> Floats:
        """Into the AC network, by bus. `now` is the grid in that period."""
        dc = now.dc_lines
        at_start, at_end = dc.injections(self.dc_flow[period])
        parts = (
            (now.generators.bus, self.output[period]),
            (now.renewables.bus, self.renewable[period]),
            (now.storage.bus, self.storage[period]),
            (now.loads.bus, -now.loads.demand),
            (dc.from_bus, at_start),
            (dc.to_bus, at_end),
        )
        return np.asarray(sum(now.at_buses(bus, mw) for bus, mw in parts))

    def costs(self, now: Grid, period: int) -> Floats:
        """Per hour and by bus, of the generators, the storage and the DC lines."""
        return (
            now.at_buses(now.generators.bus, production_costs(now, self.output[period]))
            + now.at_buses(now.storage.bus, self.storage_cost[period])
            + now.at_buses(now.dc_lines.from_bus, now.dc_lines.cost * self.dc_flow[period])
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Moves:
    """What a redispatch pays for leaving the base case."""

    base: BaseCase
    premium: float
    """Per MWh moved, for the producers that have no premiums of their own."""

    def premiums(self, now: Grid) -> Floats:
        return premiums(now, self.premium)

    def noted_in(self, schedule: Schedule, grid: Grid) -> Schedule:
        """The schedule, with the set points and their cost. It has a row for each period."""
        costs = [self.base.costs(now, row) for row, now in enumerate(each_period(grid))]
        return replace(
            schedule,
            set_output=self.base.output,
            set_renewable=self.base.renewable,
            base_cost=np.array(costs),
        )

    def during(self, rows: slice) -> "Moves":
        return replace(self, base=self.base.during(rows))


def premiums(now: Grid, default: float) -> Floats:
    """Up and down, by producer. A renewable has the default, as has a generator with two zeros."""
    own = np.array([now.generators.premium_up, now.generators.premium_down])
    own = np.pad(own, ((0, 0), (0, len(now.renewables))))
    return np.where(own.any(axis=0), own, default)


def redispatch_accounts(now: Grid, schedule: Schedule, premium: float) -> dict[str, Floats]:
    """By bus and per hour. An operator pays its units their change in cost, and their premiums."""
    bus, move = np.r_[now.generators.bus, now.renewables.bus], schedule.moves()[0]
    up, down = np.maximum(move, 0), np.maximum(-move, 0)
    paid = now.at_buses(bus, (premiums(now, premium) * [up, down]).sum(axis=0))
    cost = now.at_buses(now.generators.bus, production_costs(now, schedule.output[0]))
    cost += now.at_buses(now.storage.bus, storage_costs(now, schedule))
    cost += now.at_buses(now.dc_lines.from_bus, now.dc_lines.cost * schedule.dc_flow[0])
    return {
        "market_cost": schedule.base_cost[0],
        "up_mw": now.at_buses(bus, up),
        "down_mw": now.at_buses(bus, down),
        "premiums": paid,
        "redispatch_cost": cost - schedule.base_cost[0] + paid,
    }
