"""Newton steps over linked periods, where storage and ramps make the linear systems degenerate."""

import numpy as np
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.meshed_days import meshed_day
from helpers.random_days import Oracle, random_day
from tieline_coordinator.loop.rounds import Budget
from tieline_coordinator.methods.newton.predictor_corrector import Newton

pytestmark = pytest.mark.usefixtures("no_report")


def dispatch(day, folder, **options):
    return tieline.dispatch(day.write(folder / "day"), method="newton", runtime="local", **options)


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("newton_cyclic_storage", 136_400),
        ("newton_singular", 3789.2),
        ("newton_no_progress", 2_982_765_427.7),
    ],
)
def test_small_days_with_degenerate_systems(answer, case, cost):
    result = answer(f"dispatch {case} --method newton")
    assert result["total_cost"] == pytest.approx(cost, rel=2e-7)


def test_capacity_finds_its_base_case_beside_a_lossless_cyclic_store(answer):
    answer("capacity newton_singular")


# In the first three a cyclic store's last pivot cancels. The others have very stiff borders.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 54, 98, 60, 113, 278])
def test_a_meshed_day_reaches_a_tight_gap(tmp_path, seed):
    day = meshed_day(seed)
    result = dispatch(day, tmp_path, tolerance=1e-9)
    assert result.total_cost == pytest.approx(Oracle(day).optimum(), rel=1e-8)
    assert result.rounds <= 60


def test_a_vast_cyclic_reservoir_with_a_tiny_standing_loss(tmp_path):
    day = meshed_day(381)
    result = dispatch(day, tmp_path, tolerance=1e-9, max_rounds=90)
    assert result.total_cost == pytest.approx(Oracle(day).optimum(), rel=1e-7)


@pytest.mark.parametrize("seed", [37, 145, 164])
def test_an_infeasible_meshed_day_is_called_infeasible(tmp_path, seed):
    day = meshed_day(seed)
    assert Oracle(day).optimum() is None
    assert dispatch(day, tmp_path).status == "infeasible"


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"charge_capacity": 0.0},
        {"charge_capacity": 0.0, "discharge_capacity": 0.0},
        {"charge_capacity": np.array([0, 30.0, 0]), "discharge_capacity": np.array([0, 0, 30.0])},
        {"energy_capacity": 0.0},
        {"energy_capacity": 0.0, "charge_capacity": 0.0, "discharge_capacity": 0.0},
    ],
    ids=["free", "no charging", "idle", "idle at times", "no energy", "all zero"],
)
def test_a_lossless_cyclic_store_with_dependent_or_empty_rows(tmp_path, limits):
    day = random_day(0, periods=3, zones=2, linked=False)
    store = {"charge_capacity": 30.0, "discharge_capacity": 30.0, "energy_capacity": 500.0}
    day.tables["storage"]["store"] = {"bus": "A2", **store, **limits}
    result = dispatch(day, tmp_path, tolerance=1e-9)
    assert result.total_cost == pytest.approx(Oracle(day).optimum(), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("study", [tieline.dispatch, tieline.capacity, tieline.redispatch])
def test_the_advice_at_a_round_limit_works(tmp_path, study):
    case = random_day(0, periods=2, zones=2).write(tmp_path / "day")
    options = {"runtime": "local", "out": tmp_path / "run"}
    if study is not tieline.capacity:
        options["method"] = "newton"
    stopped = study(case, max_rounds=10, **options)
    assert stopped.status == "round_limit"
    assert "--resume" in stopped.message
    assert "--max-rounds to more than 10." in stopped.message
    resumed = study(case, max_rounds=500, resume=True, **options)
    assert resumed.converged
    assert resumed.notices[-1] == "Resumed: 10 of 10 recorded rounds were replayed."


def test_a_base_case_that_runs_out_of_rounds_goes_on_to_the_looser_gap(monkeypatch, tmp_path):
    monkeypatch.setattr(Newton, "budget", Budget(rounds=10, advice=""))
    case, options = FAULTS / "newton_singular", {"runtime": "local", "out": tmp_path / "run"}
    stopped = tieline.capacity(case, **options)
    assert (stopped.status, stopped.rounds) == ("round_limit", 20)
    resumed = tieline.capacity(case, max_rounds=100, resume=True, **options)
    assert resumed.converged
    assert resumed.notices[-1] == "Resumed: 20 of 20 recorded rounds were replayed."
