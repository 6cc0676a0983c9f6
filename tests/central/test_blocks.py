"""The central block search, against plain enumeration."""

from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.block_oracle import _Welfare
from helpers.random_blocks import Book, best_selection, random_book
from tieline.central.blocks.selection import select_blocks
from tieline.central.order_books import national_markets
from tieline.inputs.loading import load
from tieline_agents.files.market_tables.network import with_link_role
from tieline_coordinator.loop.outcome import Infeasible, Stop

ORDERS = ["period", "zone", "side", "price", "quantity"]
LINKS = ["period", "link", "from_zone", "to_zone", "capacity_forward", "capacity_backward"]


def select(source, tolerance=0.0, seconds=np.inf):
    """The selection, and its ratios by block."""
    case = load(source)
    network, blocks = with_link_role(case.order_case.network, "auto")[0], case.order_case.blocks
    found = select_blocks(network, national_markets(case), blocks, tolerance, seconds)
    return found, pd.Series(found.ratios, blocks.terms.ids)


def valid_welfare(book, found, ratios):
    """By the oracle, which must find prices for the selection and no better ratios."""
    problem, order = _Welfare(book), ratios.index.get_indexer(book.terms.index)
    chosen, ratios = found.accepted[order], found.ratios[order]
    x = problem.solve(chosen)
    assert problem.has_prices(chosen, x)
    problem.highs.changeColsBounds(len(ratios), np.arange(len(ratios)), ratios, ratios)
    problem.highs.run()
    welfare = problem.welfare(np.array(problem.highs.getSolution().col_value))
    assert welfare == pytest.approx(problem.welfare(x), abs=1e-14 * book.worth)
    return welfare


def check(book, folder, oracle=None):
    found, ratios = select(book.write(folder))
    oracle = oracle or book
    assert found.finished
    assert found.gap == 0
    best = best_selection(oracle).welfare
    assert valid_welfare(oracle, found, ratios) == pytest.approx(best, abs=1e-14 * oracle.worth)


def book_of(orders, blocks, links=None, **terms):
    table = pd.DataFrame(blocks, columns=["block", *ORDERS]).assign(**terms)
    links = links and pd.DataFrame(links, columns=LINKS)
    return Book(pd.DataFrame(orders, columns=ORDERS), table, links)


def hard_book(seed):
    """Nine large blocks near the money, of which the best few are seldom valid."""
    rng = np.random.default_rng(seed)
    orders = [
        (f"t{period}", "A", side, rng.uniform(20, 80), rng.uniform(3, 12))
        for period in range(3)
        for side in ("buy", "sell") * 8
    ]
    blocks = [
        (f"b{block}", f"t{period}", "A", side, price, rng.uniform(10, 40))
        for block, side in enumerate(rng.choice(["sell", "sell", "buy"], 9))
        for price in [rng.uniform(35, 50) + 12 * (side == "buy")]
        for period in rng.choice(3, 2, replace=False)
    ]
    return book_of(orders, blocks)


