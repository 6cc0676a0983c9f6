"""All the snapshots of a PyPSA network, with storage and ramps, against PyPSA's own optimum.

PyPSA takes a second to build any model, so the features are islands of one network.
"""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pypsa
import pytest

import tieline
from tieline_agents.files.pypsa.pypsa_reader import read_pypsa

pytestmark = pytest.mark.filterwarnings("ignore")
GAP = np.nan
DEMAND = [60, 170, 40, 190]
COSTS = [10, 11, 13, 12]
PRICES = [50, 70, 55, 90]


def add_islands(n, features):
    """The cheap unit at a has room in snapshots 0 and 2. In 1 and 3 the dear one at b runs too.

    Each call of `n.add` is slow, so what the islands share is added for all at once.
    """
    names = pd.Index(features)
    a, b = names + " a", names + " b"

    def each(key, usual):
        return np.transpose([feature.get(key, usual) for feature in features.values()])

    n.add("Bus", [*a, *b], v_nom=220, country=["X"] * len(a) + ["Y"] * len(b))
    rating = each("s_max_pu", [1.0] * 4)
    n.add("Line", names, bus0=list(a), bus1=list(b), x=20, s_nom=120, s_max_pu=rating)
    n.add("Load", names, bus=list(b), p_set=each("demand", DEMAND))
    n.add("Generator", names + " dear", bus=list(b), p_nom=900, marginal_cost=each("", PRICES))
    usual = np.array(["cheap" not in feature for feature in features.values()])
    if usual.any():
        costs = each("", COSTS)[:, usual]
        n.add(
            "Generator", names[usual] + " cheap", bus=list(a[usual]), p_nom=200, marginal_cost=costs
        )
    for name, start, end, feature in zip(names, a, b, features.values(), strict=True):
        if "cheap" in feature:
            given = {"p_nom": 200, "marginal_cost": COSTS} | feature["cheap"]
            n.add("Generator", f"{name} cheap", bus=start, **given)
        if extra := dict(feature.get("extra", ())):
            kind = extra.pop("kind")
            at = {"bus0": start, "bus1": end} if kind in ("Link", "Transformer") else {"bus": end}
            n.add(kind, f"{name} extra", **at | extra)


