"""Linked periods: one period is built, and repeated with the figures of each.

Storage and ramps add variables to that template, and the rows of `linking` between its copies.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import (
    RAMP_COLUMNS,
    by_period,
    in_period,
    periods_of,
    ramp_limited,
)
from tieline_agents.models import real_time
from tieline_agents.models.algebra import Block, free_variables
from tieline_numerics.solvers import Program
from tieline_numerics.solvers.two_stage import BlockData
from tieline_protocol.arrays import Floats, Ints

_THROUGHPUT_FACTOR = 2.0
"""A level's limits are narrowed to this many times all that the store could take in or give out.
They are never reached there, and solvers lose accuracy beside a reservoir of a million MWh."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedGrid:
    grid: Grid
    template: Grid
    """The grid of one period, with limits wide enough for the outputs and DC directions of all."""
    ramped_generators: Ints
    ramped_dc_lines: Ints
    """The rows that have a ramp limit. Each has a `ramp` variable, the generators first."""
    varying_losses: Ints
    """The DC lines whose loss rate varies. Each has a variable for its loss."""
    level_origin: Floats
    """A level's variable is measured from here, in MWh."""

    @staticmethod
    def of(grid: Grid, midpoints: Ints) -> "LinkedGrid":
        """A tie's losses fall on the zone that receives, so none are taken at its midpoint."""
        first, rates = in_period(grid, 0), by_period(grid, "dc_lines.loss_rate")
        varies = (rates != rates[0]).any(axis=0)
        generators = replace(
            first.generators,
            minimum=by_period(grid, "generators.minimum").min(axis=0),
            capacity=by_period(grid, "generators.capacity").max(axis=0),
        )
        dc_lines = replace(
            first.dc_lines,
            minimum=by_period(grid, "dc_lines.minimum").min(axis=0),
            loss_rate=rates[0] * ~varies,
        )
        initial, floor = grid.storage.initial_energy, by_period(grid, "storage.energy_minimum")
        return LinkedGrid(
            grid=grid,
            template=replace(first, generators=generators, dc_lines=dc_lines),
            ramped_generators=np.flatnonzero(ramp_limited(grid, "generators")),
            ramped_dc_lines=np.flatnonzero(ramp_limited(grid, "dc_lines")),
            varying_losses=np.flatnonzero(varies & ~np.isin(dc_lines.to_bus, midpoints)),
            level_origin=np.where(np.isnan(initial), np.nan_to_num(floor[0], neginf=0), initial),
        )

    @property
    def initial_mw(self) -> Floats:
        """The MW before the first period for each `ramp` variable, or NaN if it is free."""
        outputs = self.grid.generators.initial_output[self.ramped_generators]
        return np.concatenate([outputs, self.grid.dc_lines.initial_flow[self.ramped_dc_lines]])


def add_linked_variables(model: Block, linked: LinkedGrid) -> list[real_time.Injection]:
    """Add variables that `period_figures` bounds and prices, and return how they enter buses."""
    storage = linked.grid.storage
    model.charge = free_variables(len(storage))
    model.discharge = free_variables(len(storage))
    model.spill = free_variables(len(storage))
    model.level = free_variables(len(storage))
    model.ramp = free_variables(len(linked.initial_mw))
    model.dc_loss = free_variables(len(linked.varying_losses))
    return [
        (storage.bus, -1.0, model.charge),
        (storage.bus, 1.0, model.discharge),
        (linked.grid.dc_lines.to_bus[linked.varying_losses], -1.0, model.dc_loss),
    ]


