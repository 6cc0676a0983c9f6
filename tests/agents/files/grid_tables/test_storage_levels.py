"""The check of storage levels, against a linear program."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

import tieline
from tieline_agents.data.grid import Periods, Series, Storage
from tieline_agents.files.grid_tables.storage_levels import check_storage_levels

COUNT = 4


def feasible(hours, inflow, floor, loss, initial):
    """Levels, charges, discharges and spills. It charges up to 2 MW at 0.8, and gives up to 3."""
    one = np.eye(COUNT)
    before = np.roll(one, -1, axis=1) * ((1 - loss) ** hours)[:, np.newaxis]
    given = hours * inflow
    if not np.isnan(initial):
        before[0], given[0] = 0, given[0] + initial
    rows = np.hstack([one - before, -0.8 * hours * one, hours * one, hours * one])
    bounds = [(low, 10) for low in floor] + [(0, 2)] * COUNT + [(0, 3)] * COUNT
    bounds += [(0, max(mw, 0)) for mw in inflow]
    return linprog(np.zeros(4 * COUNT), A_eq=rows, b_eq=given, bounds=bounds).status == 0


def test_it_refuses_just_the_storage_that_has_no_schedule():
    base, random, verdicts = tieline.load("atc6").grid, np.random.default_rng(0), []
    for _ in range(150):
        hours, inflow = random.uniform(0.5, 2, COUNT), random.uniform(-4, 2, COUNT)
        floor = random.uniform(0, 10, COUNT) * (random.random(COUNT) < 0.4)
        loss, initial = random.choice([0, 0.1]), random.choice([np.nan, random.uniform(0, 10)])
        values = {"ids": "s", "bus": 0, "charge_capacity": 2.0, "discharge_capacity": 3.0}
        values |= {"energy_capacity": 10.0, "charge_efficiency": 0.8}
        values |= {"standing_loss": loss, "initial_energy": initial}
        series = {
            f"storage.{name}": Series(np.array([0]), column[:, np.newaxis])
            for name, column in (("inflow", inflow), ("energy_minimum", floor))
        }
        grid = replace(
            base,
            storage=Storage(**{name: np.array([value]) for name, value in values.items()}),
            periods=Periods(ids=np.array(list("abcd")), hours=hours, weights=hours, series=series),
        )
        try:
            check_storage_levels(grid, "case")
            verdicts.append(True)
        except tieline.InputError:
            verdicts.append(False)
        assert verdicts[-1] == feasible(hours, inflow, floor, loss, initial)
    assert 30 < sum(verdicts) < 120
