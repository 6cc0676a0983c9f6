"""Orders with linear prices, against a welfare QP and the conditions of an equilibrium."""

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.linear_markets import assert_orders_suit_prices, best_quadratic_welfare, linear_market
from helpers.random_markets import write_market

NETWORKS = ["tree", "mesh", "domain", "both", "lines"]
MEGAWATTS = ["quantity", "capacity", "capacity_forward", "capacity_backward", "ram"]
ORDERS = """order,zone,side,price,price_end,quantity
rising,A,sell,20,40,100
step,B,sell,50,,100
falling,A,buy,30,10,40
load,B,buy,90,90,60
"""
LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward\nL,A,B,15,15\n"


def couple(folder, method="cuts", **options):
    return tieline.couple(folder, method=method, runtime="local", **options)


def assert_best(result, zones, tables, money=1.0):
    assert_orders_suit_prices(result)
    size = tables["orders"].quantity.max()
    for period in "ab":
        best = best_quadratic_welfare(zones, tables, period)
        assert result.periods.welfare[period] / money == pytest.approx(best, 4e-10, 4e-11 * size)


@pytest.fixture
def small(tmp_path):
    folder = tmp_path / "small"
    folder.mkdir()
    (folder / "orders.csv").write_text(ORDERS)
    (folder / "links.csv").write_text(LINKS)
    return folder


@pytest.mark.parametrize("method", ["cuts", "bands", "central"])
def test_a_case_worked_by_hand(small, method):
    """At 25, A sells 25 MW and buys 10, which fills the link."""
    result = couple(small, method)
    assert result.zones.price.tolist() == pytest.approx([25, 50], rel=1e-8)
    orders = result.orders.reset_index().set_index("order").sort_index()
    assert orders.accepted.tolist() == pytest.approx([10, 60, 25, 45], rel=1e-13)
    assert orders.price_end.tolist() == pytest.approx([10, np.nan, 40, np.nan], nan_ok=True)
    assert result.welfare == pytest.approx(10 * 27.5 + 60 * 90 - 25 * 22.5 - 45 * 50, rel=1e-13)


def test_a_partitioned_case_gives_the_same(small, tmp_path):
    tieline.partition(small, out=tmp_path / "parts")
    assert couple(tmp_path / "parts").zones.price.tolist() == pytest.approx([25, 50], rel=1e-8)


def test_a_run_passes_its_audit(small, tmp_path):
    couple(small, out=tmp_path / "run")
    assert tieline.audit(tmp_path / "run").findings == ()


def test_steps_alone_have_no_price_end(small):
    (small / "orders.csv").write_text(ORDERS.replace("20,40", "20,20").replace("30,10", "30,"))
    assert "price_end" not in couple(small).orders
    assert tieline.split(small).status == "converged"


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("20,40", "20,19", "rising.*a sell must rise"),
        ("30,10", "30,31", "falling.*a buy must fall"),
    ],
)
def test_the_wrong_direction_names_the_order(small, right, wrong, fault):
    (small / "orders.csv").write_text(ORDERS.replace(right, wrong))
    with pytest.raises(tieline.InputError, match=fault):
        couple(small)


def test_other_designs_refuse_them_by_name(small):
    with pytest.raises(tieline.InputError, match=r"rising.*price_end"):
        tieline.split(small)
    with pytest.raises(tieline.InputError, match=r"rising.*price_end"):
        tieline.auction(small, pairing="proportional")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "seed"),
    [(method, seed) for method in ("cuts", "central") for seed in range(5)] + [("bands", 29)],
)
def test_random_books_reach_the_optimum(tmp_path, method, seed):
    zones, tables = linear_market(seed, tmp_path, NETWORKS[seed % 5])
    assert_best(couple(tmp_path, method), zones, tables)


