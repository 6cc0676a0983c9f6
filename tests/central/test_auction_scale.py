"""Auctions in any units, and with negative margins, against an LP of their own."""

import numpy as np
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.random_auctions import random_auction
from helpers.table_files import write_folder
from tieline.central.auction_office import AuctionOffice

OPTIONS = [
    {},
    {"netting": False},
    {"slices": 3, "settlement": "pay-as-bid"},
    {"cap": (400, 15)},
    {"pairing": "hub:z1"},
    {"pairing": "proportional", "slices": [0.2, 0.5]},
    {"pairing": "zbus"},
    {"pairing": "min-charge"},
    {"pairing": "min-charge", "generator_share": 0.3, "slices": 2},
]


@pytest.mark.slow
@pytest.mark.parametrize("how", OPTIONS)
@pytest.mark.parametrize(("seed", "negative"), [(0, False), (7, False), (0, True)])
def test_the_answer_is_the_same_in_any_units(tmp_path, seed, negative, how):
    pairing = how.get("pairing", "")
    auction = random_auction(seed, orders=bool(pairing), negative=negative and pairing != "zbus")
    given = tieline.auction(auction.written(tmp_path), **how)
    if not (pairing.startswith("hub") or "slices" in how):
        best = auction.best_value(how.get("netting", True), how.get("cap"))
        assert given.value == (None if best is None else pytest.approx(best, rel=1e-13))
    for mw, price, unlimited in (1e-4, 1e-6, not negative), (1e3, 1e3, False):
        cap = {"cap": (400 * mw, 15 * mw / price)} if "cap" in how else {}
        folder = auction.restated(mw, price, unlimited=unlimited).written(tmp_path)
        result = tieline.auction(folder, **how | cap)
        assert result.status == given.status
        if given.converged:
            bids = result.bids.loc[given.bids.index]
            assert np.allclose(bids.allocated / mw, given.bids.allocated, rtol=0, atol=3e-11)
            assert np.allclose(bids.payment / mw / price, given.bids.payment, rtol=0, atol=5e-10)
            shadow_prices = result.lines.shadow_price / price
            assert np.allclose(shadow_prices, given.lines.shadow_price, rtol=0, atol=2e-12)


@pytest.mark.parametrize("pairing", ["proportional", "zbus", "min-charge"])
@pytest.mark.parametrize("seed", range(2))
def test_a_constant_on_all_orders_moves_only_the_zones_prices(tmp_path, seed, pairing):
    auction = random_auction(seed, orders=True)
    given, result = (
        tieline.auction(auction.restated(added=added).written(tmp_path), pairing=pairing)
        for added in (0, 1e5)
    )
    assert np.allclose(result.bids.allocated, given.bids.allocated, rtol=0, atol=3e-11)
    prices = result.tables["zones"].price - 1e5
    assert np.allclose(prices, given.tables["zones"].price, rtol=0, atol=5e-10)
    assert result.revenue == pytest.approx(given.revenue, rel=1e-9)


def test_a_round_does_not_sell_the_relief_that_the_next_one_needs():
    result = tieline.auction(FAULTS / "slices_negative_ram", slices=[0.5, 0.5])
    assert result.value == pytest.approx(1300, rel=1e-13)
    assert any("Line e is overloaded before any bid" in notice for notice in result.notices)


@pytest.mark.parametrize("seed", range(30))
def test_slices_reach_an_allocation_whenever_one_round_does(tmp_path, seed):
    slices, orders = [2, [0.1, 0.2, 0.7], [0.05, 0.3]][seed % 3], seed % 5 == 0
    auction = random_auction(seed, orders=orders, negative=True, rounds=2)
    pairing = "proportional" if orders else None
    result = tieline.auction(auction.written(tmp_path), slices=slices, pairing=pairing)
    best = auction.best_value()
    assert result.status == ("infeasible" if best is None else "converged")
    if best is not None:
        assert (auction.flows() @ result.bids.allocated <= auction.ram + 1e-9).all()
        assert (result.bids.allocated <= result.bids.quantity + 1e-9).all()
        assert result.value <= best + 1e-9


def test_a_margin_that_the_bids_cannot_relieve_is_named(tmp_path):
    case = write_folder(
        tmp_path,
        domain="element,ram,A,B\ne,-100,0.5,0",
        bids="bid,source,sink,price,quantity\nrelief,B,A,1,150",
    )
    result = tieline.auction(case, slices=2)
    assert (result.status, result.value) == ("infeasible", None)
    assert "e by 25 MW" in result.message


def test_an_allocation_that_overloads_a_line_is_no_answer(tmp_path, monkeypatch):
    allocate = AuctionOffice.allocate

    def generous(office, won, bidding, limits, ahead):
        return allocate(office, won, bidding, 1.001 * limits, ahead)

    monkeypatch.setattr(AuctionOffice, "allocate", generous)
    result = tieline.auction(random_auction(0).restated(mw=1e-4).written(tmp_path))
    assert (result.status, result.value) == ("stalled", None)
    assert "overloads line" in result.message