def period_figures(linked: LinkedGrid, template: Program, loss_charge: float) -> BlockData:
    """Return the template's bounds, costs and right-hand sides for each period."""
    grid, columns, hours = linked.grid, template.columns, periods_of(linked.grid).hours
    vectors = template.lower, template.upper, template.cost, template.curvature, template.row_lower
    lower, upper, cost, curvature, rhs = (np.tile(vector, (len(hours), 1)) for vector in vectors)

    def put(name: str, low: Floats | float, high: Floats, price: Floats | float = 0.0) -> None:
        place = columns[name]
        lower[:, place], upper[:, place], cost[:, place] = low, high, price

    def storage(*names: str) -> list[Floats]:
        return [by_period(grid, f"storage.{name}") for name in names]

    put("charge", *storage("charge_minimum", "charge_capacity"))
    put("discharge", *storage("discharge_minimum", "discharge_capacity", "cost"))
    inflow, spill_cost, holding_cost = storage("inflow", "spill_cost", "holding_cost")
    put("spill", 0.0, np.maximum(inflow, 0), spill_cost)
    put("level", *_level_limits(linked), holding_cost)
    put("ramp", *_ramp_limits(linked))
    curvature[:, columns["output"]] = 2 * by_period(grid, "generators.cost_quadratic")
    curvature[:, columns["discharge"]] = 2 * by_period(grid, "storage.cost_quadratic")

    # The template's builders take their figures from these same functions.
    for row in range(len(hours)):
        period, two_way = in_period(grid, row), linked.template.dc_lines.two_way
        dc_flows = real_time.dc_flows(period.dc_lines, two_way, loss_charge)
        ranges = real_time.output_range(period), *dc_flows
        for name, figures in zip(("output", "dc_flow", "dc_reverse"), ranges, strict=True):
            lower[row, columns[name]], upper[row, columns[name]], cost[row, columns[name]] = figures
        upper[row, columns["renewable"]] = period.scenarios.expected
        lower[row, columns["flow"]], upper[row, columns["flow"]] = period.lines.flow_limits()
        rhs[row, template.rows["balance"]] = real_time.nodal_demand(period)
        rhs[row, template.rows["voltage_law"]] = real_time.phase_shifts(period)

    fixed = by_period(grid, "generators.cost_constant") - linked.template.generators.cost_constant
    constant = template.constant + fixed.sum(axis=1) + holding_cost @ linked.level_origin
    return BlockData(
        lower=lower, upper=upper, cost=cost, curvature=curvature, rhs=rhs, constant=constant
    )


def _level_limits(linked: LinkedGrid) -> tuple[Floats, Floats]:
    """Return limits by period and store, in MWh from `level_origin`. See `_THROUGHPUT_FACTOR`."""
    grid, hours = linked.grid, periods_of(linked.grid).hours

    def series(name: str) -> Floats:
        return by_period(grid, f"storage.{name}")

    lower = series("energy_minimum") - linked.level_origin
    upper = series("energy_capacity") - linked.level_origin
    discharge = np.maximum(series("discharge_capacity"), -series("discharge_minimum"))
    power = series("charge_capacity") * series("charge_efficiency") + np.abs(series("inflow"))
    throughput = _THROUGHPUT_FACTOR * hours @ (power + discharge / series("discharge_efficiency"))
    # A cyclic level can be lowered as a whole until it meets its floor, unless its height matters.
    lossless, given = ~series("standing_loss").any(axis=0), ~np.isnan(grid.storage.initial_energy)
    movable = (lower == 0).all(axis=0) & (series("holding_cost") >= 0).all(axis=0)
    throughput[~(lossless & (given | movable))] = np.inf
    return np.maximum(lower, -throughput), np.minimum(upper, throughput)


def _ramp_limits(linked: LinkedGrid) -> tuple[Floats, Floats]:
    """Return the limits in MW on the rise into each period, and zero where there is no row."""
    grid, hours = linked.grid, periods_of(linked.grid).hours[:, np.newaxis]

    def limits(column: str) -> Floats:
        outputs = by_period(grid, f"generators.{column}")[:, linked.ramped_generators]
        flows = by_period(grid, f"dc_lines.{column}")[:, linked.ramped_dc_lines]
        return hours * np.hstack([outputs, flows])

    up, down = map(limits, RAMP_COLUMNS)
    free = np.isnan(linked.initial_mw)
    down[0, free] = up[0, free] = 0
    return -down, up
