"""The physical stage: production, the DC power flow and their costs, for one scenario."""

from typing import Any

import numpy as np

from tieline_agents.data.costs import piecewise_steps
from tieline_agents.data.grid import BASE_MVA, Grid
from tieline_agents.models.algebra import (
    Block,
    constraints,
    free_variables,
    grouped,
    pyo,
    variables,
)
from tieline_protocol.arrays import Floats, Ints


def add_generation(model: Block, grid: Grid) -> Any:
    """Output within its limits (2.2e). Returns the production cost."""
    units = grid.generators
    steps, at_minimum = piecewise_steps(grid)
    model.output = variables(units.minimum, units.capacity)
    model.step = variables(np.zeros(len(steps)), steps.width)
    model.steps_make_output = constraints(
        (model.output[g] - pyo.quicksum(model.step[k] for k in own), units.minimum[g].item())
        for g, own in enumerate(grouped(steps.generator, len(units)))
        if own
    )
    return (
        float(units.cost_constant.sum() + at_minimum.sum())
        + total(units.cost, model.output)
        + total(steps.price, model.step)
        + pyo.quicksum(
            factor * model.output[g] ** 2
            for g, factor in enumerate(units.cost_quadratic.tolist())
            if factor
        )
    )


def add_renewables(model: Block, available: Floats) -> None:
    """Renewable output, free of cost and free to curtail (2.2g)."""
    model.renewable = variables(np.zeros(len(available)), available)


def add_load_shedding(model: Block, grid: Grid, loads: Ints) -> Any:
    """Shedding of the given loads (2.2h). Returns the value of the lost load."""
    model.shed = variables(np.zeros(len(loads)), grid.loads.demand[loads])
    return total(grid.loads.voll[loads], model.shed)


def add_lines(model: Block, grid: Grid, references: Ints) -> None:
    """Flows within their limits (2.2i) that obey the voltage law (2.2d, 2.2j).

    `angle` is in radians times BASE_MVA. Multiplying by the reactance lets it be zero.
    """
    lines = grid.lines
    angle_limit = np.full(len(grid.buses), np.inf)
    angle_limit[references] = 0
    model.angle = variables(-angle_limit, angle_limit)
    model.flow = variables(*lines.flow_limits())
    angle, flow = model.angle, model.flow
    model.voltage_law = constraints(
        (angle[start] - angle[end] - reactance * flow[line], BASE_MVA * shift)
        for line, (start, end, reactance, shift) in enumerate(
            _rows(lines.from_bus, lines.to_bus, lines.reactance, lines.shift)
        )
    )


def add_dc_lines(model: Block, grid: Grid, loss_charge: float) -> Any:
    """Controllable flows. Returns their cost.

    The flow of a two-way line is `dc_flow` less `dc_reverse`, neither of them negative. Nothing
    here keeps both from running at once: see `burning`.
    """
    dc = grid.dc_lines
    floor, two_way = np.where(dc.two_way, 0.0, -np.inf), dc.take(dc.two_way)
    model.dc_flow = variables(np.maximum(dc.minimum, floor), np.maximum(dc.capacity, floor))
    model.dc_reverse = variables(np.maximum(-two_way.capacity, 0), -two_way.minimum)
    reverse_cost = loss_charge * two_way.loss_rate - two_way.cost
    return total(dc.cost, model.dc_flow) + total(reverse_cost, model.dc_reverse)


def add_tie_exports(model: Block, count: int) -> None:
    """What leaves the zone at the midpoint of each tie (3.23, 3.24)."""
    model.export = free_variables(count)


def add_nodal_balance(model: Block, grid: Grid, sheddable: Ints, midpoints: Ints) -> None:
    """What enters each bus meets its demand (2.2b). The duals are the nodal prices."""
    dc = grid.dc_lines
    two_way = dc.take(dc.two_way)

    def arriving(loss_rate: Floats, bus: Ints) -> Floats:
        """A tie's losses fall on the zone that receives, so its midpoint has what was sent."""
        return 1 - loss_rate * ~np.isin(bus, midpoints)

    inflows: list[list[Any]] = [[] for _ in range(len(grid.buses))]
    for buses, factor, variable in (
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
    ):
        for row, (bus, weight) in enumerate(_rows(buses, np.broadcast_to(factor, len(buses)))):
            inflows[bus].append(weight * variable[row])
    demand = grid.at_buses(grid.loads.bus, grid.loads.demand)
    demand += grid.at_buses(dc.to_bus, dc.loss_fixed)
    model.balance = constraints(
        (pyo.quicksum(terms), mw) for terms, mw in zip(inflows, demand.tolist(), strict=True)
    )


def add_ward_injections(model: Block, midpoints: Ints, susceptance: Floats) -> None:
    """The zone's injections as its Ward equivalent places them at the AC tie midpoints."""
    model.ward = free_variables(len(susceptance))
    angles = [model.angle[bus] for bus in midpoints[: len(susceptance)].tolist()]
    model.ward_definition = constraints(
        (model.export[tie] + total(row, angles) - model.ward[tie], 0.0)
        for tie, row in enumerate(susceptance)
    )


def total(weights: Floats, terms: Any) -> Any:
    return pyo.quicksum(w * terms[row] for row, w in enumerate(weights.tolist()) if w)


def _rows(*columns: Any) -> Any:
    return zip(*(column.tolist() for column in columns), strict=True)
