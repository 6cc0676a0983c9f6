"""Each modelled feature of a PyPSA network, against PyPSA's own optimum.

PyPSA takes a second to build any model, so the features are islands of one network.
"""

import numpy as np
import pandas as pd
import pypsa
import pytest

import tieline

pytestmark = pytest.mark.filterwarnings("ignore")
OVERHEAD, TRANSFORMER = "Al/St 240/40 2-bundle 220.0", "160 MVA 380/110 kV"
CURVE = {0.0: 0.0, 0.1: 5.0, 0.25: 30.0, 1.0: 90.0}


def triangle(n, name, *, mw=1.0, buses=(), direct=(), detour=(), cheap=(), load=(), extra=None):
    """The cheap unit at a reaches the load at c directly and by way of b, and a line limits it.

    `detour` is the branch from a to b, a transformer if it says so. `extra` is a further component.
    """
    a, b, c = (f"{name} {bus}" for bus in "abc")
    n.add("Bus", [a, b, c], **{"v_nom": 220, "country": ["X", "X", "Y"], **dict(buses)})
    line = {"x": 20, "r": 2, "s_nom": 500 * mw}
    n.add("Line", f"{name} ac", bus0=a, bus1=c, **line | {"r": 7, "s_nom": 100 * mw} | dict(direct))
    n.add("Line", f"{name} bc", bus0=b, bus1=c, **line)
    detour = dict(detour)
    kind = detour.pop("kind", "Line")
    n.add(kind, f"{name} ab", bus0=a, bus1=b, **(line if kind == "Line" else {}) | detour)
    unit = {"p_nom": 400 * mw, "marginal_cost": 10}
    n.add("Generator", f"{name} cheap", bus=a, **unit | dict(cheap))
    n.add("Generator", f"{name} dear", bus=c, p_nom=900 * mw, marginal_cost=60)
    n.add("Load", name, bus=c, **{"p_set": 300 * mw, **dict(load)})
    if extra:
        extra = dict(extra)
        kind = extra.pop("kind")
        at = {"bus": c} if kind == "Generator" else {"bus0": a, "bus1": c}
        n.add(kind, f"{name} extra", **at | extra)


def transformer(**given):
    return {"detour": {"kind": "Transformer", **given}}


def link(**given):
    return {"extra": {"kind": "Link", "p_nom": 80, **given}}


