"""Seeded days with storage, ramps and series, and their linear program, written without Tieline."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import linprog

_ID = {"lines": "line", "dc_lines": "line", "generators": "generator", "loads": "load"}
_MW = {"capacity", "minimum", "demand", "ramp_up", "ramp_down", "initial_output", "inflow"}
_MW |= {"charge_capacity", "discharge_capacity", "energy_capacity", "initial_energy"}


@dataclass
class Day:
    hours: np.ndarray
    zones: dict
    """By bus."""
    tables: dict
    """Rows by id. A value that is an array has a series, and one that is missing is blank."""

    @property
    def names(self):
        return [f"t{period}" for period in range(len(self.hours))]

    def rows(self, table, period):
        for name, row in self.tables[table].items():
            yield name, {key: one[period] if np.ndim(one) else one for key, one in row.items()}

    def write(self, folder, period=None):
        """With a `period`, as a case of that one alone, which has no periods table."""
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
    for row in (row for rows in tables.values() for row in rows.values()):
        for key in row.keys() & {*_MW, "cost"}:
            row[key] = row[key] * (price if key == "cost" else mw)
    buses = {f"{zone}{number}": zone for zone in letters for number in (1, 2)}
    return Day(rng.choice([0.25, 0.5, 1.0, 2.0, 3.0], periods), buses, tables)


class Oracle:
    """A variable is (what, id, period), and a row is its coefficients by variable."""

    def __init__(self, day):
        self.day, self.cost, self.bounds = day, defaultdict(float), {}
        self.equal, self.at_most = [], []
        self.balance, self.demand = defaultdict(dict), defaultdict(float)
        for period in range(len(day.hours)):
            self._network(period)
            self._generators(period)
            self._storage(period)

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

    def cost_of(self, result, slack):
        """None unless a feasible schedule lies within `slack` MW of the result's."""
        given = {"output": result.generation.mw, "flow": result.flows.mw}
        if self.day.tables["storage"]:
            given |= {what: result.storage[what] for what in ("charge", "discharge", "spill")}
            given["level"] = result.storage.stored
        bounds, cost = dict(self.bounds), 0.0
        for what, values in given.items():
            for (period, name), value in values.items():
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

    def _generators(self, t):
        for name, row in self.day.rows("generators", t):
            limits = row.get("minimum", 0), row["capacity"]
            output = self._add(("output", name, t), *limits, row["cost"], [(row["bus"], 1)])
            for key, sign in (("ramp_up", 1), ("ramp_down", -1)):
                if key not in row:
                    continue
                most = row[key] * self.day.hours[t]
                if t:
                    self.at_most.append(({output: sign, ("output", name, t - 1): -sign}, most))
                elif "initial_output" in row:
                    self.at_most.append(({output: sign}, most + sign * row["initial_output"]))

    def _storage(self, t):
        hours, earlier = self.day.hours[t], (t - 1) % len(self.day.hours)
        for name, row in self.day.rows("storage", t):
            bus, inflow, cost = row["bus"], row.get("inflow", 0), row.get("cost", 0)
            charge = self._add(("charge", name, t), 0, row["charge_capacity"], 0, [(bus, -1)])
            given = self._add(
                ("discharge", name, t), 0, row["discharge_capacity"], cost, [(bus, 1)]
            )
            change = defaultdict(float)
            change[self._add(("level", name, t), 0, row["energy_capacity"])] = 1
            change[self._add(("spill", name, t), 0, inflow)] = hours
            change[charge] = -hours * row.get("charge_efficiency", 1)
            change[given] = hours / row.get("discharge_efficiency", 1)
            if t == 0 and "initial_energy" in row:
                self.equal.append((change, hours * inflow + row["initial_energy"]))
            else:
                change["level", name, earlier] -= (1 - row.get("standing_loss", 0)) ** hours
                self.equal.append((change, hours * inflow))

    def _solve(self, cost, bounds, balanced):
        def matrix(rows):
            left = [[row.get(variable, 0) for variable in bounds] for row, _ in rows]
            return (left, [right for _, right in rows]) if rows else (None, None)

        balances = [(row, self.demand[place]) for place, row in self.balance.items() if balanced]
        costs, limits = [cost[variable] for variable in bounds], list(bounds.values())
        return linprog(costs, *matrix(self.at_most), *matrix(self.equal + balances), limits)
