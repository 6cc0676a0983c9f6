"""The physical stage: production, the DC power flow and their costs, for one scenario."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tieline_agents.data.costs import piecewise_steps
from tieline_agents.data.grid import BASE_MVA, DcLines, Grid
from tieline_agents.models.algebra import (
    Block,
    constraints,
    free_variables,
    grouped,
    pyo,
    variables,
    weighted_sum,
)
from tieline_protocol.arrays import Bools, Floats, Ints


class PricedRange(NamedTuple):
    """The bounds of some variables in MW, and their linear cost per MWh."""

    lower: Floats
    upper: Floats
    cost: Floats


def output_range(grid: Grid) -> PricedRange:
    return PricedRange(grid.generators.minimum, grid.generators.capacity, grid.generators.cost)


def add_generation(model: Block, grid: Grid) -> Any:
    """Add output within its limits (2.2e), and return the production cost."""
    units, output = grid.generators, output_range(grid)
    steps, at_minimum = piecewise_steps(grid)
    model.output = variables(output.lower, output.upper)
    model.step = variables(np.zeros(len(steps)), steps.width)
    model.steps_make_output = constraints(
        (model.output[g] - pyo.quicksum(model.step[k] for k in rows), units.minimum[g].item())
        for g, rows in enumerate(grouped(steps.generator, len(units)))
        if rows
    )
    return (
        float(units.cost_constant.sum() + at_minimum.sum())
        + weighted_sum(output.cost, model.output)
        + weighted_sum(steps.price, model.step)
        + pyo.quicksum(
            factor * model.output[g] ** 2
            for g, factor in enumerate(units.cost_quadratic.tolist())
            if factor
        )
    )


def add_renewables(model: Block, available: Floats) -> None:
    """Add renewable output, free of cost and free to curtail (2.2g)."""
    model.renewable = variables(np.zeros(len(available)), available)


def add_load_shedding(model: Block, grid: Grid, loads: Ints) -> Any:
    """Add shedding of the given loads (2.2h), and return the value of the lost load."""
    model.shed = variables(np.zeros(len(loads)), grid.loads.demand[loads])
    return weighted_sum(grid.loads.voll[loads], model.shed)


def add_lines(model: Block, grid: Grid, references: Ints) -> None:
    """Add flows within their limits (2.2i) that obey the voltage law (2.2d, 2.2j).

    `angle` is in radians times BASE_MVA. Multiplying by the reactance lets it be zero.
    """
    lines = grid.lines
    angle_limit = np.full(len(grid.buses), np.inf)
    angle_limit[references] = 0
    model.angle = variables(-angle_limit, angle_limit)
    model.flow = variables(*lines.flow_limits())
    angle, flow = model.angle, model.flow
    model.voltage_law = constraints(
        (angle[start] - angle[end] - reactance * flow[line], shift)
        for line, (start, end, reactance, shift) in enumerate(
            _rows(lines.from_bus, lines.to_bus, lines.reactance, phase_shifts(grid))
        )
    )


def phase_shifts(grid: Grid) -> Floats:
    """Return the right-hand side of each line's voltage law, in radians times BASE_MVA."""
    return BASE_MVA * grid.lines.shift


def add_dc_lines(model: Block, grid: Grid, loss_charge: float) -> Any:
    """Add controllable flows, and return their cost.

    The flow of a two-way line is `dc_flow` less `dc_reverse`, neither of them negative. Nothing
    here keeps both from running at once: see `circulating_flow`.
    """
    forward, reverse = dc_flows(grid.dc_lines, grid.dc_lines.two_way, loss_charge)
    model.dc_flow = variables(forward.lower, forward.upper)
    model.dc_reverse = variables(reverse.lower, reverse.upper)
    return weighted_sum(forward.cost, model.dc_flow) + weighted_sum(reverse.cost, model.dc_reverse)


def dc_flows(dc: DcLines, two_way: Bools, loss_charge: float) -> tuple[PricedRange, PricedRange]:
    """Return the range of every line's forward flow, and of the `two_way` lines' reverse flow."""
    floor, lines = np.where(two_way, 0.0, -np.inf), dc.take(two_way)
    forward = PricedRange(np.maximum(dc.minimum, floor), np.maximum(dc.capacity, floor), dc.cost)
    lower, upper = np.maximum(-lines.capacity, 0), np.maximum(-lines.minimum, 0)
    return forward, PricedRange(lower, upper, loss_charge * lines.loss_rate - lines.cost)


def add_tie_exports(model: Block, count: int) -> None:
    """Add the MW that leave the zone at the midpoint of each tie (3.23, 3.24)."""
    model.export = free_variables(count)


Injection = tuple[Ints, Floats | float, Any]
"""An injection is buses, a factor for each, and the variable whose rows enter those buses."""


def add_nodal_balance(
    model: Block, grid: Grid, sheddable: Ints, midpoints: Ints, others: Sequence[Injection] = ()
) -> None:
    """Balance each bus's injections against its demand (2.2b). The duals are the nodal prices."""
    dc = grid.dc_lines
    two_way = dc.take(dc.two_way)

    def arriving(loss_rate: Floats, bus: Ints) -> Floats:
        """A tie's losses fall on the zone that receives, so its midpoint has what was sent."""
        return 1 - loss_rate * ~np.isin(bus, midpoints)

    inflows: list[list[Any]] = [[] for _ in range(len(grid.buses))]
    injections: list[Injection] = [
        (grid.generators.bus, 1.0, model.output),
        (grid.renewables.bus, 1.0, model.renewable),
        (grid.loads.bus[sheddable], 1.0, model.shed),
        (grid.lines.to_bus, 1.0, model.flow),
        (grid.lines.from_bus, -1.0, model.flow),
        (dc.to_bus, arriving(dc.loss_rate, dc.to_bus), model.dc_flow),
        (dc.from_bus, -1.0, model.dc_flow),
        (two_way.from_bus, arriving(two_way.loss_rate, two_way.from_bus), model.dc_reverse),
        (two_way.to_bus, -1.0, model.dc_reverse),
        (midpoints, -1.0, model.export),
        *others,
    ]
    for buses, factor, variable in injections:
        for row, (bus, weight) in enumerate(_rows(buses, np.broadcast_to(factor, len(buses)))):
            inflows[bus].append(weight * variable[row])
    demand = nodal_demand(grid)
    model.balance = constraints(
        (pyo.quicksum(terms), mw) for terms, mw in zip(inflows, demand.tolist(), strict=True)
    )


def nodal_demand(grid: Grid) -> Floats:
    """Return the MW by bus of the loads and of the fixed losses of DC lines that end there."""
    loads, dc = grid.loads, grid.dc_lines
    return grid.at_buses(loads.bus, loads.demand) + grid.at_buses(dc.to_bus, dc.loss_fixed)


def add_ward_injections(model: Block, midpoints: Ints, susceptance: Floats) -> None:
    """Add the zone's injections as its Ward equivalent places them at the AC tie midpoints."""
    model.ward = free_variables(len(susceptance))
    angles = [model.angle[bus] for bus in midpoints[: len(susceptance)].tolist()]
    model.ward_definition = constraints(
        (model.export[tie] + weighted_sum(row, angles) - model.ward[tie], 0.0)
        for tie, row in enumerate(susceptance)
    )


def _rows(*columns: Any) -> Any:
    return zip(*(column.tolist() for column in columns), strict=True)