FEATURES = {
    "curve": {"cheap": {"marginal_cost": CURVE}},
    "short curve": {"cheap": {"marginal_cost": {0.0: 0.0, 1.0: 70.0}, "p_min_pu": 0.05}},
    "curve in kilowatts": {"mw": 1e-3, "cheap": {"marginal_cost": CURVE}},
    "curve ends the range": {
        "cheap": {"marginal_cost": CURVE | {1.0: 40.0}, "p_nom": 50, "p_max_pu": 2}
    },
    "curve from below zero": {
        "cheap": {"marginal_cost": {-0.1: 0.0, 0.2: 8.0, 1.0: 70.0}, "p_min_pu": -1}
    },
    "curve of a consumer": {
        "extra": {
            "kind": "Generator",
            "p_nom": 90,
            "sign": -0.5,
            "marginal_cost": {0.0: 0.0, 0.3: -50.0, 1.0: -9.0},
        }
    },
    "curve of a link": link(marginal_cost=CURVE, efficiency=0.9),
    "curve of a link that must run": link(marginal_cost=CURVE, p_min_pu=0.5),
    "angle": {"direct": {"v_ang_max": 1.5}},
    "angle of a reversed line": {
        "extra": {
            "kind": "Line",
            "bus0": "angle of a reversed line c",
            "bus1": "angle of a reversed line a",
            "x": 30,
            "s_nom": 500,
            "v_ang_max": 1,
        }
    },
    "angle between DC buses": {"buses": {"carrier": "DC"}, "direct": {"v_ang_max": 0.5}},
    "angle of an AC line between DC buses": {
        "buses": {"carrier": "DC"},
        "direct": {"v_ang_max": 0.5, "carrier": "AC"},
    },
    "angle with a shift": transformer(x=0.1, s_nom=300, phase_shift=1, v_ang_max=1.2),
    "angle with a shift back": transformer(x=0.1, s_nom=300, phase_shift=-2, v_ang_max=0.2),
    "line type": {"detour": {"type": OVERHEAD, "length": 130, "num_parallel": 1.5}},
    "line type without length": {"detour": {"type": OVERHEAD}},
    "line type between DC buses": {
        "buses": {"carrier": "DC"},
        "detour": {"type": "HVDC XLPE 1000", "length": 2500},
    },
    "own line type": {"detour": {"type": "mine", "length": 100}},
    "transformer type": transformer(type=TRANSFORMER, tap_position=-7, num_parallel=2, tap_ratio=2),
    "transformer type sets s_nom": transformer(type=TRANSFORMER, s_nom=900, s_max_pu=0.05),
    "own transformer type": transformer(type="mine", tap_position=4, phase_shift=9),
    "series over a type": transformer(type="mine", phase_shift=[0.1, -0.7]),
    "tap on the far side": transformer(
        x=0.2, r=0.05, g=0.1, b=-0.3, s_nom=300, tap_ratio=1.1, tap_side=1
    ),
    "transformer between DC buses": {
        "buses": {"carrier": "DC"},
        **transformer(x=0.2, r=0.05, s_nom=300),
    },
    "another carrier": {"buses": {"carrier": "electricity"}},
    "mixed carriers": {"buses": {"carrier": ["DC", "AC", "AC"]}},
    "inactive line": {"detour": {"active": False}},
    "varying rating": {"direct": {"s_max_pu": [0.9, 0.4]}},
    "lossy link": link(efficiency=[0.5, 0.8], marginal_cost=3),
    "heat pump": link(efficiency=2.5, p_nom=20),
    "link run backwards": link(efficiency=0.7, p_min_pu=-1, p_max_pu=-0.2),
    "link with a set point": link(p_set=[np.nan, 12], marginal_cost=99),
    "gap in set points": {"cheap": {"p_set": [30, np.nan], "p_max_pu": 0.2}},
    "unit in kilowatts": {"cheap": {"sign": 1e-3, "p_nom": 7e4, "marginal_cost": 0.01}},
    "load with a sign": {"load": {"sign": -0.4}},
}


def hours():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    return n


def sources(n, folder):
    n.export_to_csv_folder(folder / "tables")
    n.export_to_netcdf(folder / "network.nc")
    return n, folder / "tables", folder / "network.nc"


def central(source, **options):
    return tieline.dispatch(source, method="central", **options)


def output(result):
    return result.generation.mw


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """PyPSA's solved network, and our results from each form of the unsolved one."""
    n = hours()
    n.add("LineType", "mine", x_per_length=0.7, r_per_length=0.1)
    figures = {"vsc": 13, "vscr": 5, "tap_neutral": 1, "tap_step": 2.5, "phase_shift": 0.5}
    n.add("TransformerType", "mine", s_nom=250, **figures)
    for name, feature in {"plain": {}, **FEATURES}.items():
        triangle(n, name, **feature)
    ours = [central(each, snapshot=1) for each in sources(n, tmp_path_factory.mktemp("pypsa"))]
    # Not n.optimize(), whose working out of the angles never ends if a line has no reactance.
    assert n.optimize.create_model(n.snapshots[[1]]).solve(output_flag=False) == ("ok", "optimal")
    n.optimize.assign_solution()
    return n, ours


@pytest.mark.slow
@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_moves_the_dispatch_as_in_pypsa(solved, name):
    n, results = solved
    theirs = n.generators_t.p.iloc[1] * n.generators.sign
    units = [f"{name} cheap", f"{name} dear"]
    assert theirs[units[1]] != pytest.approx(theirs["plain dear"], rel=1e-3)
    for ours in results:
        assert output(ours)[units].tolist() == pytest.approx(theirs[units].tolist(), abs=1e-6)


@pytest.mark.slow
def test_all_features_cost_what_they_do_in_pypsa(solved):
    n, results = solved
    assert [ours.total_cost for ours in results] == pytest.approx([n.objective] * 3, rel=1e-8)
    assert results[0].notices == results[1].notices == results[2].notices


def test_zones_reach_that_optimum_with_curves_and_angle_limits():
    n = hours()
    for name in ("curve", "angle", "curve of a link"):
        triangle(n, name, **FEATURES[name])
    ours = tieline.dispatch(n, runtime="local")
    assert ours.total_cost == pytest.approx(central(n).total_cost, rel=1e-4)


