import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.table_files import write_folder
from tieline.inputs import bundled

FOLDER = bundled.folder("auction7")
NODAL = pd.read_csv(FOLDER / "published_nodal.csv", index_col="bid")
TWINS = ["L01", "L12"]


def test_table_1():
    published = pd.read_csv(FOLDER / "published_transactions.csv", index_col="bid")
    result = tieline.auction("auction7")
    assert result.bids.allocated.to_dict() == pytest.approx(published.allocated.to_dict(), abs=0.02)
    assert result.bids.paid_price.to_dict() == pytest.approx(
        published.paid_price.to_dict(), abs=0.006
    )
    assert result.lines.query("shadow_price > 0").index.tolist() == ["F-B", "D-NL", "A-I"]
    assert result.charges.groupby("bid").charge.sum().to_dict() == pytest.approx(
        result.bids.payment.drop("T11").to_dict(), rel=1e-13
    )


@pytest.mark.parametrize(
    ("pairing", "allocated", "price", "within"),
    [
        ("hub:D", "hub_D_allocated", "hub_D_price", 0.006),
        ("hub:I", "hub_I_allocated", "hub_I_price", 0.006),
        ("proportional", "nodal_allocated", "proportional_price", 0.006),
        ("zbus:I", "nodal_allocated", "zbus_price", 0.151),
        ("zbus", "nodal_allocated", "zbus_price", 0.151),
    ],
)
def test_table_2(pairing, allocated, price, within):
    bids = tieline.auction("auction7", pairing=pairing).bids
    assert np.allclose(bids.allocated.drop(TWINS), NODAL[allocated].drop(TWINS), atol=0.1)
    assert bids.allocated[TWINS].sum() == pytest.approx(NODAL[allocated][TWINS].sum(), abs=0.1)
    both = (bids.allocated > 0) & NODAL[price].notna()
    assert np.allclose(bids.paid_price[both], NODAL[price][both], atol=within)


def test_least_charges_for_uncurtailed_bids():
    bids = tieline.auction("auction7", pairing="min-charge").bids
    assert bids.query("allocated >= quantity - 1e-6").payment.sum() == pytest.approx(
        46807.33, abs=0.01
    )


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"netting": False},
        {"slices": 3},
        {"cap": (900, 30)},
        {"pairing": "hub:F", "netting": False},
        {"pairing": "proportional"},
        {"pairing": "proportional", "generator_share": 0.9, "slices": [0.2, 0.8]},
        {"pairing": "zbus"},
        {"pairing": "min-charge", "generator_share": 0.5},
    ],
)
@pytest.mark.parametrize("seed", range(5))
def test_nobody_pays_more_than_bid_and_the_charges_are_the_rent(tmp_path, seed, how):
    rng, case = np.random.default_rng(seed), bundled.copy("auction7", tmp_path / "case")
    for name in ("bids", "orders"):
        table = pd.read_csv(case / f"{name}.csv")
        table.price = rng.integers(-4, 12, len(table)) * np.sign(table.price)
        table.quantity *= rng.integers(0, 4, len(table))
        table.to_csv(case / f"{name}.csv", index=False)
    result = tieline.auction(case, **how)
    won, lines = result.bids.query("allocated > 0"), result.lines
    assert (won.paid_price <= won.price + 1e-11).all()
    assert (lines.mw.abs() <= lines.capacity + 1e-9).all()
    assert result.revenue == pytest.approx(lines.congestion_rent.sum(), rel=1e-13)
    if "slices" not in how:
        assert result.revenue == pytest.approx(
            (lines.shadow_price * lines.capacity).sum(), rel=1e-13
        )


def one_border(folder, bids):
    return write_folder(
        folder,
        links="link,from_zone,to_zone,capacity_forward,capacity_backward\nAB,A,B,100,100",
        bids="bid,bidder,source,sink,price,quantity,round\n" + bids.replace(" ", "\n"),
    )


def test_netting_frees_capacity(tmp_path):
    case = one_border(tmp_path, "out,,A,B,10,200, back,,B,A,1,30,")
    assert tieline.auction(case).bids.allocated.tolist() == [130, 30]
    assert tieline.auction(case, netting=False).bids.allocated.tolist() == [100, 30]


def test_each_round_has_its_own_price(tmp_path):
    case = one_border(tmp_path, "high,,A,B,10,60, low,,A,B,4,99, late,,A,B,20,10,2")
    bids = tieline.auction(case, slices=2).bids
    assert bids.allocated.tolist() == [60, 30, 10]
    assert bids.payment.tolist() == pytest.approx([50 * 10 + 10 * 4, 30 * 4, 10 * 4], rel=1e-13)


def test_pay_as_bid():
    result = tieline.auction("auction7", settlement="pay-as-bid")
    assert result.revenue == pytest.approx(result.value, rel=1e-13)
    assert result.congestion_rent < result.revenue


def test_the_cap_falls_with_the_price_and_holds_over_a_bidders_bids(tmp_path):
    case = one_border(tmp_path, "a,big,A,B,15,60, b,big,A,B,15,60, c,small,A,B,10,100,")
    result = tieline.auction(case, cap=(100, 4), incumbent=(40, 50, 0.5, 100))
    bidders = result.tables["bidders"]
    assert bidders.allocated.tolist() == [40, 60]
    assert bidders.allocated_without_cap.tolist() == [100, 0]
    profit = result.tables["incumbent"].set_index("home_price")
    assert profit.profit_without_cap.is_monotonic_increasing
    # With a markup m it bids 10 + m/2, wins 60 - 2m, and keeps m/2: best at m = 15.
    assert (profit.profit_with_cap.idxmax(), profit.profit_with_cap.max()) == pytest.approx(
        (65, 225), rel=1e-13
    )
