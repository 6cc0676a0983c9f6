"""A grid without a periods table behaves as one with a single period of one hour."""

from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Buses, Generators, Grid, Lines, Loads, Storage
from tieline_agents.data.period_grids import by_period, during, in_period, is_linked, periods_of

NAME, BUS, TEN = np.array(["a"]), np.zeros(1, np.int64), np.full(1, 10.0)
GRID = Grid(
    buses=Buses(NAME, NAME),
    lines=Lines.empty(),
    generators=Generators.empty(),
    loads=Loads(ids=NAME, bus=BUS, demand=TEN, voll=TEN),
    storage=Storage(
        ids=NAME, bus=BUS, charge_capacity=TEN, discharge_capacity=TEN, energy_capacity=TEN
    ),
)


def test_a_grid_without_a_periods_table_is_its_own_only_period() -> None:
    periods = periods_of(GRID)
    assert (periods.hours.tolist(), periods.weights.tolist()) == ([1], [1])
    assert in_period(GRID, 0) is during(GRID, slice(0, 1)) is GRID
    assert by_period(GRID, "loads.demand").tolist() == [[10]]


def test_storage_counts_only_with_a_periods_table() -> None:
    assert not is_linked(GRID)
    assert is_linked(replace(GRID, periods=periods_of(GRID)))
