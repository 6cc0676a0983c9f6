import pandas as pd
import pytest

import tieline
from helpers.case_files import CASES
from helpers.random_markets import assert_equilibrium, random_market

SPLITTING = CASES / "splitting"
LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward\n"


def write_market(folder, orders, links=None):
    (folder / "orders.csv").write_text("zone,side,price,quantity\n" + orders.replace(" ", "\n"))
    if links:
        (folder / "links.csv").write_text(LINKS + links.replace(" ", "\n"))
    return folder


def cleared(design, case):
    return tieline.split(case) if design == "split" else tieline.couple(case, runtime="local")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_equals_the_welfare_lp_on_random_trees(tmp_path, seed):
    zones, tables = random_market(seed, tmp_path)
    assert_equilibrium(tieline.split(tmp_path), zones, tables)


@pytest.mark.parametrize("row", list(pd.read_csv(SPLITTING / "computed_welfare.csv").itertuples()))
def test_the_cases_that_the_papers_merge_rules_get_wrong(row):
    result = tieline.split(SPLITTING / row.case)
    flows = pd.read_csv(SPLITTING / "computed_optimal_flows.csv").query("case == @row.case")
    assert result.welfare == pytest.approx(row.optimum, rel=1e-13)
    assert result.flows.mw["1"].to_dict() == pytest.approx(
        dict(zip(flows.link, flows.flow, strict=True)), rel=1e-13
    )


@pytest.mark.parametrize("design", ["split", "couple"])
@pytest.mark.parametrize(("case", "price"), [("price_invalid", 5), ("price_not_lowest", 2)])
def test_the_price_is_the_lowest_that_suits_every_order(design, case, price):
    assert cleared(design, SPLITTING / case).zones.price.tolist() == [price]


def test_the_margin_is_shared_pro_rata_across_zones(tmp_path):
    write_market(tmp_path, "A,sell,10,30 B,sell,10,10 B,buy,50,20", "AB,A,B,99,99")
    assert tieline.split(tmp_path).orders.accepted.tolist() == pytest.approx([15, 5, 20], rel=1e-13)


def test_a_split_reports_its_congestion_index_types_and_virtual_orders(tmp_path):
    write_market(tmp_path, "A,sell,10,100 C,sell,30,100 C,buy,50,80", "AB,A,B,50,50 BC,B,C,90,90")
    splits = tieline.split(tmp_path).splits.set_index("zone").sort_index()
    assert splits.congestion_index.tolist() == [30, -30, 0]
    assert splits.area_type.tolist() == ["export", "import", "neutral"]
    assert (splits.virtual_bid.A, splits.virtual_offer.B) == (50, 50)


@pytest.mark.parametrize("design", ["split", "couple"])
def test_a_rounding_error_in_volume_sets_no_price(tmp_path, design):
    # In floating point 0.1 + 0.2 exceeds 0.3, which would call on the offer at 900.
    write_market(tmp_path, "A,sell,10,0.3 A,sell,900,5 B,buy,999,0.1 B,buy,999,0.2", "AB,A,B,9,9")
    result = cleared(design, tmp_path)
    assert result.zones.price.tolist() == [10, 10]
    assert result.orders.query("price == 900").accepted.tolist() == [0]


@pytest.mark.parametrize("design", ["split", "couple"])
def test_a_zone_without_a_price_says_so(tmp_path, design):
    write_market(tmp_path, "A,sell,10,5 A,buy,20,3 C,sell,7,1", "AB,A,B,0,0 AC,A,C,0,0")
    result = cleared(design, tmp_path)
    assert result.to_dict()["periods"][0]["prices"] == {"A": 10, "B": None, "C": 7}
    assert any("No order sets a price in zone B" in notice for notice in result.notices)


def test_parallel_links_share_the_flow(tmp_path):
    write_market(tmp_path, "A,sell,10,99 B,buy,50,20", "one,A,B,10,0 two,B,A,0,30")
    assert tieline.split(tmp_path).flows.mw.tolist() == pytest.approx([5, -15], rel=1e-13)


def test_a_meshed_network_is_refused(tmp_path):
    write_market(tmp_path, "A,sell,1,1", "AB,A,B,1,1 BC,B,C,1,1 CA,C,A,1,1")
    for case in (tmp_path, "dmc3"):
        with pytest.raises(tieline.InputError, match="tieline couple"):
            tieline.split(case)