def unit(**given):
    usual = {"p_nom": 30, "max_hours": 2, "efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    return {"extra": {"kind": "StorageUnit", **usual, **given}}


def store(**given):
    return {"extra": {"kind": "Store", "e_nom": 40, **given}}


def link(**given):
    return {"extra": {"kind": "Link", "p_nom": 30, **given}}


FEATURES = {
    "demand": {"demand": [130, 150, 10, 125]},
    "availability": {"cheap": {"p_max_pu": [0.2, 0.5, 1, 0.3], "p_min_pu": [0, 0.1, 0, 0]}},
    "set points": {"cheap": {"p_set": [20, GAP, GAP, 70]}},
    "curve with a series": {
        "cheap": {"marginal_cost": {0.0: 0.0, 0.4: 5.0, 1.0: 80.0}, "p_max_pu": [0.1, 2, 1, 0.5]}
    },
    "line rating": {"s_max_pu": [0.3, 1, 1, 0.7]},
    "phase shift": {
        "extra": {"kind": "Transformer", "x": 0.1, "s_nom": 200, "phase_shift": [0, 2, 0, 3]}
    },
    "link": link(
        p_max_pu=[1, 0.5, 1, 0.9], efficiency=[1, 0.9, 0.5, 0.7], marginal_cost=[1, 2, 3, 4]
    ),
    "link with a curve": link(
        marginal_cost={0.0: 0.0, 0.5: 5.0, 1.0: 65.0}, p_max_pu=[1, 0.8, 1, 0.7]
    ),
    "ramp up": {"cheap": {"ramp_limit_up": 0.1}},
    "ramp down": {"cheap": {"ramp_limit_down": 0.15}},
    "ramp series": {"cheap": {"ramp_limit_up": [0, GAP, 0.3, 0.05]}},
    "ramp from p_init": {"cheap": {"ramp_limit_up": 0.2, "p_init": 5}},
    "ramp whatever the history": {
        "cheap": {"ramp_limit_up": 0.2, "p_init": 15, "up_time_before": 0}
    },
    "ramp from a start-up limit": {
        "cheap": {"p_nom": 35, "p_max_pu": 5, "ramp_limit_start_up": 0.1}
    },
    "ramp from a shut-down limit": {
        "cheap": {"p_nom": 35, "p_max_pu": 5, "ramp_limit_shut_down": 0.1}
    },
    "ramp of a consumer": {
        "extra": {
            "kind": "Generator",
            "sign": -0.5,
            "p_nom": 80,
            "marginal_cost": -30,
            "ramp_limit_up": 0.6,
            "ramp_limit_down": 0.1,
            "p_init": 20,
        }
    },
    "link ramps": link(ramp_limit_up=0.1, ramp_limit_down=[1, 1, 0.2, 1], marginal_cost=20),
    "link ramp from p_init": link(ramp_limit_up=0.2, p_init=-25, p_min_pu=-1),
    "unit": unit(),
    "unit limits": unit(p_min_pu=[-0.2, -1, -0.9, 0], p_max_pu=[1, 0.1, 1, 0.4]),
    "unit efficiencies": unit(
        efficiency_store=[0.5, 1, 0.6, 1], efficiency_dispatch=[1, 0.9, 1, 0.7]
    ),
    "unit initial level": unit(state_of_charge_initial=50, standing_loss=0.1, p_min_pu=-0.1),
    "unit cyclic": unit(cyclic_state_of_charge=True, state_of_charge_initial=9, standing_loss=0.05)
    | {"demand": DEMAND[::-1]},
    "unit costs": unit(marginal_cost=[0, 65, 0, 3], marginal_cost_storage=[1, 2, 0.5, 0]),
    "unit inflow": unit(
        inflow=[90, 0, 4, -2], spill_cost=[2, 0, 1, 0], p_min_pu=0, efficiency_store=0
    ),
    "unit level set": unit(state_of_charge_set=[GAP, 25, GAP, 10]),
    "unit powers set": unit(p_store_set=[10, GAP, GAP, GAP], p_dispatch_set=[GAP, GAP, GAP, 7]),
    "unit net power set": unit(p_set=[-12, 3, GAP, GAP]),
    "unit in kilowatts": unit(
        sign=1e-3,
        p_nom=2e4,
        state_of_charge_initial=3e3,
        inflow=[4e4, 0, 0, 0],
        marginal_cost=2e-3,
        marginal_cost_storage=1e-3,
        spill_cost=3e-3,
    ),
    "store": store(),
    "store limits": store(e_min_pu=[0, 0.3, 0, -0.2], e_max_pu=[0.5, 1, 0.8, 1]),
    "store initial level": store(e_initial=35, standing_loss=[0.2, 0, 0.1, 0.3]),
    "store cyclic": store(e_cyclic=True, standing_loss=0.02) | {"demand": DEMAND[::-1]},
    "store costs": store(marginal_cost=[2, 65, -1, 3], marginal_cost_storage=0.5),
    "store set": store(e_set=[GAP, GAP, GAP, 12], p_set=[-5, GAP, GAP, GAP]),
    "store with a sign": store(sign=-0.5, e_initial=30, marginal_cost=1, marginal_cost_storage=1),
}


def hours():
    """No two weightings are alike."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="h"))
    n.snapshot_weightings["objective"] = [2, 1.5, 1, 3]
    n.snapshot_weightings["stores"] = [3, 2, 0.5, 1.25]
    n.snapshot_weightings["generators"] = 7.0
    return n


def sources(n, folder):
    n.export_to_csv_folder(folder / "tables")
    n.export_to_netcdf(folder / "network.nc")
    return n, folder / "tables", folder / "network.nc"


def central(source, periods="all"):
    return tieline.dispatch(source, periods=periods, method="central")


def output(result):
    """A row for each period, and a column for each generator."""
    return result.generation.mw.unstack()


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The network, and each form of it. Only the object holds PyPSA's solution."""
    n = hours()
    add_islands(n, {"plain": {}, **FEATURES})
    forms = sources(n, tmp_path_factory.mktemp("pypsa"))
    assert n.optimize.create_model().solve(output_flag=False) == ("ok", "optimal")
    n.optimize.assign_solution()
    return n, forms


@pytest.fixture(scope="module")
def ours(solved):
    return central(solved[1][0])


@pytest.mark.slow
@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_moves_the_dispatch_as_in_pypsa(solved, ours, name):
    theirs, units = solved[0].generators_t.p, [f"{name} cheap", f"{name} dear"]
    assert not np.allclose(theirs[units], theirs[["plain cheap", "plain dear"]])
    np.testing.assert_allclose(output(ours)[units], theirs[units], atol=1e-5)


@pytest.mark.slow
def test_all_features_cost_what_they_do_in_pypsa(solved, ours):
    assert ours.total_cost == pytest.approx(solved[0].objective, rel=1e-8)


@pytest.mark.slow
def test_every_form_gives_the_same_grid_and_notices(solved):
    first, *others = (read_pypsa(form, None, all_periods=True) for form in solved[1])
    for other in others:
        np.testing.assert_equal(asdict(other.grid), asdict(first.grid))
        assert other.notices == first.notices
    assert [notice.rpartition(": ")[2] for notice in first.notices] == [
        "links link with a curve extra.",
        "storage_units unit net power set extra.",
    ]


@pytest.fixture(scope="module")
def mixed():
    """A network with quadratic costs that vary, and PyPSA's cost for its last three snapshots."""
    n = hours()
    cheap = {"ramp_limit_up": 0.2, "p_init": 70, "marginal_cost_quadratic": [0.1, 0.02, 0.05, 0]}
    add_islands(n, {"all": {"cheap": cheap} | link(efficiency=[1, 0.9, 0.8, 0.95], p_nom=10)})
    losing = {"standing_loss": 0.03, "marginal_cost_quadratic": 0.3}
    n.add("StorageUnit", "lake", bus="all a", p_nom=25, inflow=[0, 9, 70, 0], **losing)
    n.add("Store", "lake", bus="all b", e_nom=50, e_initial=20, **losing)
    model = n.optimize.create_model(n.snapshots[1:])
    assert model.solve(output_flag=False) == ("ok", "optimal")
    return n, model.objective.value


@pytest.mark.slow
@pytest.mark.parametrize("periods", ["1..3", "2030-01-01 01:00:00..2030-01-01 03:00:00"])
def test_some_snapshots_are_chosen_by_position_or_by_name(mixed, periods):
    assert central(mixed[0], periods).total_cost == pytest.approx(mixed[1], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "admm"])