@pytest.mark.parametrize("seed", range(25))
def test_equals_enumeration(seed, tmp_path):
    check(random_book(seed), tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_equals_enumeration_where_the_search_is_deep(seed, tmp_path):
    check(hard_book(seed), tmp_path)


@pytest.mark.parametrize("seed", range(30, 40))
def test_equals_enumeration_with_linear_orders(seed, tmp_path):
    check(random_book(seed, linear=True), tmp_path)


@pytest.mark.parametrize(("mw", "money"), [(1e-6, 1e5), (1e6, 1e-6), (1e5, 1e5)])
@pytest.mark.parametrize("seed", [4, 9, 11])
def test_units_do_not_matter(seed, mw, money, tmp_path):
    check(random_book(seed, linear=seed == 9, mw=mw, money=money), tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_offers_of_1e9_mw_are_harmless(seed, tmp_path):
    book = random_book(seed)

    def with_backstop(size):
        rows = [(t, zone, "sell", 95.0, size) for t in book.periods for zone in book.zones]
        rows += [(t, zone, "buy", -45.0, size) for t in book.periods for zone in book.zones]
        return replace(book, orders=pd.concat([book.orders, pd.DataFrame(rows, columns=ORDERS)]))

    check(with_backstop(1e9), tmp_path, oracle=with_backstop(1e3))


def test_a_block_that_would_gain_is_rejected_if_it_would_then_lose(tmp_path):
    orders = [("1", "A", "buy", 50, 11), ("1", "A", "buy", 10, 14), ("1", "A", "sell", 40, 20)]
    found, _ = select(book_of(orders, [("b", "1", "A", "sell", 15, 12)]).write(tmp_path))
    assert not found.accepted.any()


def test_a_child_carries_its_parent(tmp_path):
    blocks = [("parent", "1", "A", "sell", 60, 10), ("child", "2", "A", "sell", 20, 10)]
    book = book_of([(t, "A", "buy", 50, 30) for t in "12"], blocks, parent=["", "parent"])
    assert select(book.write(tmp_path))[1].tolist() == [1, 1]


def test_a_ratio_among_linear_orders_is_exact(tmp_path):
    orders = [("1", "A", "buy", 100, 70), ("2", "A", "buy", 90, 30)]
    blocks = [("b", "1", "A", "sell", 47, 50), ("b", "2", "A", "sell", 47, 20)]
    book = book_of(orders, blocks, min_ratio=0.1)
    book.orders["price_end"] = 0.0
    # The block breaks even: 50 (100 - 100 * 50 r / 70) + 20 (90 - 90 * 20 r / 30) = 47 * 70.
    expected = (5000 + 1800 - 47 * 70) / (250_000 / 70 + 1200)
    assert select(book.write(tmp_path))[1]["b"] == pytest.approx(expected, abs=1e-14)


def test_blocks_land_in_the_area_with_the_ties(tmp_path):
    orders = [("1", "A", "buy", 50, 10), ("1", "A", "buy", 50, 100)]
    book = book_of(orders, [("b", "1", "A", "sell", 20, 40)], min_ratio=0.1)
    book.orders["area"] = ["A", "south"]
    (tmp_path / "area_links.csv").write_text(
        "zone,link,from_area,to_area,capacity_forward,capacity_backward\nA,spine,A,south,7,7"
    )
    assert select(book.write(tmp_path))[1]["b"] == pytest.approx(17 / 40, abs=1e-14)


def forced_export(block_price):
    """Only the block can supply the 10 MW that the link must carry."""
    orders = [("1", "A", "buy", 30, 5), ("1", "B", "buy", 50, 20)]
    links = [("1", "L", "A", "B", 10, -10)]
    return book_of(orders, [("b", "1", "A", "sell", block_price, 12)], links)


def test_a_forced_flow_may_need_a_block(tmp_path):
    assert select(forced_export(25).write(tmp_path))[1]["b"] == 1


def test_is_infeasible_if_a_needed_block_would_lose(tmp_path):
    with pytest.raises(Infeasible, match="period 1"):
        select(forced_export(35).write(tmp_path))


def test_the_bundled_case_is_solved_exactly_whatever_the_tolerance():
    found, ratios = select("blocks3", tolerance=0.1)
    book = Book.read(next(Path(tieline.__file__).parent.rglob("blocks3")))
    assert found.gap == 0
    assert valid_welfare(book, found, ratios) == pytest.approx(1_373_861.893, abs=1e-7)


def test_cut_short_it_has_a_valid_answer_and_a_true_gap(tmp_path, monkeypatch):
    """The clock ticks once each time that it is read."""
    book = hard_book(0)
    best, folder, endings = best_selection(book).welfare, book.write(tmp_path), set()
    for ticks in (1, 10, 15, 20, 30, 10_000):
        clock = type("Clock", (), {"monotonic": count(0, 100).__next__})
        monkeypatch.setattr("tieline.central.blocks.selection.time", clock)
        monkeypatch.setattr("tieline.central.blocks.search_lp.time", clock)
        try:
            found, ratios = select(folder, seconds=100 * ticks)
        except Stop as stop:
            endings.add(stop.status)
            continue
        endings.add(found.finished)
        assert valid_welfare(book, found, ratios) + found.gap >= best - 1e-14 * book.worth
    assert endings == {"round_limit", False, True}
