"""Both methods on books with blocks, against plain enumeration."""

import struct
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.random_blocks import Book, best_selection, broken_rules, random_book
from tieline.inputs import bundled

exactly = partial(pytest.approx, rel=1e-13)
pytestmark = pytest.mark.usefixtures("no_report")
METHODS = ("cuts", "central")
SCALES = [(1, 1), (1e-4, 1), (1, 1), (1e3, 1e-6), (1, 1), (0.037, 1e3), (1, 1)]
OPTIMUM = 1_373_861.893


def couple(case, method="cuts", **options):
    return tieline.couple(case, method=method, runtime="local", **options)


def assert_optimal(book, result):
    assert result.converged, result.message
    assert result.welfare == pytest.approx(best_selection(book).welfare, abs=5e-14 * book.worth)
    assert broken_rules(book, result) == []


def written(folder, orders, blocks, **others):
    tables = {
        "orders": "period,zone,side,price,quantity\n" + orders,
        "blocks": "block,zone,side,price,period,quantity\n" + blocks,
    }
    for name, text in (tables | others).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize("method", METHODS)
def test_blocks3(method):
    result = couple("blocks3", method, verify=True)
    assert result.welfare == exactly(OPTIMUM)
    assert 0 <= result.gap <= 1e-9
    accepted = [name for name, ratio in result.to_dict()["blocks"].items() if ratio]
    assert sorted(accepted) == ["b11", "b14", "b3", "b6", "b9"]
    assert result.paradoxically_rejected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200))
def test_both_methods_equal_enumeration_and_break_no_rule(tmp_path, seed):
    mw, money = SCALES[seed % len(SCALES)]
    book = random_book(seed, mw=mw, money=money, linear=seed % 16 == 15)
    case = tieline.load(book.write(tmp_path))
    for method in METHODS:
        assert_optimal(book, couple(case, method))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(90, 130))