def test_zones_reach_pypsas_optimum(mixed, method):
    ours = tieline.dispatch(mixed[0], periods="1..3", method=method, runtime="local")
    assert ours.converged
    assert ours.total_cost == pytest.approx(mixed[1], rel=1e-4)


@pytest.mark.slow
def test_a_solved_investment_period_has_the_storage_that_was_built(tmp_path):
    n = hours()
    n.investment_periods = [2030]
    built = {"p_nom_extendable": True, "capital_cost": 1, "p_nom": 0}
    features = {
        "ramp": {"cheap": {**built, "p_nom_max": 150, "ramp_limit_up": 0.2}},
        "unit": unit(**built, p_nom_max=12),
        "store": store(e_nom_extendable=True, e_nom_max=15, capital_cost=1),
        "later": store(build_year=2031),
        "cycle": store(e_cyclic_per_period=True) | {"demand": DEMAND[::-1]},
        "reset": store(e_cyclic=True, e_initial_per_period=True, e_initial=30),
    }
    add_islands(n, features)
    n.optimize(multi_investment_periods=True, log_to_console=False)
    n.export_to_netcdf(tmp_path / "solved.nc")
    ours, theirs = output(central(tmp_path / "solved.nc")), n.generators_t.p
    np.testing.assert_allclose(ours[theirs.columns], theirs, atol=1e-5)
