"""Put a grid case in other units, or change it in ways that must not move its optimum."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Change:
    mw: float = 1.0
    price: float = 1.0
    added: float = 0.0
    """A constant added to every price, before the prices are multiplied."""
    backstop: bool = False
    """An offer of 1e9 MW in every zone, too dear to be used."""
    reactance: float = 1.0

    def __str__(self):
        return ",".join(f"{k}={v:g}" for k, v in vars(self).items() if v != getattr(Change, k))

    def cost(self, case, cost):
        """Return the optimal cost after the change, given the one before it."""
        return self.mw * self.price * (cost + self.added * case.grid.loads.demand.sum())

    def of(self, case):
        """Return the changed case. With `added` it must have no renewables, as they stay free."""
        grid, mw, price = case.grid, self.mw, self.price
        units, lines, loads, dc = grid.generators, grid.lines, grid.loads, grid.dc_lines
        assert not (self.added and len(grid.renewables))
        units = replace(
            units,
            **{
                name: mw * getattr(units, name)
                for name in ("minimum", "capacity", "reserve_up", "reserve_down", "output")
            },
            cost=price * (units.cost + self.added),
            cost_quadratic=price / mw * units.cost_quadratic,
            premium_up=price * units.premium_up,
            premium_down=price * units.premium_down,
        )
        if self.backstop:
            first = np.unique(grid.buses.zone[units.bus], return_index=True)[1]
            spare = units.take(first)
            spare = replace(
                spare,
                ids=spare.ids + "_spare",
                minimum=0 * spare.minimum,
                output=0 * spare.output,
                capacity=0 * spare.minimum + 1e9,
                cost=0 * spare.cost + price * (1e5 + self.added),
            )
            units = units.join(spare)
        grid = replace(
            grid,
            generators=units,
            lines=replace(
                lines,
                capacity=mw * lines.capacity,
                emergency_capacity=mw * lines.emergency_capacity,
                reactance=self.reactance * lines.reactance,
                shift=mw * self.reactance * lines.shift,
            ),
            dc_lines=replace(dc, minimum=mw * dc.minimum, capacity=mw * dc.capacity),
            loads=replace(loads, demand=mw * loads.demand, voll=price * (loads.voll + self.added)),
            renewables=replace(grid.renewables, capacity=mw * grid.renewables.capacity),
            scenarios=replace(grid.scenarios, available=mw * grid.scenarios.available),
        )
        return replace(case, optional_grid=grid)


UNITS = [
    Change(mw=1e-4),
    Change(mw=1e3),
    Change(price=1e-6),
    Change(price=1e3),
    Change(backstop=True),
    Change(mw=1e-4, price=1e3, reactance=1e3, backstop=True),
    Change(mw=1e3, price=1e-6, reactance=1e-3),
]
SHIFTS = [Change(added=1e4), Change(added=-30), Change(mw=1e-3, price=1e-3, added=1e3)]


def cheap_renewables(case, seed):
    """Most of the load is served at prices from 0.01 to 0.025, beside the dear units."""
    rng, grid = np.random.default_rng(seed), case.grid
    first = np.unique(grid.buses.zone[grid.generators.bus], return_index=True)[1]
    wind = grid.generators.take(first)
    wind = replace(
        wind,
        ids=wind.ids + "_wind",
        capacity=grid.loads.demand.sum() * rng.uniform(0.5, 1.5, len(wind)),
        cost=rng.uniform(0.01, 0.025, len(wind)),
        cost_quadratic=0 * wind.cost,
    )
    lines = replace(grid.lines, capacity=3 * grid.lines.capacity)
    grid = replace(grid, generators=grid.generators.join(wind), lines=lines)
    return replace(case, optional_grid=grid)