@pytest.mark.slow
def test_a_solved_network_has_the_capacities_that_were_built(tmp_path):
    n = hours()
    more = {"s_nom_extendable": True, "capital_cost": 1}
    built = {"p_nom_extendable": True, "capital_cost": 1}
    triangle(n, "unit", cheap={**built, "p_nom": 0, "p_nom_mod": 40, "p_nom_max": 130})
    triangle(n, "unbuilt", cheap={**built, "capital_cost": 99})
    triangle(n, "line", direct=more)
    triangle(n, "link", **link(**built, p_nom_max=110))
    triangle(n, "transformer", **transformer(**more, x=0.01, s_nom=20))
    triangle(n, "chosen", cheap={**built, "p_nom_set": 70})
    before = tieline.load(n)
    assert before.grid.generators.capacity[::2].tolist() == [0, 400, 400, 400, 400, 70]
    assert "Held at their s_nom, as the model has no extendable capacity: lines line ac." in (
        before.notices
    )
    assert "p_nom_set" in " ".join(before.notices)

    n.optimize(n.snapshots[[0]], log_to_console=False)
    theirs = n.generators_t.p.iloc[0]
    assert theirs[["unit cheap", "unbuilt cheap"]].tolist() == pytest.approx([120, 0])
    n.add("Generator", "later", bus="unit a", p_nom=5, p_nom_min=5, marginal_cost=99, **built)
    for source in sources(n, tmp_path):
        ours = central(source)
        assert output(ours)[theirs.index].tolist() == pytest.approx(theirs.tolist(), abs=1e-5)
        assert sum("_nom_opt that PyPSA built" in notice for notice in ours.notices) == 4
        assert tieline.load(source).grid.generators.capacity[-1] == 5


@pytest.mark.slow
def test_an_investment_period_has_the_assets_that_stand_in_it(tmp_path):
    n = hours()
    n.investment_periods = [2030, 2040]
    triangle(n, "retired", cheap={"build_year": 2000, "lifetime": 40})
    triangle(n, "new line", detour={"build_year": 2040})
    triangle(n, "new link", **link(build_year=2031))
    forms = sources(n, tmp_path)
    n.optimize(multi_investment_periods=True, log_to_console=False)
    assert n.generators_t.p["retired cheap"].tolist() == pytest.approx([150, 150, 0, 0])
    late = n.snapshots[3]
    for source, snapshot, position in zip(
        forms * 2,
        (late, str(late), "2040,2030-01-01T01:00", None, 1, 2),
        (3, 3, 3, 0, 1, 2),
        strict=True,
    ):
        ours, theirs = central(source, snapshot=snapshot), n.generators_t.p.iloc[position]
        assert output(ours).reindex(theirs.index, fill_value=0).tolist() == pytest.approx(
            theirs.tolist(), abs=1e-6
        )
        assert f"only {n.snapshots[position][0]} is read" in " ".join(ours.notices)


def test_a_quadratic_cost_adds_to_a_curve_and_a_plain_cost_does_not():
    n = hours()
    triangle(n, "both", cheap={"marginal_cost": CURVE, "marginal_cost_quadratic": 0.2})
    n.generators.loc["both cheap", "marginal_cost"] = 25
    ours = central(n)
    n.optimize(n.snapshots[[0]], log_to_console=False)
    assert ours.total_cost == pytest.approx(n.objective, rel=1e-6)


def test_a_series_at_the_default_still_overrides_the_static_value():
    n = hours()
    triangle(n, "unit", cheap={"p_max_pu": 0.1})
    n.generators_t.p_max_pu["unit cheap"] = 1.0
    assert tieline.load(n).grid.generators.capacity[0] == 400


def test_a_nonconvex_curve_is_named_and_bounds_the_cost_from_below():
    n = hours()
    triangle(n, "unit", cheap={"marginal_cost": {0.0: 0.0, 0.25: 50.0, 0.5: 10.0, 1.0: 70.0}})
    ours = central(n)
    assert any("nonconvex" in notice and "unit cheap" in notice for notice in ours.notices)
    # The first 200 MW cost 30 on average. Along the curve itself, 150 MW would cost 5,500.
    assert ours.total_cost == pytest.approx(150 * 30 + 150 * 60)
