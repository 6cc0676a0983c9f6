"""The limits of HVDC lines, and control areas as zones."""

import re
import zipfile

import pypowsybl as pp
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.tso_files import add, has_notice, rich_network

pytestmark = pytest.mark.filterwarnings("ignore:.*deprecated")
ASSUMED = "gives no limit for HVDC line"


def loaded(network, folder, kind="XIIDM", **options):
    network.save(path := folder / ("g.zip" if kind == "CGMES" else "g.xiidm"), kind)
    return tieline.load(path, **options)


def limits(case):
    return *case.grid.dc_lines.minimum, *case.grid.dc_lines.capacity


def test_a_limit_that_the_file_lacks_is_assumed_and_named():
    case = tieline.load(FAULTS / "hvdc_limits" / "grid.raw")
    assert limits(case) == pytest.approx((-120, 120))
    assert has_notice(case, f"{ASSUMED} TwoTerminalDc-CABLE (120 MW)")


@pytest.mark.parametrize(
    ("back", "least", "widened"), [(85.0, -85, False), (10.0, pytest.approx(-58.8, abs=0.1), True)]
)
def test_the_operators_range_is_the_limit(tmp_path, back, least, widened):
    network = rich_network()
    assert limits(loaded(network, tmp_path)) == (-100, 100)
    network.create_extensions(
        "hvdcOperatorActivePowerRange",
        id="cable",
        opr_from_cs1_to_cs2=0.0,
        opr_from_cs2_to_cs1=back,
    )
    case = loaded(network, tmp_path)
    assert limits(case) == (least, 0)
    assert has_notice(case, "beyond its limit") == widened
    assert not has_notice(case, ASSUMED)


def test_a_limit_that_an_earlier_import_made_up_is_named(tmp_path):
    assert has_notice(
        loaded(pp.network.load(FAULTS / "hvdc_limits" / "grid.raw"), tmp_path), ASSUMED
    )


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"c1": (90, -80), "c2": (95, -70)}, (-80, 70)),
        ({"c1": (90, 0), "c2": (99999, -99999)}, (-90, 90)),
        ({"c1": (99999, -99999), "c2": (99999, -99999)}, None),
        ({}, None),
    ],
)
def test_cgmes_converters_give_the_limits(tmp_path, stated, expected):
    rich_network().save(tmp_path / "g.zip", "CGMES")
    with zipfile.ZipFile(tmp_path / "g.zip") as archive:
        archive.extractall(tmp_path / "model")
    equipment = next((tmp_path / "model").glob("*EQ.xml"))
    text = re.sub(r"<cim:ACDCConverter\.m..P>.*\n", "", equipment.read_text())
    for name, values in stated.items():
        start = f'<cim:VsConverter rdf:ID="_{name}">'
        tags = (f"cim:ACDCConverter.{word}" for word in ("maxP", "minP"))
        added = "".join(f"<{tag}>{mw}</{tag}>" for tag, mw in zip(tags, values, strict=True))
        text = text.replace(start, start + added)
    equipment.write_text(text)
    case = tieline.load(tmp_path / "model")
    assert limits(case) == pytest.approx(expected or (-72, 72))
    assert has_notice(case, ASSUMED) == (expected is None)


def with_inner_areas(**borders):
    """Each border is a list of a branch and the side of it that lies in the area."""
    network = rich_network()
    kind = "ControlAreaTypeKind.Interchange"
    add(network.create_areas, id=[f"id{k}" for k in borders], name=list(borders), area_type=kind)
    ends = [(f"id{name}", *end) for name, border in borders.items() for end in border]
    ids, elements, sides = map(list, zip(*ends, strict=True))
    add(network.create_areas_boundaries, id=ids, element=elements, side=sides, ac=True,
        boundary_type="TERMINAL")  # fmt: skip
    return network


@pytest.mark.parametrize("kind", ["CGMES", "XIIDM"])
def test_tie_flows_enclose_the_control_areas(tmp_path, kind):
    network = with_inner_areas(West=[("ab", "ONE")], East=[("be", "ONE")], Off=[("off", "TWO")])
    case = loaded(network, tmp_path, kind, zones="area")
    buses = case.grid.buses
    assert buses.ids[buses.zone == "East"].tolist() == ["b"]
    assert set(buses.zone) == {"East", "West"}
    assert has_notice(case, "control area Off has no bus")
    assert not has_notice(case, "has no area")


def test_each_model_of_a_merged_grid_is_its_control_area(tmp_path):
    models = pp.network.create_micro_grid_be_network(), pp.network.create_micro_grid_nl_network()
    for model, name in zip(models, ("BE", "NL"), strict=True):
        model.create_areas(id=f"id{name}", name=name, area_type="ControlAreaTypeKind.Interchange")
    models[0].merge([models[1]])
    case = loaded(models[0], tmp_path)
    assert case.zonings["area"].tolist() == case.zonings["zone"].tolist()
