"""Snapshots whose objective weighting is 0, beside PyPSA's own optimum."""

import numpy as np
import pypsa
import pytest

import tieline
from helpers.case_files import FAULTS

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore", "error::RuntimeWarning"),
]
CASE = FAULTS / "zero_objective_weight"
METHODS = {"central": 1e-9, "newton": 1e-6, "admm": 1e-4}


def dispatch(case, method="central", periods="all"):
    return tieline.dispatch(case, periods=periods, method=method, runtime="local")


@pytest.mark.parametrize("method", METHODS)
def test_the_optimum_whole_and_partitioned(tmp_path, method):
    tieline.partition(CASE, periods="all", out=tmp_path / "parts")
    for case in [CASE] if method == "central" else [CASE, tmp_path / "parts"]:
        result = dispatch(case, method)
        assert result.total_cost == pytest.approx(411_720, rel=METHODS[method])
        assert any("has a weight of 0" in notice for notice in result.notices)


def test_means_leave_them_out():
    assert dispatch(CASE).to_dict()["prices"]["a"] == pytest.approx(10)


@pytest.mark.parametrize("method", METHODS)
def test_if_no_period_counts_each_is_dispatched_at_least_cost(method):
    result = dispatch(CASE, method, periods="0..2")
    assert result.total_cost == 0
    assert result.to_dict()["generation"]["cheap"] == pytest.approx(80, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_days_cost_what_pypsa_says(seed):
    rng, network = np.random.default_rng(seed), pypsa.Network(CASE)
    weights = rng.permutation([0, 0, 1, 1, 1, 1]) * rng.uniform(0.1, 50, 6)
    network.snapshot_weightings["objective"] = weights
    network.storage_units["cyclic_state_of_charge"] = False
    network.storage_units["marginal_cost"] = 2.0
    if seed % 2:
        network.remove("StorageUnit", "s")
    results = {method: dispatch(network, method) for method in METHODS}
    network.optimize(log_to_console=False, include_objective_constant=False)
    for method, result in results.items():
        assert result.total_cost == pytest.approx(network.objective, rel=METHODS[method])
    if seed % 2:  # Nothing links the periods, so each has its own price.
        prices = [period["prices"]["c"] for period in results["central"].to_dict()["periods"]]
        assert prices == pytest.approx([10, 70, 70, 10, 70, 10])
