"""Everything that PyPSA has is modelled, named or harmless, and so is all that it may get."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import tieline
from helpers.table_files import contents
from tieline_agents.files.pypsa.attributes import (
    CURVE,
    HARMLESS_TABLES,
    KINDS,
    KINDS_OVER_PERIODS,
    LEFT_OUT,
    VARYING,
    generic_name,
)
from tieline_agents.files.pypsa.types import standard_types

pytestmark = pytest.mark.filterwarnings("ignore")
INSTALLED = {each.list_name: each for each in pypsa.Network().components.values()}
READ = [name for name in INSTALLED if name in KINDS_OVER_PERIODS]
OMITTED = [
    (name, attribute, default)
    for name, kind in KINDS.items()
    for omission in kind.omissions
    for attribute, default in omission.switches.items()
    if attribute in INSTALLED[name].defaults.index
]


@pytest.fixture(scope="module")
def plain():
    n = pypsa.Network()
    n.add("Carrier", "gas")
    n.add("Bus", ["a", "b", "c"], v_nom=220, country=["X", "X", "Y"])
    n.add("Line", ["ab", "ac"], bus0="a", bus1=["b", "c"], x=20, s_nom=[500, 100])
    n.add("Transformer", "bc", bus0="b", bus1="c", x=0.1, s_nom=300)
    n.add("Link", "cable", bus0="a", bus1="c", p_nom=30, efficiency=0.9)
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=400, marginal_cost=[10, 60])
    n.add("Load", "town", bus="c", p_set=300)
    return n


@pytest.fixture
def n(plain):
    return plain.copy()


def other_than(default):
    if isinstance(default, bool | np.bool_):
        return not default
    return "other" if isinstance(default, str) else 3


def told(source):
    return "\n".join(tieline.load(source).notices)


def test_each_component_of_the_installed_pypsa_is_known():
    assert set(INSTALLED) <= {*KINDS_OVER_PERIODS, *LEFT_OUT, *HARMLESS_TABLES}


@pytest.mark.parametrize("name", READ)
def test_each_attribute_of_the_installed_pypsa_is_known_with_its_default(name):
    table = INSTALLED[name].defaults.drop("name")
    kind = KINDS_OVER_PERIODS[name]
    used, harmless = kind.defaults(), set(kind.harmless.split())
    assert set(used) == set(KINDS.get(name, kind).defaults())
    assert not harmless & set(used)
    curves = [attribute + CURVE for attribute in INSTALLED[name].piecewise]
    assert {generic_name(name, each) for each in [*table.index, *curves]} <= {*used, *harmless}
    for attribute, row in table.loc[table.index.isin(used)].iterrows():
        np.testing.assert_equal(used[attribute], row.default, attribute)
        assert row.varying == (attribute in VARYING and not name.endswith("_types")), attribute


@pytest.mark.parametrize("name", ["line_types", "transformer_types"])
def test_the_standard_types_are_those_of_the_installed_pypsa(name):
    theirs = INSTALLED[name].static[list(KINDS[name].modelled)]
    assert standard_types(name) == theirs.to_dict("index")


@pytest.mark.slow
def test_harmless_attributes_change_nothing_in_pypsa_and_get_no_notice(n, plain, tmp_path):
    for name in ("buses", "carriers", "generators", "loads", "links", "lines", "transformers"):
        component, kind = n.components[name], KINDS[name]
        idle = [each for omission in kind.omissions for each in omission.details]
        for attribute, row in component.defaults.iterrows():
            if attribute in (*kind.harmless.split(), *idle) and row.status.startswith("Input"):
                component.static[attribute] = other_than(row.default)
    n.generators["control"], n.transformers["model"] = "PV", "pi"
    assert n.generators.stand_by_cost.tolist() == n.lines.capital_cost.tolist() == [3, 3]
    assert contents(tieline.load(n).grid) == contents(tieline.load(plain).grid)
    n.optimize(log_to_console=False, assign_all_duals=True)
    n.export_to_csv_folder(tmp_path, export_standard_types=True)
    n.export_to_netcdf(tmp_path / "solved.nc")
    for source in (plain, n, tmp_path, tmp_path / "solved.nc"):
        ours = tieline.dispatch(source, method="central")
        assert ours.total_cost == pytest.approx(n.objective)
        assert ours.notices == ()


@pytest.mark.parametrize(("name", "attribute", "default"), OMITTED)
def test_each_omitted_attribute_is_named_with_its_row(n, name, attribute, default):
    frame = n.components[name].static
    frame.loc[frame.index[-1], attribute] = other_than(default)
    (notice,) = tieline.load(n).notices
    assert notice.endswith(f": {name} {frame.index[-1]} ({attribute}).")


def test_omissions_in_series_curves_and_further_ports_are_named(n, tmp_path):
    n.add("Link", "chp", bus0="a", bus1="b", bus3="c", efficiency3=0.4, p_nom=5)
    n.add("Link", "pump", bus0="a", bus1="b", p_nom=5, efficiency={0.0: 0.0, 0.5: 0.7, 1.0: 0.9})
    n.add("Link", "both", bus0="a", bus1="b", p_nom=5, p_min_pu=-1, efficiency=0.9)
    n.add("Generator", "coal", bus="a", p_nom=9, committable=True, stand_by_cost=[7], p_min_pu=0.5)
    n.add("Generator", "slow", bus="a", p_nom=9, ramp_limit_down=[0.1], p_set=10)
    n.add("Generator", "off", bus="a", committable=True, active=False)
    n.add("Line", "skew", bus0="a", bus1="b", x=9, s_nom=9, v_ang_min=-3, v_ang_max=9)
    n.add("Line", "odd", bus0="a", bus1="b", x=9, s_nom=9, v_ang_max=9, carrier="overhead")
    n.add("Line", "planned", bus0="a", bus1="b", type="NAYY 4x50 SE", length=1, num_parallel=0)
    n.add("Store", ["tank", "old"], bus="a", active=[True, False])
    n.add("Process", "smelter", bus0="a", bus1="b")
    n.add("ShuntImpedance", "coil", bus="a", g=1)
    n.snapshot_weightings["objective"] = 3.0
    n.export_to_csv_folder(tmp_path)
    notices = tieline.load(tmp_path).notices
    assert notices == tieline.load(n).notices
    endings = (
        "bus0 and bus1 only: links chp (bus3, efficiency3).",
        "piecewise curve: links pump (efficiency-pw).",
        "run backwards, as in PyPSA: links both.",
        "commitment: generators coal (committable, stand_by_cost).",
        "only with --periods: generators slow (ramp_limit_down).",
        "no solution: generators slow.",
        "both directions: lines skew.",
        "carrier is AC: lines odd.",
        "infinite x: lines planned.",
        "without --periods the model has no stores: tank.",
        "no processes: smelter.",
        "no shunt impedances: coil.",
        "weighting of 3.0.",
    )
    assert [sum(each.endswith(end) for each in notices) for end in endings] == [1] * len(notices)


def test_what_a_later_pypsa_may_write_is_named(n, tmp_path):
    n.generators["reserve_share"] = [0.0, 0.2]
    n.buses["operator"], n.buses["unused"] = "Amprion", np.nan
    n.lines_t["derating"] = pd.DataFrame({"ab": [0.5]}, n.snapshots)
    n.add("StorageUnit", "battery", bus="a")
    n.export_to_csv_folder(tmp_path)
    dataset = n.export_to_netcdf().assign(reserves_bus=("reserves_i", ["a"]))
    dataset.assign_attrs(network_pypsa_version="2.1.0").to_netcdf(tmp_path / "later.nc")
    (tmp_path / "reserves.csv").write_text("name,bus\nspinning,a\n")
    (tmp_path / "generators-p_nom.csv").write_text(",cheap\n0,1\n")
    (tmp_path / "generators-start_up_cost-pw.csv").write_text("name,cheap,cheap\n")
    for source in (n, tmp_path, tmp_path / "later.nc"):
        *_, storage, tables, columns = tieline.load(source).notices
        assert "battery" in storage
        assert "lines-derating" in tables
        assert columns.endswith("no such column: buses operator; generators reserve_share.")
    for file in ("reserves.csv", "generators-p_nom.csv", "generators-start_up_cost-pw.csv"):
        assert file in told(tmp_path)
    assert tieline.load(tmp_path).grid.generators.capacity.tolist() == [400, 400]
    assert "reserves_bus" in told(tmp_path / "later.nc")
    assert "from PyPSA 2.1.0" in told(tmp_path / "later.nc")
