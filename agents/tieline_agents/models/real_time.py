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
        + weighted_sum(units.cost, model.output)
        + weighted_sum(steps.price, model.step)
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
    return weighted_sum(grid.loads.voll[loads], model.shed)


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
    forward, reverse = dc_flows(grid.dc_lines, grid.dc_lines.two_way, loss_charge)
    model.dc_flow = variables(forward.lower, forward.upper)
    model.dc_reverse = variables(reverse.lower, reverse.upper)
    return weighted_sum(forward.cost, model.dc_flow) + weighted_sum(reverse.cost, model.dc_reverse)


class PricedRange(NamedTuple):
    lower: Floats
    upper: Floats
    cost: Floats


def dc_flows(dc: DcLines, two_way: Bools, loss_charge: float) -> tuple[PricedRange, PricedRange]:
    """Every line's forward flow, and the reverse flow of those marked."""
    floor, own = np.where(two_way, 0.0, -np.inf), dc.take(two_way)
    forward = PricedRange(np.maximum(dc.minimum, floor), np.maximum(dc.capacity, floor), dc.cost)
    least, most = np.maximum(-own.capacity, 0), np.maximum(-own.minimum, 0)
    return forward, PricedRange(least, most, loss_charge * own.loss_rate - own.cost)


def add_tie_exports(model: Block, count: int) -> None:
    """What leaves the zone at the midpoint of each tie (3.23, 3.24)."""
    model.export = free_variables(count)


Injection = tuple[Ints, Floats | float, Any]
"""Buses, and the factor with which each row of a variable enters its bus."""


def add_nodal_balance(
    model: Block, grid: Grid, sheddable: Ints, midpoints: Ints, others: Sequence[Injection] = ()
) -> None:
    """What enters each bus meets its demand (2.2b). The duals are the nodal prices."""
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
    """MW by bus: the loads, and the fixed losses of the DC lines that end there."""
    loads, dc = grid.loads, grid.dc_lines
    return grid.at_buses(loads.bus, loads.demand) + grid.at_buses(dc.to_bus, dc.loss_fixed)


def add_ward_injections(model: Block, midpoints: Ints, susceptance: Floats) -> None:
    """The zone's injections as its Ward equivalent places them at the AC tie midpoints."""
    model.ward = free_variables(len(susceptance))
    angles = [model.angle[bus] for bus in midpoints[: len(susceptance)].tolist()]
    model.ward_definition = constraints(
        (model.export[tie] + weighted_sum(row, angles) - model.ward[tie], 0.0)
        for tie, row in enumerate(susceptance)
    )


def _rows(*columns: Any) -> Any:
    return zip(*(column.tolist() for column in columns), strict=True)