@pytest.mark.parametrize("method", ["cuts", "central"])
@pytest.mark.parametrize(
    ("seed", "mw", "price"), [(1, 1e-4, 1e-6), (2, 1e3, 1e3), (3, 1e-4, 1e3), (4, 1, 1)]
)
def test_any_units_beside_unused_orders_of_1e9_mw(tmp_path, method, seed, mw, price):
    zones, tables = linear_market(seed, tmp_path, NETWORKS[seed])
    scaled = {
        name: table.assign(
            **{column: table[column] * mw for column in MEGAWATTS if column in table}
        )
        for name, table in tables.items()
    }
    backstops = [
        (period, "Z0", side, sign * 1e5, 1e9, sign * end)
        for period in "ab"
        for side, sign, end in (("sell", 1, 1e5 + 1e-6), ("buy", -1, 1e9))
    ]
    orders = pd.concat(
        [scaled["orders"], pd.DataFrame(backstops, columns=scaled["orders"].columns)]
    )
    orders[["price", "price_end"]] *= price
    write_market(tmp_path, scaled | {"orders": orders})
    assert_best(couple(tmp_path, method), zones, tables, mw * price)


@pytest.mark.parametrize("method", ["cuts", "central"])
@pytest.mark.parametrize(("rise", "fall"), [(1e-6, 1e9), (1e9, 1e9), (1e9, 1e3)])
def test_orders_of_1e9_mw_set_the_price(small, method, rise, fall):
    (small / "orders.csv").write_text(
        f"zone,side,price,price_end,quantity\nA,sell,20,{20 + rise},1e9\nB,buy,30,{30 - fall},1e9\n"
    )
    result, slopes = couple(small, method), (rise + fall) / 1e9
    mw, mw_error = min(10 / slopes, 15), {"cuts": 1e-8, "central": 5e-12}[method]
    assert_orders_suit_prices(result)
    assert result.orders.accepted.tolist() == pytest.approx([mw, mw], rel=mw_error)
    assert result.welfare == pytest.approx(10 * mw - slopes * mw**2 / 2, rel=1e-13)


@pytest.mark.parametrize("seed", [0, 2, 59, 75, 106])
def test_very_flat_and_very_steep_prices(tmp_path, seed):
    """These are beyond the QP's accuracy, so the prices are the proof."""
    linear_market(seed, tmp_path, NETWORKS[seed % 5], (0, 1e-12, 1e-9, 1e-6, 1e-3, 1, 1e4, 1e7))
    assert_orders_suit_prices(couple(tmp_path, verify=True))


@pytest.mark.parametrize("method", ["cuts", "central"])
@pytest.mark.parametrize("seed", [1, 3])
def test_inner_areas_clear_as_zones_would(tmp_path, method, seed):
    zones, tables = linear_market(seed, tmp_path, "mesh")
    orders = tables["orders"]
    inside = (orders.zone == "Z0") & (orders.index % 2 == 0)
    mw = orders.quantity.max() / 3
    limits = {"link": "inner", "capacity_forward": mw, "capacity_backward": mw / 2}
    area_links = pd.DataFrame([{"zone": "Z0", "from_area": "Z0", "to_area": "N"} | limits])
    write_market(
        tmp_path,
        {"orders": orders.assign(area=np.where(inside, "N", "")), "area_links": area_links},
    )
    result = couple(tmp_path, method)
    links = pd.DataFrame([{"period": p, "from_zone": "Z0", "to_zone": "N"} | limits for p in "ab"])
    flat = {
        "orders": orders.assign(zone=orders.zone.mask(inside, "N")),
        "links": pd.concat([tables["links"], links]),
    }
    for period in "ab":
        best = best_quadratic_welfare([*zones, "N"], flat, period)
        assert result.periods.welfare[period] == pytest.approx(best, 3e-10, 3e-11 * mw)


def test_central_clears_inner_areas_that_trade_nothing(tmp_path):
    """Here the LP's last digits ask such a market for an import that it cannot take."""
    _, tables = linear_market(7, tmp_path, "domain", (0, 1e-12, 1e-9, 1e-6, 1e-3, 1, 1e4, 1e7))
    orders = tables["orders"]
    orders["area"] = np.random.default_rng(7).choice(["", "n", "s"], len(orders))
    mw = orders.quantity.max() / 3
    rows = [
        (zone, zone + start + end, start or zone, end, mw, mw)
        for zone in orders.zone.unique()
        for start, end in (("", "n"), ("n", "s"), ("", "s"))
    ]
    columns = ["zone", "link", "from_area", "to_area", "capacity_forward", "capacity_backward"]
    write_market(tmp_path, {"orders": orders, "area_links": pd.DataFrame(rows, columns=columns)})
    result = couple(tmp_path, "central")
    assert result.status == "converged", result.message
