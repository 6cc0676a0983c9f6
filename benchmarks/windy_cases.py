"""Two-stage cases made from real grids. Reserves, premiums and lost load are our own choices."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tieline
from tieline_agents.data.grid import Grid, Renewables, Scenarios
from tieline_protocol.arrays import Floats

HOUR = (2020, 7, 15, 17)
RESERVE_SHARE = 0.3
PREMIUM = 5.0
VALUE_OF_LOST_LOAD = 1000.0


def rts_gmlc(folder: Path, scenarios: int) -> Grid:
    """The three areas at one summer hour's load, with the wind of random hours of the year."""
    grid = tieline.load(folder / "RTS_GMLC.m").grid
    load, wind = (
        pd.read_csv(folder / "timeseries" / f"DAY_AHEAD_{name}.csv", index_col=[0, 1, 2, 3])
        for name in ("regional_Load", "wind")
    )
    area = pd.Series(grid.buses.zone[grid.loads.bus])
    shares = grid.loads.demand / pd.Series(grid.loads.demand).groupby(area).transform("sum")
    demand = (shares * area.map(load.loc[HOUR])).to_numpy()
    farms = pd.read_csv(folder / "SourceData" / "gen.csv", index_col=0).loc[wind.columns]
    buses = pd.Index(grid.buses.ids).get_indexer(farms["Bus ID"].astype(str))
    return _with_wind(
        replace(grid, loads=replace(grid.loads, demand=demand)),
        Renewables(np.array(farms.index, np.str_), buses, farms["PMax MW"].to_numpy()),
        wind.sample(scenarios, random_state=0).to_numpy(),
    )


def with_synthetic_wind(grid: Grid, scenarios: int) -> Grid:
    """Fifty farms at the largest loads, together a tenth of demand, with seeded random output."""
    buses = grid.loads.bus[np.argsort(-grid.loads.demand, kind="stable")[:50]]
    capacity = np.full(len(buses), 0.1 * grid.loads.demand.sum() / len(buses))
    random = np.random.default_rng(0)
    output = (random.random((scenarios, 1)) + random.random((scenarios, len(buses)))) / 2
    return _with_wind(
        grid, Renewables("wind" + grid.buses.ids[buses], buses, capacity), capacity * output
    )


def _with_wind(grid: Grid, farms: Renewables, available: Floats) -> Grid:
    units, count = grid.generators, len(available)
    reserve, premium = RESERVE_SHARE * np.abs(units.capacity), np.full(len(units), PREMIUM)
    return replace(
        grid,
        generators=replace(
            units,
            reserve_up=reserve,
            reserve_down=reserve,
            premium_up=premium,
            premium_down=premium,
        ),
        loads=replace(grid.loads, voll=np.full(len(grid.loads), VALUE_OF_LOST_LOAD)),
        renewables=farms,
        scenarios=Scenarios(np.arange(count).astype(str), np.full(count, 1 / count), available),
    )
