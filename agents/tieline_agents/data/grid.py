"""A grid and what is connected to it: the whole system, or the part that one zone owns.

Each table is a frozen dataclass of equally long arrays. `bus`, `from_bus`, `to_bus` and `generator`
are row numbers. Power is in MW and prices in currency per MWh. Everything here is in service.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from tieline_agents.data.rows import Rows, optional
from tieline_numerics.power_flow import LineNetwork
from tieline_protocol.arrays import Bools, Floats, Ints, Names

BASE_MVA = 100.0
"""The base of every reactance: flow = BASE_MVA * (angle difference - shift) / reactance."""


@dataclass(frozen=True)
class Buses(Rows):
    ids: Names
    zone: Names


@dataclass(frozen=True, kw_only=True)
class Lines(Rows):
    """AC lines and transformers. Flow is positive from `from_bus` to `to_bus`."""

    ids: Names
    from_bus: Ints
    to_bus: Ints
    reactance: Floats
    """The reactance is per unit on BASE_MVA, times the tap ratio. It may be zero or negative."""
    capacity: Floats
    """The limit in either direction, which is infinite where there is none."""
    shift: Floats
    """Phase shift in radians, subtracted from the angle difference."""
    angle_min: Floats = optional(-np.inf)
    """The least angle of `from_bus` minus that of `to_bus`, in radians; infinite for no limit."""
    angle_max: Floats = optional(np.inf)
    emergency_capacity: Floats = optional(np.nan)
    """The limit after another line's outage (TATL). NaN stands for `capacity`."""

    def emergency_limits(self) -> Floats:
        return np.where(np.isnan(self.emergency_capacity), self.capacity, self.emergency_capacity)

    def angle_differences(self, flow: Floats) -> Floats:
        """Return the angle between each line's two buses, in radians."""
        return self.reactance * flow / BASE_MVA + self.shift

    def flow_limits(self) -> tuple[Floats, Floats]:
        """Return the lowest and highest flow that both the capacity and the angle limits allow.

        The lowest is above the highest for a line that no flow keeps within its limits.
        """
        rigid = self.reactance == 0
        susceptance = BASE_MVA / np.where(rigid, 1.0, self.reactance)
        ends = (np.stack([self.angle_min, self.angle_max]) - self.shift) * susceptance
        lower, upper = np.where(susceptance > 0, ends, ends[::-1])
        # Without reactance the angle difference is the shift, whatever flows.
        free = rigid & (lower <= 0) & (upper >= 0)
        lower[rigid], upper[rigid] = 1.0, -1.0
        lower[free], upper[free] = -np.inf, np.inf
        return np.maximum(lower, -self.capacity), np.minimum(upper, self.capacity)


