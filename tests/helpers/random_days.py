"""Seeded days with storage, ramps and series, and their linear program, written without Tieline."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

_ID = {"lines": "line", "dc_lines": "line", "generators": "generator", "loads": "load"}
_MW = {"capacity", "minimum", "demand", "ramp_up", "ramp_down", "initial_output", "inflow"}
_MW |= {"charge_capacity", "discharge_capacity", "energy_capacity", "initial_energy"}
_MW |= {"energy_minimum", "initial_flow"}


@dataclass
class Day:
    hours: np.ndarray
    zones: dict
    """The zone of each bus."""
    tables: dict
    """Rows by id. A value that is an array has a series, and one that is missing is blank."""

    @property
    def names(self):
        return [f"t{period}" for period in range(len(self.hours))]

    def rows(self, table, period):
        for name, row in self.tables[table].items():
            yield name, {key: cell[period] if np.ndim(cell) else cell for key, cell in row.items()}

    def rescaled(self, mw, price):
        """Return the same day in other units."""
        factors = dict.fromkeys(_MW, mw) | {"cost": price}
        tables = {
            table: {
                name: {k: v * factors[k] if k in factors else v for k, v in row.items()}
                for name, row in rows.items()
            }
            for table, rows in self.tables.items()
        }
        return Day(self.hours, self.zones, tables)

    def write(self, folder, period=None):
        """Write the day, or just `period` as a case without a periods table."""
        folder.mkdir()
        files = {"buses": pd.Series(self.zones, name="zone").rename_axis("bus").to_frame()}
        times = pd.Index(self.names, name="period")
        if period is None:
            files["periods"] = pd.DataFrame({"hours": self.hours}, times)
        for table, rows in self.tables.items():
            static = dict(self.rows(table, period or 0))
            for name, row in rows.items():
                for key, values in row.items():
                    if np.ndim(values) and period is None:
                        files.setdefault(f"{table}-{key}", pd.DataFrame(index=times))[name] = values
                        static[name][key] *= 1.37  # So that using it shows.
            if rows:
                frame = pd.DataFrame.from_dict(static, orient="index")
                files[table] = frame.rename_axis(_ID.get(table, table))
        for name, frame in files.items():
            frame.to_csv(folder / f"{name}.csv")
        return folder


def random_day(seed, *, periods=None, zones=None, linked=True, mw=1.0, price=1.0):
    """Each zone has a dear unit and a dear sink, so any start leaves the rest of the day feasible.

    With three zones, the last has no storage, ramps or series.
    """
    rng = np.random.default_rng(seed)
    periods, zones = periods or int(rng.integers(3, 7)), zones or int(rng.integers(2, 4))
    draw = rng.uniform

    def series(low, high, varies=True):
        return draw(low, high, periods) if varies else draw(low, high)

    def perhaps(**values):
        return {key: value for key, value in values.items() if rng.random() < 0.6}

    def line(start, end, capacity):
        return {
            "from_bus": start,
            "to_bus": end,
            "reactance": draw(0.05, 0.3),
            "capacity": capacity,
        }

    tables = {name: {} for name in (*_ID, "storage")}
    lines, units, letters = tables["lines"], tables["generators"], "ABC"[:zones]
    for zone in letters:
        plain, first, second = zone == "C", f"{zone}1", f"{zone}2"
        lines[f"in{zone}"] = line(first, second, series(60, 140, not plain))
        tables["loads"][f"town{zone}"] = {"bus": second, "demand": series(20, 150, not plain)}
        cheap = {"capacity": series(90, 200, not plain), "cost": series(5, 40, not plain)}
        units[f"base{zone}"] = {"bus": first, **cheap}
        units[f"peak{zone}"] = {"bus": second, "capacity": 400.0, "cost": draw(60, 120)}
        units[f"sink{zone}"] = {"bus": first, "minimum": -300.0, "capacity": 0.0, "cost": -25.0}
        if plain or not linked:
            continue
        units[f"base{zone}"]["capacity"] = draw(90, 200)
        units[f"base{zone}"] |= perhaps(
            ramp_up=draw(5, 30), ramp_down=draw(5, 30), initial_output=draw(0, 80)
        )
        for number in range(rng.integers(zone == "A", 3)):
            tables["storage"][f"store{zone}{number}"] = {
                "bus": (first, second)[rng.integers(2)],
                "charge_capacity": draw(15, 40),
                "discharge_capacity": draw(10, 40),
                "energy_capacity": draw(40, 120),
            } | perhaps(
                initial_energy=draw(0, 40),
                charge_efficiency=draw(0.7, 1),
                discharge_efficiency=draw(0.7, 1),
                standing_loss=draw(0, 0.05),
                inflow=series(0, 45),
                cost=draw(0, 4),
            )
    for here, there in pairwise(letters):
        lines[f"tie{here}{there}"] = line(f"{here}2", f"{there}1", series(15, 70, there != "C"))
    if zones > 1:
        lines["loop"] = line(f"{letters[-1]}2", "A1", draw(20, 70))
        cable = {"from_bus": "A1", "to_bus": "B2", "capacity": series(5, 25)}
        tables["dc_lines"]["cable"] = cable | (
            {"minimum": 0.0, "loss_rate": 0.03} if seed % 2 else {}
        )
    buses = {f"{zone}{number}": zone for zone in letters for number in (1, 2)}
    day = Day(rng.choice([0.25, 0.5, 1.0, 2.0, 3.0], periods), buses, tables)
    return day.rescaled(mw, price)


def odd_day(seed):
    """A random day with storage that is hard to schedule, ramps on DC lines, and empty buses."""
    day, rng = random_day(seed), np.random.default_rng([seed, 1])
    periods, draw = len(day.hours), rng.uniform
    for name, store in day.tables["storage"].items():
        kind = rng.integers(6)
        if kind in (0, 1):  # It is lossless and cyclic, so its level is free.
            for key in ("initial_energy", "standing_loss", "charge_efficiency", "cost"):
                store.pop(key, None)
        if kind in (1, 2):  # It has a flood, and then nothing.
            store["inflow"] = draw(60, 200) * (np.arange(periods) < rng.integers(1, periods))
            store["charge_capacity"] = 0.0
        if kind == 3:  # It cannot charge or discharge in some periods.
            for key in ("charge_capacity", "discharge_capacity"):
                store[key] = store[key] * rng.integers(0, 2, periods)
        if kind == 4:  # It must hold more in the first period than it has room for in the last.
            day.tables["storage"][name] = {
                "bus": store["bus"],
                "charge_capacity": 100.0,
                "discharge_capacity": 100.0,
                "energy_minimum": draw(8, 15) * (np.arange(periods) < rng.integers(1, periods)),
                "energy_capacity": np.r_[draw(30, 90, periods - 1), draw(0, 5)],
            }
    if rng.random() < 0.7:
        ramps = {"ramp_up": draw(1, 10, periods), "ramp_down": draw(1, 10)}
        day.tables["dc_lines"]["cable"] |= ramps | {"capacity": 25.0}
        if rng.random() < 0.5:
            day.tables["dc_lines"]["cable"]["initial_flow"] = draw(0, 25)
    if rng.random() < 0.4:
        inner = {"from_bus": "B1", "to_bus": "B2", "capacity": 30.0, "ramp_up": draw(1, 10)}
        day.tables["dc_lines"]["inner"] = inner
    for bus in rng.choice(["A3", "B3", "E1"], rng.integers(3), replace=False).tolist():
        day.zones[bus] = bus[0]
    return day


class Oracle:
    """A variable is (what, id, period), and a row is its coefficients by variable."""

    def __init__(self, day, outages=(), overload_cost=None):
        """Each of the `outages` adds a copy of the grid without that line, in every period."""
        self.day, self.cost, self.bounds = day, defaultdict(float), {}
        self.equal, self.at_most = [], []
        self.balance, self.demand = defaultdict(dict), defaultdict(float)
        for period in range(len(day.hours)):
            self._network(period)
            self._generators(period)
            self._storage(period)
            for line in outages:
                self._outage(period, line, overload_cost)

    def optimum(self):
        return self._solve(self.cost, self.bounds, balanced=True).fun

    def bound_at(self, prices):
        """The Lagrangian bound at prices per MWh, by (period's name, bus). Right ones attain it."""
        cost, paid = self.cost.copy(), 0.0
        for (bus, period), row in self.balance.items():
            value = prices[self.day.names[period], bus] * self.day.hours[period]
            paid += value * self.demand[bus, period]
            for variable, coefficient in row.items():
                cost[variable] -= value * coefficient
        return paid + self._solve(cost, self.bounds, balanced=False).fun

    def cost_of(self, result, slack, mw=1.0):
        """None unless a feasible schedule lies within `slack` MW of the result's, over `mw`."""
        given = {"output": result.generation.mw, "flow": result.flows.mw}
        if self.day.tables["storage"]:
            given |= {what: result.storage[what] for what in ("charge", "discharge", "spill")}
            given["level"] = result.storage.stored
        bounds, cost = dict(self.bounds), 0.0
        for what, values in given.items():
            for (period, name), value in (values / mw).items():
                low, high = bounds[variable := (what, name, self.day.names.index(period))]
                bounds[variable] = max(low, value - slack), min(high, value + slack)
                cost += self.cost[variable] * value
        return cost if self._solve(self.cost, bounds, balanced=True).status == 0 else None

    def _add(self, variable, low, high, cost=0.0, injects=()):
        self.bounds[variable], period = (low, high), variable[2]
        self.cost[variable] = cost * self.day.hours[period]
        for bus, coefficient in injects:
            self.balance[bus, period][variable] = coefficient
        return variable

    def _network(self, t):
        for bus in self.day.zones:
            self._add(("angle", bus, t), *((0, 0) if bus == "A1" else (-np.inf, np.inf)))
        for _, row in self.day.rows("loads", t):
            self.demand[row["bus"], t] += row["demand"]
        for name, row in (*self.day.rows("lines", t), *self.day.rows("dc_lines", t)):
            start, end, most = row["from_bus"], row["to_bus"], row["capacity"]
            ends = (start, -1), (end, 1 - row.get("loss_rate", 0))
            flow = self._add(("flow", name, t), row.get("minimum", -most), most, 0, ends)
            if "reactance" in row:
                law = {flow: row["reactance"], ("angle", start, t): -1, ("angle", end, t): 1}
                self.equal.append((law, 0))
            self._ramps(flow, row, "initial_flow")

    def _outage(self, t, lost, overload_cost):
        """The AC lines that remain carry the same injections as all of them did."""
        leaving = defaultdict(dict)
        for bus in self.day.zones:
            self._add((f"angle without {lost}", bus, t), -np.inf, np.inf)
        for name, row in self.day.rows("lines", t):
            start, end = row["from_bus"], row["to_bus"]
            leaving[start]["flow", name, t], leaving[end]["flow", name, t] = -1, 1
            if name == lost:
                continue
            flow = self._add((f"flow without {lost}", name, t), -np.inf, np.inf)
            leaving[start][flow], leaving[end][flow] = 1, -1
            angles = ((f"angle without {lost}", bus, t) for bus in (start, end))
            law = {flow: row["reactance"], **dict(zip(angles, (-1, 1), strict=True))}
            self.equal.append((law, 0))
            most = 0 if overload_cost is None else np.inf
            overload = self._add(("overload", name, t), 0, most, overload_cost or 0)
            self.at_most += [({flow: sign, overload: -1}, row["capacity"]) for sign in (1, -1)]
        self.equal += [(row, 0) for row in leaving.values()]

    def _generators(self, t):
        for name, row in self.day.rows("generators", t):
            limits = row.get("minimum", 0), row["capacity"]
            output = self._add(("output", name, t), *limits, row["cost"], [(row["bus"], 1)])
            self._ramps(output, row, "initial_output")

    def _ramps(self, variable, row, initial):
        what, name, t = variable
        for key, sign in (("ramp_up", 1), ("ramp_down", -1)):
            if key not in row:
                continue
            most = row[key] * self.day.hours[t]
            if t:
                self.at_most.append(({variable: sign, (what, name, t - 1): -sign}, most))
            elif initial in row:
                self.at_most.append(({variable: sign}, most + sign * row[initial]))

    def _storage(self, t):
        hours, earlier = self.day.hours[t], (t - 1) % len(self.day.hours)
        for name, row in self.day.rows("storage", t):
            bus, inflow, cost = row["bus"], row.get("inflow", 0), row.get("cost", 0)
            charge = self._add(("charge", name, t), 0, row["charge_capacity"], 0, [(bus, -1)])
            given = self._add(
                ("discharge", name, t), 0, row["discharge_capacity"], cost, [(bus, 1)]
            )
            change = defaultdict(float)
            limits = row.get("energy_minimum", 0), row["energy_capacity"]
            change[self._add(("level", name, t), *limits)] = 1
            change[self._add(("spill", name, t), 0, inflow)] = hours
            change[charge] = -hours * row.get("charge_efficiency", 1)
            change[given] = hours / row.get("discharge_efficiency", 1)
            if t == 0 and "initial_energy" in row:
                self.equal.append((change, hours * inflow + row["initial_energy"]))
            else:
                change["level", name, earlier] -= (1 - row.get("standing_loss", 0)) ** hours
                self.equal.append((change, hours * inflow))

    def _solve(self, cost, bounds, balanced):
        position = {variable: column for column, variable in enumerate(bounds)}

        def matrix(rows):
            left = sparse.dok_array((len(rows), len(bounds)))
            for number, (row, _) in enumerate(rows):
                for variable, coefficient in row.items():
                    left[number, position[variable]] = coefficient
            return (left, [right for _, right in rows]) if rows else (None, None)

        balances = [(row, self.demand[place]) for place, row in self.balance.items() if balanced]
        costs, limits = [cost[variable] for variable in bounds], list(bounds.values())
        return linprog(costs, *matrix(self.at_most), *matrix(self.equal + balances), limits)