def test_curtailed_families_and_groups_over_unequal_periods_equal_enumeration(tmp_path, seed):
    mw, money = SCALES[seed % len(SCALES)]
    options = {"timed": seed % 4 > 0, "linear": seed % 16 == 15, "mw": mw, "money": money}
    book = random_book(seed, kind="curtailable", **options)
    case = tieline.load(book.write(tmp_path))
    for method in METHODS:
        assert_optimal(book, couple(case, method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("case", "welfare", "ratio"),
    [("blocks_child_ratio", 8410, 0.6), ("blocks_group_sum", 9020, 0.5)],
)
def test_ratios_follow_europes_rules(case, welfare, ratio, method):
    result = couple(FAULTS / case, method)
    assert result.welfare == exactly(welfare)
    assert result.blocks.accepted_ratio.tolist() == exactly([ratio] * 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_further_member_of_a_group_may_save_a_block_from_its_loss(tmp_path, method):
    """Beside all of `early`, `base` would bring the price down to 20. With `late`, it does not."""
    (tmp_path / "orders.csv").write_text(
        "period,zone,side,price,quantity\n1,A,buy,100,130\n1,A,buy,20,50\n2,A,buy,15,200"
    )
    (tmp_path / "blocks.csv").write_text(
        "block,zone,side,price,period,quantity,min_ratio,group\n"
        "base,A,sell,30,1,60,1,\nearly,A,sell,10,1,100,0.5,g\nlate,A,sell,10,2,100,0.3,g"
    )
    result = couple(tmp_path, method)
    assert result.blocks.accepted_ratio.tolist() == exactly([1, 0.7, 0.3])
    assert result.zones.price.tolist() == exactly([30, 15])


@pytest.mark.parametrize(("hours", "welfare"), [((1, 0.25), 350), ((0.25, 1), 0)])
def test_a_block_weighs_its_prices_by_hours(tmp_path, hours, welfare):
    """It gains 40 in the first period, and loses 20 in the second."""
    periods = "period,hours\n1,{}\n2,{}".format(*hours)
    orders, blocks = "1,A,buy,70,99\n2,A,buy,10,99\n", "b,A,sell,30,1,10\nb,A,sell,30,2,10\n"
    case = written(tmp_path, orders, blocks, periods=periods)
    tieline.partition(case, out=tmp_path / "parts")
    results = [couple(case, verify=True), couple(case, "central"), couple(tmp_path / "parts")]
    assert [result.welfare for result in results] == exactly([welfare] * 3)


def test_a_partitioned_search_over_curtailed_blocks_passes_the_audit(tmp_path):
    tieline.partition(FAULTS / "blocks_group_sum", out=tmp_path / "parts")
    assert couple(tmp_path / "parts", out=tmp_path / "run").welfare == exactly(9020)
    assert tieline.audit(tmp_path / "run").findings == ()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_unlimited_offers_change_nothing(tmp_path, seed, method):
    book = random_book(seed + 300)
    ends = book.orders[["period", "zone"]].drop_duplicates()
    spare = [ends.assign(side=side, price=price) for side, price in (("sell", 3e3), ("buy", -5e2))]

    def with_spare(mw):
        orders = pd.concat([book.orders, *(own.assign(quantity=mw) for own in spare)])
        return replace(book, orders=orders.reset_index(drop=True))

    result = couple(with_spare(1e9).write(tmp_path), method)
    assert result.welfare == exactly(best_selection(with_spare(1e4)).welfare)


@pytest.mark.parametrize("method", METHODS)
def test_the_lowest_prices_are_those_that_the_accepted_block_allows(tmp_path, method):
    """The simple orders leave each price anywhere from 10 to 90, or from 10 to 60."""
    orders = "".join(
        f"{period},A,sell,10,50\n{period},A,buy,{bid},100\n"
        for period, bid in (("t1", 90), ("t2", 60))
    )
    blocks = "b,A,sell,65,t1,50\nb,A,sell,65,t2,50\n"
    zones = couple(written(tmp_path, orders, blocks), method).zones
    assert list(zones.price) == exactly([90, 40])
    assert list(zones.price_low) == exactly([70, 40])
    assert list(zones.price_high) == exactly([90, 60])


@pytest.mark.parametrize("method", METHODS)
def test_a_forced_flow_may_need_a_block_or_have_no_answer(tmp_path, method):
    orders = "1,A,sell,10,20\n1,B,buy,80,100\n1,B,sell,50,100\n"
    links = "link,from_zone,to_zone,capacity_forward,capacity_backward\nAB,A,B,{0},-{0}\n"
    case = written(tmp_path, orders, "b,A,sell,30,1,40\n", links=links.format(50))
    assert couple(case, method).status == "infeasible"  # A's price would be 10.
    case = written(tmp_path, orders, "b,A,sell,30,1,40\n", links=links.format(60))
    result = couple(case, method)
    assert (result.blocks.accepted_ratio["b"], result.zones.price["1", "A"]) == (1, 30)
    case = written(tmp_path, orders, "b,A,sell,30,1,40\n", links=links.format(90))
    assert couple(case, method).status == "infeasible"


def test_days_are_searched_apart_and_share_their_rounds(tmp_path):
    book = Book.read(bundled.folder("blocks3"))

    def twice(table):
        later = table.assign(period="later " + table.period.astype(str))
        later = later.assign(block=later.block + "x") if "block" in table else later
        return pd.concat([table, later], ignore_index=True)

    tables = {name: twice(getattr(book, name)) for name in ("orders", "blocks", "links")}
    result = couple(replace(book, **tables).write(tmp_path))
    assert result.welfare == exactly(2 * OPTIMUM)
    assert result.rounds < 1.3 * couple("blocks3").rounds


@pytest.mark.parametrize(
    "limit", [{"max_rounds": 24}, {"max_rounds": 60}, {"max_rounds": 120}, {"time_limit": 1e-9}]
)
def test_a_search_cut_short_gives_a_valid_answer_and_a_true_gap(limit):
    result = couple("blocks3", **limit)
    assert result.status == "round_limit"
    assert (
        next(iter(limit)).replace("max_rounds", "round limit").replace("_", " ") in result.message
    )
    assert result.rounds <= limit.get("max_rounds", np.inf)
    assert broken_rules(Book.read(bundled.folder("blocks3")), result) == []
    assert result.welfare - 1e-3 <= OPTIMUM <= result.welfare * (1 + result.gap) < np.inf


def test_a_search_cut_short_is_resumed(tmp_path):
    couple("blocks3", max_rounds=60, out=tmp_path)
    assert couple("blocks3", out=tmp_path, resume=True).welfare == exactly(OPTIMUM)


def test_a_plugged_in_market_trades_beside_other_zones_blocks(tmp_path):
    class Elastic:
        def export_range(self, period):
            return -100, 100

        def clear(self, period, export):
            return tieline.Clearing(-40 * export, 40, 40, max(export, 0), max(-export, 0))

    links = "link,from_zone,to_zone,capacity_forward,capacity_backward\nAB,A,B,50,50\n"
    case = written(tmp_path, "1,A,buy,80,10\n", "b,A,sell,30,1,40\n", links=links)
    assert couple(case, markets={"B": Elastic()}).welfare == exactly(800 + 30 * 40 - 1200)


def test_no_name_price_or_profile_of_a_block_is_sent(tmp_path):
    book = Book.read(bundled.folder("blocks3"))
    blocks = book.blocks.assign(
        block="secret-" + book.blocks.block,
        price=book.blocks.price + 0.00123,
        quantity=book.blocks.quantity + 0.00456,
    )
    case = replace(book, blocks=blocks).write(tmp_path / "case")
    tieline.partition(case, out=tmp_path / "parts")
    result = couple(tmp_path / "parts", out=tmp_path / "run")
    assert result.welfare == exactly(couple(case, "central").welfare)
    assert "blocks" not in result.to_dict()
    assert tieline.audit(tmp_path / "run").findings == ()

    public = b"".join(file.read_bytes() for file in (tmp_path / "run").iterdir())
    assert b"secret-" not in public
    figures = np.r_[blocks.price, blocks.quantity, -blocks.quantity]
    # Without the two lowest bytes, so that a copy which differs by rounding is found too.
    assert not [one for one in figures if struct.pack("<d", one)[2:] in public]
    own = pd.concat(map(pd.read_csv, tmp_path.glob("parts/zones/*/results/run/blocks.csv")))
    assert len(own) == blocks.block.nunique()
    with pytest.raises(tieline.InputError, match="bands cannot honour the blocks of zone z1"):
        couple(tmp_path / "parts", "bands")
