"""Awkward meshed grids with set points, and their domains by dense PTDFs of each outaged grid."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from helpers.random_grids import names, random_case
from tieline.inputs import Case
from tieline_agents.data.grid import Buses, DcLines, Lines


def awkward_case(seed, scale=1.0):
    """Return an unbalanced case with shifts, couplers, capacitors, split zones and DC lines."""
    rng, grid = np.random.default_rng([seed, 1]), random_case(seed).grid
    lines, units, count = grid.lines, grid.generators, len(grid.lines)
    zone, buses = grid.buses.zone.copy(), len(grid.buses)
    zone[rng.choice(np.arange(1, buses), 2, replace=False)] = rng.choice(grid.zones, 2)
    reactance = lines.reactance.copy()
    coupler, capacitor = rng.choice(count, 2, replace=False)
    reactance[coupler], reactance[capacitor] = 0.0, -0.005
    capacity = scale * np.where(rng.random(count) < 0.15, np.inf, lines.capacity)
    emergency = scale * lines.capacity * rng.choice([np.nan, np.nan, 1.3, 0.8], count)
    ends = np.array([rng.choice(buses, 2, replace=False) for _ in range(2)])
    grid = replace(
        grid,
        buses=Buses(grid.buses.ids, zone),
        lines=replace(
            lines,
            reactance=reactance / scale,
            capacity=capacity,
            emergency_capacity=emergency,
            shift=rng.normal(0, 0.03, count) * (rng.random(count) < 0.3),
        ),
        generators=replace(
            units,
            minimum=scale * units.capacity * rng.choice([0, 0.2, -0.1], len(units)),
            capacity=scale * units.capacity,
            output=scale * units.capacity * rng.uniform(-0.1, 1, len(units)),
        ),
        loads=replace(grid.loads, demand=scale * grid.loads.demand),
        dc_lines=DcLines(
            ids=names("dc", 2),
            from_bus=ends[:, 0],
            to_bus=ends[:, 1],
            minimum=np.full(2, -50 * scale),
            capacity=np.full(2, 50 * scale),
            loss_fixed=np.zeros(2),
            loss_rate=np.array([0, 0.03]),
            cost=np.zeros(2),
            flow=scale * rng.uniform(-40, 40, 2),
        ),
    )
    return Case(f"awkward{seed}", grid)


def radial_case(seed):
    """Return 4 to 12 zones joined as a tree or nearly so, and the scale of its MW.

    Such grids have many equal and dependent rows. Some have round figures, so that many rows meet
    in a vertex, some have ties without a limit, and some have ties of very different sizes.
    """
    rng = np.random.default_rng([seed, 2])
    zones, size = int(rng.integers(4, 13)), int(rng.integers(1, 4))
    grid = random_case(seed, zones, 3).grid

    def bus_in(zone):
        return zone * size + int(rng.integers(size))

    ties = [(bus_in(zone), bus_in(int(rng.integers(zone)))) for zone in range(1, zones)]
    ties += [ties[k][::-1] for k in rng.choice(len(ties), rng.integers(3))]
    ties += [tuple(map(bus_in, rng.choice(zones, 2, replace=False))) for _ in range(seed % 3)]
    inner = [(0, 1), (1, 2), (2, 0)][: size - 1 + (size == 3 and seed % 2)]
    pairs = ties + [(z * size + a, z * size + b) for z in range(zones) for a, b in inner]
    count, scale = len(pairs), 10.0 ** rng.choice([-3, -1.5, 0, 0, 3.3])
    reactance, capacity = rng.uniform(0.02, 0.3, count), rng.uniform(50, 500, count)
    match rng.integers(5):
        case 0 | 1:
            reactance, capacity = np.full(count, 0.1), 100.0 * rng.integers(1, 4, count)
        case 2:
            capacity[rng.random(count) < 0.25] = np.inf
        case 3:
            capacity *= 10 ** rng.uniform(-2, 2, count)
    start, end = np.array(pairs).T
    units, loads = grid.generators, grid.loads
    grid = replace(
        grid,
        buses=Buses(names("n", zones * size), np.repeat(names("z", zones), size)),
        lines=Lines(
            ids=names("l", count),
            from_bus=start,
            to_bus=end,
            reactance=reactance,
            capacity=scale * capacity,
            emergency_capacity=scale * capacity * rng.choice([np.nan, np.nan, 1.3, 0.8], count),
            shift=np.zeros(count),
        ),
        generators=replace(
            units,
            bus=units.bus // 3 * size + units.bus % size,
            capacity=scale * units.capacity,
            output=scale * units.capacity * rng.uniform(0, 1, len(units)),
        ),
        loads=replace(
            loads, bus=loads.bus // 3 * size + loads.bus % size, demand=scale * loads.demand
        ),
    )
    return Case(f"radial{seed}", grid), scale


def oracle_rows(grid, weights=None, threshold=0.05, margin=0.1, min_ram=0.2):
    """Every element's PTDFs and margin by name, in a connected grid. `weights` are by generator."""
    lines, units, dc = grid.lines, grid.generators, grid.dc_lines
    members = np.array(grid.zones)[:, None] == grid.buses.zone
    weights = units.capacity - units.minimum if weights is None else weights
    keys = members * grid.at_buses(units.bus, weights)
    keys = np.where(keys.any(axis=1, keepdims=True), keys, members)
    keys /= keys.sum(axis=1, keepdims=True)
    base = grid.at_buses(units.bus, units.output) - grid.at_buses(grid.loads.bus, grid.loads.demand)
    base += grid.at_buses(dc.to_bus, dc.flow * (1 - dc.loss_rate))
    base -= grid.at_buses(dc.from_bus, dc.flow)
    base -= (members @ base) @ keys
    is_tie = grid.buses.zone[lines.from_bus] != grid.buses.zone[lines.to_bus]
    unit = np.abs(lines.reactance).max()

    rows = {}
    for lost in (None, *range(len(lines))):
        kept = np.flatnonzero(np.arange(len(lines)) != lost)
        ends = grid.incidence().toarray()[kept, 1:]
        if np.linalg.matrix_rank(ends) < ends.shape[1]:
            continue
        zeros = np.zeros((ends.shape[1],) * 2)
        laws = np.block([[np.diag(lines.reactance[kept] / unit), -ends], [ends.T, zeros]])
        by_voltage, nodal = np.hsplit(np.linalg.inv(laws)[: len(kept)], [len(kept)])
        flows = nodal @ base[1:] - by_voltage @ (100 * lines.shift[kept] / unit)
        limits = lines.capacity if lost is None else lines.emergency_limits()
        after = "" if lost is None else f" after {lines.ids[lost]}"
        for line, ptdf, flow in zip(kept, nodal @ keys[:, 1:].T, flows, strict=True):
            if np.isfinite(limit := limits[line]) and (is_tie[line] or np.ptp(ptdf) >= threshold):
                for sign, way in ((1, "forward"), (-1, "backward")):
                    ram = max(limit * (1 - margin) - sign * flow, min_ram * limit)
                    centred = (sign * (ptdf - ptdf.mean())).round(12)
                    rows[f"{lines.ids[line]} {way}{after}"] = centred, ram
    return rows


def furthest(ptdf, ram, direction):
    """The most of `direction` @ net positions."""
    size, ones = ram.max(initial=0) or 1.0, np.ones((1, len(direction)))
    solved = linprog(
        -direction, ptdf, ram / size, ones, [0], (None, None), options={"presolve": False}
    )
    return -size * solved.fun if solved.status == 0 else np.inf
