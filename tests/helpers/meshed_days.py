"""Seeded days on meshed grids, with the degenerate data that strains an interior-point method."""

import numpy as np

from helpers.random_days import Day


def meshed_day(seed, linked=True):
    """Return a day that may be infeasible. MW, prices and reactances each have a random scale."""
    rng = np.random.default_rng(seed)
    periods = int(rng.choice([1, 2, 2, 3, 4, 6, 8, 12]))
    mw, price = 10.0 ** rng.choice([-3, -1, 0, 0, 2, 3]), 10.0 ** rng.choice([-2, 0, 0, 3])
    reactance, decades = 10.0 ** rng.choice([-2, -1, 0, 0, 1]), rng.choice([1, 1, 2, 3])
    backstop = rng.choice([200, 200, 3000, 20_000])
    round_numbers = rng.random() < 0.5  # They cause ties, and so degenerate optima.

    def chance(probability):
        return rng.random() < probability

    def draw(low, high, unit=mw, varies=0.0, outage=0.0):
        """`varies` is the chance of a series, and `outage` that of each value being zero."""
        size = periods if chance(varies) else None
        values = rng.uniform(low, high, size)
        if round_numbers:
            values = 10 * np.ceil(values / 10)
        return unit * values * (rng.random(size) >= outage)

    zones = {
        f"{zone}{number + 1}": zone
        for zone in "ABCDE"[: rng.integers(2, 6)]
        for number in range(rng.integers(1, 5))
    }
    buses = list(rng.permutation(list(zones)) if chance(0.5) else zones)
    lines, dc_lines, generators, loads, storage = {}, {}, {}, {}, {}

    def add_line(start, end, dc):
        row = {"from_bus": start, "to_bus": end, "capacity": draw(20, 150, varies=0.2)}
        if dc:
            lossy = {"minimum": 0.0, "loss_rate": 0.03} if chance(0.3) else {}
            dc_lines[f"dc{len(dc_lines)}"] = row | lossy
            return
        if chance(0.1):
            row["capacity"] = np.inf
        row["reactance"] = reactance * 0.5 * 10 ** rng.uniform(-decades, 0)
        lines[f"ac{len(lines)}"] = row

    for number, bus in enumerate(buses[1:], 1):
        if number == 1 or chance(0.93):  # Otherwise an island begins.
            add_line(buses[rng.integers(number)], bus, dc=number > 1 and chance(0.15))
    for _ in range(rng.choice([0, 2, len(buses), 2 * len(buses)])):
        add_line(*rng.choice(buses, 2, replace=False), dc=chance(0.1))

    connected = {row[end] for row in (lines | dc_lines).values() for end in ("from_bus", "to_bus")}
    for bus in buses:
        if chance(0.6) or bus == buses[0]:
            loads[f"load{bus}"] = {"bus": bus, "demand": draw(10, 100, varies=0.8)}
        if chance(0.9 if f"load{bus}" in loads else 0.2) or bus not in connected:
            capacity = np.inf if chance(0.2) else 200 * mw
            cost = draw(backstop / 2, backstop, price)
            generators[f"peak{bus}"] = {"bus": bus, "capacity": capacity, "cost": cost}
        if chance(0.2):
            sink = {"minimum": -100 * mw, "capacity": 0.0, "cost": draw(-50, -20, price)}
            generators[f"sink{bus}"] = {"bus": bus, **sink}
        for number in range(rng.integers(bus == buses[0], 3)):
            unit = {
                "bus": bus,
                "capacity": draw(30, 150, varies=0.3, outage=0.05),
                "cost": draw(-10, 80, price, varies=0.3),
            }
            if chance(0.05):
                unit["minimum"] = unit["capacity"] = draw(1, 10, varies=0.5)
            elif chance(0.5):
                for key in ("ramp_up", "ramp_down"):
                    if chance(0.8):
                        unit[key] = draw(3, 40, varies=0.2, outage=0.15)
                if chance(0.2):
                    unit["initial_output"] = draw(0, 10, outage=0.5)
            generators[f"unit{bus}_{number}"] = unit
        for number in range(rng.choice([0, 0, 1, 1, 2])):
            store = {
                "bus": bus,
                "charge_capacity": draw(5, 50, varies=0.2, outage=0.15),
                "discharge_capacity": draw(5, 50, varies=0.2, outage=0.15),
                "energy_capacity": draw(10, 150, varies=0.1, outage=0.08) * rng.choice([1, 1, 1e3]),
            }
            if chance(0.3):
                store["initial_energy"] = rng.choice([0, 0.5, 1]) * np.min(store["energy_capacity"])
            if chance(0.5):
                store["charge_efficiency"], store["discharge_efficiency"] = rng.uniform(0.7, 1, 2)
            if chance(0.2):
                store["standing_loss"] = rng.choice([1e-5, 1e-3, 0.05])
            if chance(0.2):
                store["inflow"] = draw(0, 30, varies=0.7, outage=0.2)
            if chance(0.2):
                store["cost"] = draw(0, 5, price)
            storage[f"store{bus}_{number}"] = store

    if not linked:
        storage = {}
        for unit in generators.values():
            for key in ("ramp_up", "ramp_down", "initial_output"):
                unit.pop(key, None)
    hours = rng.choice([0.25, 1.0, 3.0], periods) if chance(0.3) else np.ones(periods)
    tables = {"lines": lines, "dc_lines": dc_lines, "generators": generators, "loads": loads}
    return Day(hours, zones, tables | {"storage": storage})