@dataclass(frozen=True, kw_only=True)
class DcLines(Rows):
    """Controllable lines. `to_bus` receives flow - loss_fixed - loss_rate * flow.

    On a line that loses power in both directions, a negative flow is what `to_bus` sends. So the
    flow, its limits and its cost are always measured at the sending end.
    """

    ids: Names
    from_bus: Ints
    to_bus: Ints
    minimum: Floats
    capacity: Floats
    loss_fixed: Floats
    loss_rate: Floats
    cost: Floats
    """The cost per MWh of signed flow."""
    linear_losses: Bools = optional(True)
    """True if that formula also holds for a negative flow, which then gains power, as in MATPOWER
    and PyPSA. Otherwise the line loses power in both directions."""
    flow: Floats = optional(0.0)
    """The set point in a base case that the generators' `output` gives."""
    ramp_up: Floats = optional(np.inf)
    """The signed flow may rise by this many MW per hour, as a generator's output may."""
    ramp_down: Floats = optional(np.inf)
    initial_flow: Floats = optional(np.nan)
    """The flow just before the first period. NaN leaves the first period free."""

    @property
    def two_way(self) -> Bools:
        """The lines that can run in reverse, and lose power then too."""
        return ~self.linear_losses & (self.loss_rate > 0) & (self.minimum < 0)

    def injections(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return the MW that the lines inject at their from-buses, and at their to-buses."""
        loss, reverse = self.loss_rate * flow, self.two_way & (flow < 0)
        return loss * reverse - flow, flow - loss * ~reverse - self.loss_fixed


@dataclass(frozen=True, kw_only=True)
class Generators(Rows):
    """Output p costs cost_constant + cost * p + cost_quadratic * p^2, plus its `CostPoints`."""

    ids: Names
    bus: Ints
    minimum: Floats
    """The minimum is finite, and negative for a unit that can consume."""
    capacity: Floats
    """The capacity is at least `minimum`, and may be infinite."""
    cost: Floats
    cost_quadratic: Floats = optional(0.0)
    cost_constant: Floats = optional(0.0)
    reserve_up: Floats = optional(np.inf)
    """The MW by which real-time output may rise above the day-ahead schedule; may be infinite."""
    reserve_down: Floats = optional(np.inf)
    premium_up: Floats = optional(0.0)
    """The premium per MWh of that rise, on top of the production cost. It is not negative."""
    premium_down: Floats = optional(0.0)
    ramp_up: Floats = optional(np.inf)
    """Output may rise into a period by this many MW per hour of that period's length."""
    ramp_down: Floats = optional(np.inf)
    initial_output: Floats = optional(np.nan)
    """The output just before the first period. NaN leaves the first period free."""
    output: Floats = optional(np.nan)
    """The set point in the base case, or NaN. It may lie outside the limits."""
    has_cost: Bools = optional(True)
    """False if its source gives no costs, so that they are zero only for want of any."""


@dataclass(frozen=True)
class CostPoints(Rows):
    """Piecewise linear costs: two or more points per generator, sorted by generator, then by `mw`.

    As in MATPOWER the cost is the highest of the lines through neighbouring points, so the end
    segments extend past the last points and a curve dented by rounding is made convex.
    """

    generator: Ints
    mw: Floats
    cost: Floats
    """Currency per hour at that output."""


@dataclass(frozen=True, kw_only=True)
class Loads(Rows):
    ids: Names
    bus: Ints
    demand: Floats
    """Demand is negative for a fixed injection."""
    voll: Floats = optional(np.inf)
    """The value of lost load; infinite where the load may not be shed."""


@dataclass(frozen=True)
class Renewables(Rows):
    ids: Names
    bus: Ints
    capacity: Floats


@dataclass(frozen=True, kw_only=True)
class Storage(Rows):
    """Storage units. Over a period of h hours, with charge and discharge in MW at the grid:

        level = (1 - standing_loss)^h * level before + h * (inflow - spill)
                + h * (charge_efficiency * charge - discharge / discharge_efficiency)

    As in PyPSA, an initial level suffers no standing loss in the first period.
    """

    ids: Names
    bus: Ints
    charge_capacity: Floats
    discharge_capacity: Floats
    energy_capacity: Floats
    """The level in MWh at the end of each period lies between `energy_minimum` and this."""
    charge_efficiency: Floats = optional(1.0)
    discharge_efficiency: Floats = optional(1.0)
    initial_energy: Floats = optional(np.nan)
    """The level in MWh before the first period. NaN makes it cyclic: equal to the last level."""
    cost: Floats = optional(0.0)
    """Discharge d costs cost * d + cost_quadratic * d^2 per hour."""
    cost_quadratic: Floats = optional(0.0)
    standing_loss: Floats = optional(0.0)
    """The share of the level that is lost in an hour."""
    inflow: Floats = optional(0.0)
    """The natural inflow in MW. A positive inflow may be spilled."""
    spill_cost: Floats = optional(0.0)
    holding_cost: Floats = optional(0.0)
    """The cost per MWh of the level and per hour."""
    charge_minimum: Floats = optional(0.0)
    discharge_minimum: Floats = optional(0.0)
    """The minimum is negative for a store with one signed flow, and so no `charge_capacity`."""
    energy_minimum: Floats = optional(0.0)


@dataclass(frozen=True)
class Scenarios(Rows):
    """Real-time outcomes. A case without any has one, in which every renewable can run in full."""

    ids: Names
    probability: Floats
    """Probabilities are positive and sum to one."""
    available: Floats
    """The MW available, with a row per scenario and a column per renewable."""

    @property
    def expected(self) -> Floats:
        """The mean MW available, by renewable."""
        return self.probability @ self.available

    @classmethod
    def certain(cls, available: Floats) -> Self:
        return cls(np.array(["base"]), np.ones(1), available[np.newaxis, :])


@dataclass(frozen=True)
class Series:
    """The values of one column, in the rows where they vary. They replace the column's own."""

    rows: Ints
    values: Floats
    """The values have a row for each period, and a column for each of `rows`."""

    def during(self, span: slice) -> "Series":
        return Series(self.rows, self.values[span])


@dataclass(frozen=True, kw_only=True)
class Periods:
    ids: Names
    hours: Floats
    """The length of each period, which is positive. Storage fills and output ramps over it."""
    weights: Floats
    """The hours for which a period's cost counts. Only in PyPSA can they differ from `hours`."""
    series: Mapping[str, Series] = field(default_factory=dict)
    """The series by table and column, such as "loads.demand"."""
    scenarios: tuple[Scenarios, ...] = ()
    """The scenarios of each period, or none if the grid's own hold in all."""

    def __len__(self) -> int:
        return len(self.ids)

    def during(self, span: slice) -> "Periods":
        return Periods(
            ids=self.ids[span],
            hours=self.hours[span],
            weights=self.weights[span],
            series={name: series.during(span) for name, series in self.series.items()},
            scenarios=self.scenarios[span],
        )


@dataclass(frozen=True, kw_only=True)
class Grid:
    buses: Buses
    lines: Lines
    generators: Generators
    loads: Loads
    dc_lines: DcLines = field(default_factory=DcLines.empty)
    cost_points: CostPoints = field(default_factory=CostPoints.empty)
    renewables: Renewables = field(default_factory=Renewables.empty)
    scenarios: Scenarios = field(default_factory=lambda: Scenarios.certain(np.empty(0)))
    storage: Storage = field(default_factory=Storage.empty)
    periods: Periods | None = None
    """A grid without a periods table is one hour in which storage and ramps play no part."""

    @property
    def zones(self) -> tuple[str, ...]:
        """Zone names, in order of first appearance."""
        return tuple(dict.fromkeys(self.buses.zone.tolist()))

    def islands(self) -> Ints:
        """Return the number of each bus's island: the set of buses that AC lines join it to."""
        return self.network().islands

    def network(self) -> LineNetwork:
        """Return the AC lines alone. Angle limits are exact in it if they are alike both ways."""
        lines = self.lines
        lower, upper = lines.flow_limits()
        return LineNetwork(
            bus_count=len(self.buses),
            names=tuple(lines.ids.tolist()),
            from_bus=lines.from_bus,
            to_bus=lines.to_bus,
            reactance=lines.reactance,
            shift=BASE_MVA * lines.shift,
            capacity=np.where(lower > upper, lines.capacity, np.maximum(-lower, upper)),
        )

    def incidence(self) -> sparse.csr_array:
        """Return a matrix of AC lines by buses: +1 where a line starts and -1 where it ends."""
        rows = np.tile(np.arange(len(self.lines)), 2)
        buses = np.r_[self.lines.from_bus, self.lines.to_bus]
        signs = np.repeat([1.0, -1.0], len(self.lines))
        return sparse.csr_array((signs, (rows, buses)), shape=(len(self.lines), len(self.buses)))

    def at_buses(self, bus: Ints, values: Floats) -> Floats:
        """Sum `values` by bus."""
        return np.bincount(bus, values, len(self.buses)).astype(np.float64)
