"""Results with blocks, and the rules that other tests hold them to.

The selection is given here, so none of this depends on a search.
"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.random_blocks import Book, best_selection, broken_rules, random_book
from tieline.inputs import bundled
from tieline.output.reports.design_figures import _curve
from tieline.output.reports.page import write_report
from tieline.output.reports.pictures import pictures
from tieline.output.reports.terminal import print_summary
from tieline.output.tables.period_tables import concatenated
from tieline_agents.market.block_table import block_table

BLOCKS3 = dict.fromkeys(["b3", "b6", "b9", "b11", "b14"], 1.0)


def cleared_with(book, ratios, folder):
    """The accepted blocks are cleared as orders at any price, and then taken out again."""
    ratio = book.blocks.block.map(ratios).fillna(0)
    fixed = book.blocks[["period", "zone", "side"]].assign(
        order="fixed-" + book.blocks.block,
        price=np.where(book.blocks.side == "sell", -1e4, 1e4),
        quantity=book.blocks.quantity * ratio,
    )
    orders = pd.concat([book.orders, fixed])
    simple = replace(book, orders=orders, blocks=None).write(folder / "simple")
    result = tieline.couple(simple, method="central")
    case, parts = tieline.load(book.write(folder / "whole")).order_case, []
    for number, zone in enumerate(case.network.zones):
        blocks = case.blocks.take(np.flatnonzero(case.blocks.terms.zone == number))
        shares = np.array([ratios.get(name, 0.0) for name in blocks.terms.ids])
        prices = result.zones.price.xs(zone, level="zone").to_numpy()
        parts.append({"blocks": block_table(blocks, zone, case.network.periods, shares, prices)})
    kept = ~result.orders.order.str.startswith("fixed-").to_numpy()
    orders = {name: column[kept] for name, column in result._tables["orders"].items()}
    sign = np.where(fixed.side == "sell", 1, -1)
    welfare = result.welfare + (sign * (fixed.price - book.blocks.price)) @ fixed.quantity
    tables = {**result._tables, **concatenated(parts), "orders": orders}
    return replace(result, _tables=tables, welfare=welfare, upper_bound=welfare)


@pytest.fixture(scope="module")
def book():
    return Book.read(bundled.folder("blocks3"))


@pytest.fixture(scope="module")
def result(book, tmp_path_factory):
    return cleared_with(book, BLOCKS3, tmp_path_factory.mktemp("blocks3"))


@pytest.mark.slow
def test_the_oracle_and_the_rules_agree_on_blocks3(book, result):
    best = best_selection(book)
    assert (best.welfare, best.unruled_welfare) == pytest.approx((1373861.893, 1374651.506), 1e-11)
    assert {name: ratio for name, ratio in best.ratios.items() if ratio} == BLOCKS3
    assert result.welfare == pytest.approx(best.welfare, 1e-11)
    assert broken_rules(book, result) == []


@pytest.mark.parametrize(
    ("table", "column", "change", "rule"),
    [
        ("zones", "price", lambda p: p + 20, "would gain from more"),
        ("zones", "price", lambda p: p - 20, "loses, even with its descendants"),
        ("zones", "price", lambda p: p + np.arange(len(p)), "a limit that is not full"),
        ("flows", "mw", lambda mw: mw + 500, "a limit of the network is broken"),
        ("blocks", "accepted_ratio", lambda r: r / 2, "below its min_ratio"),
        ("blocks", "accepted_ratio", lambda r: 0 * r, "does not balance"),
        ("blocks", "paradoxically_rejected", np.zeros_like, "is not listed"),
        ("blocks", "paradoxically_rejected", np.ones_like, "is wrongly listed"),
    ],
)
def test_the_rules_catch_a_spoilt_answer(book, result, table, column, change, rule):
    columns = result._tables[table]
    spoilt = {**result._tables, table: {**columns, column: change(columns[column])}}
    assert any(rule in line for line in broken_rules(book, replace(result, _tables=spoilt)))


@pytest.mark.parametrize("seed", range(15))
def test_the_oracle_clears_a_selection_as_couple_does(seed, tmp_path):
    book = random_book(seed)
    best = best_selection(book)
    result = cleared_with(book, best.ratios, tmp_path)
    assert result.welfare == pytest.approx(best.welfare, abs=1e-9 * book.worth)
    # Within a range, these prices were chosen with no regard for the blocks.
    unheeded = ("loses", "curtailed")
    assert [s for s in broken_rules(book, result) if not any(w in s for w in unheeded)] == []


def test_a_parent_or_a_group_explains_a_rejection(tmp_path):
    (tmp_path / "orders.csv").write_text(
        "period,zone,side,price,quantity\n1,A,buy,9,1\n2,A,buy,9,1"
    )
    (tmp_path / "blocks.csv").write_text(
        "block,zone,side,price,period,quantity,min_ratio,parent,group\n"
        "half,A,sell,10,1,4,0.5,,g\nrival,A,sell,10,1,4,,,g\nchild,A,sell,10,1,4,0.5,half,\n"
        "dear,A,sell,40,1,4,,,\norphan,A,sell,10,1,4,,dear,\neven,A,buy,30.000000000001,1,4,,,\n"
        "unpriced,A,sell,10,1,4,,,\nunpriced,A,sell,10,2,4,,,\n"
        "whole,A,sell,10,1,4,,half,\nsharer,A,sell,10,1,4,0.5,,g\n"
    )
    blocks, ratios = tieline.load(tmp_path).order_case.blocks, np.r_[0.5, np.zeros(8)]
    table = block_table(blocks, "A", ("1", "2"), ratios, np.array([30, np.nan]))
    np.testing.assert_array_equal(table["gain"], [40, 80, 80, -40, 80, 0, np.nan, 80, 80])
    assert table["block"][table["paradoxically_rejected"]].tolist() == ["child", "sharer"]
    assert (table["first_period"][6], table["last_period"][6]) == ("1", "2")


def test_the_json_has_the_blocks_unless_they_are_private(result):
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["blocks"] == {f"b{k}": BLOCKS3.get(f"b{k}", 0) for k in range(1, 15)}
    assert plain["paradoxically_rejected"] == result.paradoxically_rejected != []
    assert not {"blocks", "paradoxically_rejected"} & set(
        replace(result, _partitioned=True).to_dict()
    )
    plain = tieline.couple("dmc3", method="central").to_dict()
    assert (plain["blocks"], plain["paradoxically_rejected"]) == ({}, [])


def test_a_search_cut_short_shows_its_answer_as_not_proved(result, tmp_path, capsys):
    short = replace(result, status="round_limit", rounds=9, upper_bound=1.001 * result.welfare)
    print_summary(short)
    write_report(short, {}, tmp_path)
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        for words in ("not proved optimal", "1,373,861.89", "1.0e-03", "paradoxically rejected"):
            assert words in text
    assert (tmp_path / "blocks.svg").exists()
    assert short.to_dict()["blocks"] == result.to_dict()["blocks"]


def test_supply_meets_demand_at_the_price_with_blocks(result):
    (picture,) = (item for item in pictures(result) if item.name == "curves")
    assert any("Blocks" in patch.get_label() for a in picture.figure.axes for patch in a.patches)
    for axes in picture.figure.axes:
        supply, demand, price = (line.get_xydata() for line in axes.lines)
        most_sold = supply[supply[:, 1] <= price[0, 1] + 1e-9, 0].max()
        least_sold = supply[supply[:, 1] >= price[0, 1] - 1e-9, 0].min()
        most_bought = demand[demand[:, 1] >= price[0, 1] - 1e-9, 0].max()
        least_bought = demand[demand[:, 1] <= price[0, 1] + 1e-9, 0].min()
        assert max(least_sold, least_bought) <= min(most_sold, most_bought) + 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curve_slopes_over_linear_orders(sign):
    prices = sign * pd.DataFrame({"price": [10, 20, 20], "price_end": [30, np.nan, 40]})
    volumes, prices = _curve(prices.assign(quantity=[10, 7, 20]), sign)
    corners = list(dict.fromkeys(zip(volumes, sign * prices, strict=True)))
    assert corners == [(0, 10), (5, 20), (12, 20), (27, 30), (37, 40)]
