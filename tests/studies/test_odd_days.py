"""Odd days by every method, whole and partitioned, against the oracle of random_days."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.random_days import Oracle, odd_day, random_day
from helpers.tolerances import COST, SECURE_COST

pytestmark = pytest.mark.usefixtures("no_report")

SLACK_MW = {"central": 1e-5, "newton": 1e-3, "admm": 0.05, "gauss-seidel": 0.05, "exchange": 0.05}
SAME_SCHEDULE = 1e-9
"""Relative error between a reported cost and the cost of the reported schedule."""
UNITS = [(1, 1), (1e-3, 1e2), (1, 1), (1e3, 1e-2)]
WAYS = [("central", False), *((m, parted) for m in ("newton", "admm") for parted in (False, True))]


def solve(folder, day, method, partitioned, **options):
    """Returns the total cost, and the schedule as the driver or the operators have written it."""
    case = day.write(folder / "day")
    if partitioned:
        tieline.partition(case, out=(case := folder / "parts"))
    out = folder / "run" if partitioned else None
    result = tieline.dispatch(case, method=method, runtime="local", out=out, **options)
    assert result.converged, result.message
    if not partitioned:
        return result.total_cost, result

    def joined(table, key):
        files = sorted(case.glob(f"zones/*/results/run/{table}.csv"))
        frames = [frame for frame in map(pd.read_csv, files) if len(frame)]
        return pd.concat(frames).groupby(["period", key]).mean(numeric_only=True)

    keys = {"generation": "generator", "flows": "line", "storage": "storage"}
    return result.total_cost, SimpleNamespace(**{t: joined(t, key) for t, key in keys.items()})


def assert_optimal(folder, seed, method, partitioned):
    day, (mw, price) = odd_day(seed), UNITS[seed % len(UNITS)]
    cost, schedule = solve(folder, day.rescaled(mw, price), method, partitioned)
    oracle = Oracle(day)
    assert cost / (mw * price) == pytest.approx(oracle.optimum(), rel=COST[method])
    recomputed = oracle.cost_of(schedule, SLACK_MW[method], mw)
    assert recomputed == pytest.approx(cost / (mw * price), rel=SAME_SCHEDULE)


def assert_rolls(folder, seed, method, partitioned):
    day, (mw, price) = odd_day(seed), UNITS[seed % len(UNITS)]
    horizon = 1 + seed % (len(day.hours) - 1)
    cost, schedule = solve(folder, day.rescaled(mw, price), method, partitioned, horizon=horizon)
    oracle, cost = Oracle(day), cost / (mw * price)
    assert oracle.cost_of(schedule, SLACK_MW[method], mw) == pytest.approx(cost, rel=SAME_SCHEDULE)
    assert cost > oracle.optimum() - COST[method] * abs(cost)
    for name, store in day.tables["storage"].items():
        levels = schedule.storage.xs(name, level=1).loc[day.names, ["stored", "spill"]] / mw
        headroom = store["energy_capacity"] - levels.stored.to_numpy()
        if "initial_energy" in store and (spills := np.flatnonzero(levels.spill > 1e-3)).size:
            assert headroom[spills[-1] :].min() < 1e-3, f"{name} spills what it could keep"


def assert_secure(folder, seed, method, partitioned):
    day = odd_day(seed)
    options = {"outages": "all", "overload_cost": 150}
    cost, _ = solve(folder, day, method, partitioned, **options)
    optimum = Oracle(day, day.tables["lines"], overload_cost=150).optimum()
    assert cost == pytest.approx(optimum, rel=SECURE_COST[method])
    assert optimum > Oracle(day).optimum() + 1


@pytest.mark.slow
@pytest.mark.parametrize(("method", "partitioned"), WAYS)
@pytest.mark.parametrize("seed", range(6))
def test_the_schedule_is_feasible_and_optimal(tmp_path, seed, method, partitioned):
    assert_optimal(tmp_path, seed, method, partitioned)


@pytest.mark.slow
@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize("method", ["gauss-seidel", "exchange"])
def test_the_thesis_methods(tmp_path, method, partitioned):
    assert_optimal(tmp_path, 6, method, partitioned)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "partitioned"), WAYS)
@pytest.mark.parametrize("seed", [*range(6, 11), 105])
def test_a_rolling_horizon_is_feasible_and_keeps_its_water(tmp_path, seed, method, partitioned):
    assert_rolls(tmp_path, seed, method, partitioned)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "partitioned"), WAYS)
@pytest.mark.parametrize("seed", [12, 13])
def test_outages_over_linked_periods(tmp_path, seed, method, partitioned):
    assert_secure(tmp_path, seed, method, partitioned)


@pytest.mark.slow
@pytest.mark.parametrize("method", COST)
@pytest.mark.parametrize("seed", range(3))
def test_a_day_on_which_free_power_covers_the_load(tmp_path, seed, method):
    """The cost is zero, so no share of it can serve as a tolerance."""
    day = random_day(seed, periods=2)
    units = day.tables["generators"]
    for zone in set(day.zones.values()):
        del units[f"sink{zone}"]
        units[f"base{zone}"].pop("initial_output", None)
        units[f"wind{zone}"] = {"bus": f"{zone}2", "capacity": 200.0, "cost": 0.0}
    cost, result = solve(tmp_path, day, method, partitioned=False)
    assert cost == pytest.approx(0, abs=1e-4)
    assert method != "admm" or result.rounds <= 2  # Its first proposals are already optimal.
