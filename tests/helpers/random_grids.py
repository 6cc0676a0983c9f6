"""Seeded random meshed grids, feasible by construction and usually congested."""

from dataclasses import replace

import numpy as np

from tieline.inputs import Case
from tieline_agents.data.grid import Buses, Generators, Grid, Lines, Loads, Renewables, Scenarios


def names(prefix, count):
    return np.array([f"{prefix}{k + 1}" for k in range(count)])


def random_case(seed, zones=None, size=None, scenarios=0, quadratic=True):
    """Return a case. `scenarios` adds wind, reserves, sheddable load and tied offers."""
    rng = np.random.default_rng(seed)
    zones = zones or int(rng.integers(2, 5))
    size = size or int(rng.integers(3, 7))
    count = zones * size
    pairs = [(z * size + k, z * size + (k + 1) % size) for z in range(zones) for k in range(size)]
    for z in range(zones):
        for other in {(z + 1) % zones, int(rng.integers(zones))}:
            ends = z * size + rng.integers(size), other * size + rng.integers(size)
            if ends[0] != ends[1]:
                pairs.append(ends)
    start, end = np.array(pairs).T
    reactance = rng.uniform(0.02, 0.3, len(pairs))

    units = 3 * zones
    unit_bus = np.repeat(np.arange(zones) * size, 3) + rng.integers(size, size=units)
    demand = rng.uniform(10, 100, count).round()
    capacity = rng.uniform(0.5, 1.5, units)
    capacity = (capacity * 1.6 * demand.sum() / capacity.sum()).round()
    curved = rng.random(units) < (0.5 if quadratic and not scenarios else 0.0)
    generators = Generators(
        ids=names("g", units),
        bus=unit_bus,
        minimum=np.zeros(units),
        capacity=capacity,
        cost=5.0 * rng.integers(2, 9, units) if scenarios else rng.uniform(5, 50, units).round(2),
        cost_quadratic=curved * rng.uniform(0.001, 0.05, units),
        cost_constant=np.zeros(units),
        reserve_up=(capacity * rng.uniform(0.2, 0.8, units)).round(),
        reserve_down=(capacity * rng.uniform(0.4, 1.0, units)).round(),
        premium_up=rng.integers(1, 8, units).astype(float),
        premium_down=rng.integers(1, 8, units).astype(float),
    )
    grid = Grid(
        buses=Buses(names("n", count), np.repeat(names("z", zones), size)),
        lines=Lines(
            ids=names("l", len(pairs)),
            from_bus=start,
            to_bus=end,
            reactance=reactance,
            capacity=reactance * 0,
            shift=reactance * 0,
        ),
        generators=generators,
        loads=Loads(
            ids=names("d", count), bus=np.arange(count), demand=demand, voll=np.full(count, 1000.0)
        ),
    )

    # Limits that a pro-rata dispatch just meets, so that the cheapest one often does not.
    injection = grid.at_buses(unit_bus, capacity * demand.sum() / capacity.sum()) - demand
    incidence = grid.incidence().toarray()
    weighted = incidence / reactance[:, None]
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted) @ injection
    limits = (np.abs(flows) * rng.uniform(1.1, 2, len(pairs)) + 20).round()
    grid = replace(grid, lines=replace(grid.lines, capacity=limits))
    if scenarios:
        farms = rng.uniform(20, 80, zones).round()
        weights = rng.uniform(1, 3, scenarios)
        grid = replace(
            grid,
            renewables=Renewables(names("w", zones), np.arange(zones) * size, farms),
            scenarios=Scenarios(
                names("s", scenarios),
                weights / weights.sum(),
                (farms * rng.random((scenarios, zones))).round(),
            ),
        )
    return Case(f"random{seed}", grid)
