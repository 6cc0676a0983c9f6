import shutil
from functools import partial

import pytest

import tieline
from helpers.case_files import CASES
from helpers.random_markets import assert_equilibrium, random_market
from helpers.table_files import write_folder

exactly = partial(pytest.approx, rel=1e-13)
LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward\n"
ORDERS = "zone,side,price,quantity\n"


def couple(case, **options):
    return tieline.couple(case, runtime="local", **options)


@pytest.mark.parametrize(
    "how",
    [{}, {"method": "bands"}, {"method": "bands", "band_rule": "literal"}, {"method": "central"}],
)
def test_the_papers_triangle(how):
    result = couple("dmc3", **how)
    assert result.welfare == exactly(33150)
    assert result.zones.sold.tolist() == exactly([50, 20, 40])
    assert result.zones.price.tolist() == exactly([20] * 3)
    assert result.flows.mw.tolist() == exactly([50 / 3, -40 / 3, 10 / 3])


@pytest.mark.slow
@pytest.mark.parametrize("network", ["tree", "mesh", "lines", "domain", "both"])
@pytest.mark.parametrize("seed", range(8))
def test_equals_the_welfare_lp_on_random_networks(tmp_path, seed, network):
    zones, tables = random_market(seed, tmp_path, network)
    for method in ("cuts", "central", "bands")[: 3 if seed < 3 else 2]:
        assert_equilibrium(couple(tmp_path, method=method), zones, tables)


@pytest.mark.parametrize("seed", range(10))
def test_prices_equal_those_of_splitting(tmp_path, seed):
    random_market(seed, tmp_path)
    prices = tieline.split(tmp_path).zones.price.tolist()
    assert couple(tmp_path).zones.price.tolist() == exactly(prices, nan_ok=True)


def test_the_literal_rule_stalls_where_the_repaired_one_does_not(tmp_path):
    # B generates nothing, so a band on its generation has no width.
    write_folder(
        tmp_path,
        orders=ORDERS + "A,sell,10,100\nA,buy,500,10\nB,buy,100,50",
        links=LINKS + "AB,A,B,,",
    )
    literal = couple(tmp_path, method="bands", band_rule="literal")
    assert (literal.status, literal.welfare) == ("stalled", None)
    assert "4900.00" in literal.message
    assert couple(tmp_path, method="bands").welfare == exactly(9400)


def test_links_may_add_to_a_domain_or_reach_beyond_it(tmp_path):
    write_folder(
        tmp_path,
        orders=ORDERS + "A,sell,10,999\nB,buy,50,999\nC,buy,60,999",
        links=LINKS + "AB,A,B,30,30\nAC,A,C,5,5",
        domain="element,ram,A,B\nE,10,0.25,-0.25",
    )
    for role, to_b in (("limit", 20), ("extra", 50)):
        assert couple(tmp_path, link_role=role).zones.net_position.tolist() == exactly(
            [to_b + 5, -to_b, -5]
        )


def test_a_domain_that_no_trade_fits_is_infeasible(tmp_path):
    write_folder(
        tmp_path, orders=ORDERS + "A,sell,10,5\nB,buy,50,5", domain="element,ram,A,B\nE,-1,1,0"
    )
    for method in ("cuts", "bands", "central"):
        assert couple(tmp_path, method=method).status == "infeasible"


@pytest.mark.parametrize("method", ["cuts", "bands", "central"])
def test_a_market_that_is_zonal_inside(tmp_path, method):
    write_folder(
        tmp_path,
        orders="zone,area,side,price,quantity\nFR,,sell,20,100\nIT,,buy,90,30\nIT,south,buy,90,50\nIT,south,sell,70,50",
        links=LINKS + "border,FR,IT,80,80",
        area_links="zone,link,from_area,to_area,capacity_forward,capacity_backward\nIT,spine,IT,south,20,20",
    )
    result = couple(tmp_path, method=method)
    assert result.welfare == exactly(50 * 70 + 30 * 20)
    assert result.zones.price.tolist() == exactly([20, 20])
    assert result.tables["areas"].set_index("area").price.to_dict() == exactly(
        {"IT": 20, "south": 70}
    )


class RisingCost:
    """Serves 40 MW, valued at 100, at a marginal cost of half its output."""

    def export_range(self, period):
        return -40, 160

    def clear(self, period, export):
        output = 40 + export
        return tieline.Clearing(4000 - output**2 / 4, output / 2, output / 2, output, 40)


def test_a_users_own_clearing_routine(tmp_path):
    write_folder(
        tmp_path, orders=ORDERS + "B,buy,90,100\nB,sell,35,100", links=LINKS + "AB,A,B,99,99"
    )
    result = couple(tmp_path, markets={"A": RisingCost()})
    assert result.zones.price.tolist() == exactly([35, 35])
    assert result.zones.net_position["1", "A"] == pytest.approx(30, abs=5e-7)


def test_a_tolerance_stops_at_a_proved_gap():
    exact, rough = couple("dmc3"), couple("dmc3", tolerance=0.01)
    assert rough.rounds < exact.rounds
    assert rough.welfare <= exact.welfare <= rough.upper_bound <= 1.01 * rough.welfare


@pytest.mark.parametrize("zones", ["2", "12", "123"])
@pytest.mark.parametrize("method", ["cuts", "bands"])
def test_smooth_curves_meet_at_one_price(zones, method):
    result = couple("dmc3", markets={zone: RisingCost() for zone in zones}, method=method)
    assert result.converged, result.message
    assert result.zones.price.tolist() == pytest.approx(
        [result.zones.sold["1", "2"] / 2] * 3, abs=1e-6
    )


@pytest.mark.parametrize(
    ("case", "method", "released"),
    [
        ("dmc3", "cuts", 5),
        ("dmc3", "bands", 42),
        ("auction7", "cuts", 6),
        ("auction7", "bands", 35),
    ],
)
def test_rounds_on_the_bundled_cases(case, method, released):
    assert couple(case, method=method, max_rounds=released).converged


@pytest.mark.usefixtures("no_report")
def test_a_version_1_run_still_audits_and_resumes(tmp_path):
    stored = shutil.copytree(CASES / "format1" / "coupling", tmp_path / "run")
    audit = tieline.audit(stored)
    assert (audit.findings, audit.rounds) == ((), 6)
    result = couple("dmc3", method="bands", out=stored, resume=True)
    assert result.welfare == exactly(33150)
    assert "solved 4 again" in result.notices[-1]
    assert "parted from its record after round 4" in result.notices[-1]
    assert tieline.audit(stored).findings == ()
