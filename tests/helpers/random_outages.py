"""Seeded odd grids, and their outages worked out plainly: with a copy of the grid for each."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from helpers.random_grids import names, random_case
from tieline.inputs import Case
from tieline_agents.data.grid import BASE_MVA, Buses, DcLines, Lines


def odd_case(seed, headroom=1.3, set_points=False):
    """Return a case with a coupler, a capacitor, shifts, a double circuit, a spur and a DC line.

    The spur ends in another zone, which is then in two pieces. Costs are linear.
    """
    grid, rng = random_case(seed, size=4, quadratic=False).grid, np.random.default_rng(seed)
    lines, count = grid.lines, len(grid.buses)
    spur, twin = count, int(rng.integers(len(lines)))
    more = Lines(
        ids=np.array(["twin", "spur", "chord"]),
        from_bus=np.array([lines.to_bus[twin], 0, 1]),
        to_bus=np.array([lines.from_bus[twin], spur, count - 2]),
        reactance=np.array([lines.reactance[twin], 0.1, 0.4]),
        capacity=np.array([lines.capacity[twin], 50, np.inf]),
        shift=np.zeros(3),
    )
    lines = lines.join(more)
    odd = rng.choice(np.delete(np.arange(len(lines) - 3), twin), 4, replace=False)
    lines.reactance[odd[:2]], lines.shift[odd[2:]] = (0, -0.01), (0.02, -0.01)
    capacity = lines.capacity + 60
    emergency = capacity * headroom * rng.uniform(0.6, 1.2, len(lines))
    emergency[rng.random(len(lines)) < 0.2] = np.nan
    units, ones = grid.generators, np.ones(1)
    own_premiums = rng.random(len(units)) < 0.5
    grid = replace(
        grid,
        buses=grid.buses.join(Buses(names("end", 1), grid.buses.zone[-1:])),
        lines=replace(lines, capacity=capacity, emergency_capacity=emergency),
        generators=replace(
            units,
            premium_up=units.premium_up * own_premiums,
            premium_down=units.premium_down * own_premiums,
            output=units.capacity * rng.uniform(0.2, 1.1, len(units)) if set_points else None,
        ),
        dc_lines=DcLines(
            ids=names("cable", 1),
            from_bus=np.array([2]),
            to_bus=np.array([count - 1]),
            minimum=-15 * ones,
            capacity=15 * ones,
            loss_fixed=0 * ones,
            loss_rate=0 * ones,
            cost=0 * ones,
        ),
    )
    return Case(f"odd{seed}", grid)


def survivable(grid):
    """The lines whose loss leaves the grid in one piece."""
    incidence = grid.incidence().toarray()
    rank = np.linalg.matrix_rank(incidence)
    losses = (np.delete(incidence, line, axis=0) for line in range(len(incidence)))
    return [line for line, rest in enumerate(losses) if np.linalg.matrix_rank(rest) == rank]


def flows_without(grid, injections, lost):
    """A power flow in angles and flows, on the grid without that line."""
    kept = np.delete(np.arange(len(grid.lines)), lost)
    incidence, lines = grid.incidence().toarray()[kept], grid.lines.take(kept)
    zeros = np.zeros((len(grid.buses),) * 2)
    system = np.block([[-np.diag(lines.reactance), incidence], [incidence.T, zeros]])
    flows = np.zeros(len(grid.lines))
    flows[kept] = np.linalg.lstsq(system, np.r_[BASE_MVA * lines.shift, injections])[0][: len(kept)]
    return flows


def overloads_of(grid, result, outages=None):
    """MW beyond the emergency capacity, by outage and line, from the result's generation alone."""
    dc_flow = result.flows.mw[grid.dc_lines.ids].to_numpy()
    injections = grid.at_buses(grid.generators.bus, result.generation.mw.to_numpy())
    injections -= grid.at_buses(grid.loads.bus, grid.loads.demand)
    injections += grid.at_buses(grid.dc_lines.to_bus, dc_flow)
    injections -= grid.at_buses(grid.dc_lines.from_bus, dc_flow)
    lines = grid.lines
    limits = np.where(np.isnan(lines.emergency_capacity), lines.capacity, lines.emergency_capacity)
    return {
        (str(lines.ids[lost]), str(name)): excess
        for lost in (survivable(grid) if outages is None else outages)
        for name, excess in zip(
            lines.ids, np.abs(flows_without(grid, injections, lost)) - limits, strict=True
        )
    }


def secure_optimum(grid, price=None, outages=None, premium=None):
    """One LP with the angles and flows of every outage. With `premium`, it is a redispatch.

    None if it is infeasible.
    """
    lines, units, dc = grid.lines, grid.generators, grid.dc_lines
    states = [None, *(survivable(grid) if outages is None else outages)]
    count, buses, eye = len(lines), len(grid.buses), sparse.eye_array
    at_bus = eye(buses, format="csc")
    feed = sparse.hstack([at_bus[:, units.bus], at_bus[:, dc.to_bus] - at_bus[:, dc.from_bus]])
    limits = np.where(np.isnan(lines.emergency_capacity), lines.capacity, lines.emergency_capacity)
    # The columns: outputs and DC flows, moves up, moves down, overloads, and each state's own.
    cost = [*units.cost, *dc.cost]
    bounds = [*zip(units.minimum, units.capacity, strict=True)]
    bounds += zip(dc.minimum, dc.capacity, strict=True)
    has_own = units.premium_up + units.premium_down > 0
    for premiums in (units.premium_up, units.premium_down):
        cost += list(np.where(has_own, premiums, premium) if premium is not None else 0 * premiums)
    bounds += [(0, None)] * (2 * len(units)) + [(0, None if price else 0)] * count
    cost += [price or 0] * count
    width = len(cost) + len(states) * (count + buses)

    def placed(*parts):
        rows = sparse.lil_array((parts[0][1].shape[0], width))
        for start, block in parts:
            rows[:, start : start + block.shape[1]] = block.toarray()
        return rows

    overload, equal, at_most = len(cost) - count, [], []
    if premium is not None:
        up, unit = feed.shape[1], eye(len(units))
        equal.append((placed((0, unit), (up, -unit), (up + len(units), unit)), units.output))
    for lost in states:
        flow, kept = len(cost), np.arange(count) != lost
        most = lines.capacity if lost is None else np.where(kept, np.inf, 0)
        bounds += [*zip(-most, most, strict=True), *[(None, None)] * buses]
        cost += [0] * (count + buses)
        law = placed((flow, -sparse.diags_array(lines.reactance)), (flow + count, grid.incidence()))
        equal.append((law.tocsr()[kept], BASE_MVA * lines.shift[kept]))
        demand = grid.at_buses(grid.loads.bus, grid.loads.demand)
        equal.append((placed((0, feed), (flow, -grid.incidence().T)), demand))
        if lost is None:
            continue
        for side in (1, -1):
            rows = placed((flow, side * eye(count)), (overload, -eye(count))).tocsr()
            at_most.append((rows[np.isfinite(limits)], limits[np.isfinite(limits)]))

    def stacked(rows):
        if not rows:
            return None, None
        return sparse.vstack([lhs for lhs, _ in rows]), np.concatenate([rhs for _, rhs in rows])

    return linprog(cost, *stacked(at_most), *stacked(equal), bounds).fun
