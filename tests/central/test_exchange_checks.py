"""A clearing that is off in a way that can be seen is not an answer."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.table_files import write_folder
from tieline_agents.market.books import Books
from tieline_coordinator.markets.coupling.coupled_markets import Markets

LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward\n"


@pytest.fixture(params=[1e-4, 1e3])
def case(tmp_path, request):
    """A sends 30 to B, all that the link can carry. The prices are 10 and 50."""
    mw = request.param
    orders = f"zone,side,price,quantity\nA,sell,10,{90 * mw}\nB,buy,50,{90 * mw}\nB,sell,99,1e9"
    return write_folder(tmp_path, orders=orders, links=f"{LINKS}AB,A,B,{30 * mw},0")


def traded(answer, share):
    """The same clearing in all else, with this share of the trade."""
    cleared = answer.cleared
    return replace(
        answer,
        unknowns=share * answer.unknowns,
        exports=share * answer.exports,
        cleared=replace(cleared, sold=share * cleared.sold, bought=share * cleared.bought),
    )


def with_more_welfare(answer):
    return replace(answer, cleared=replace(answer.cleared, welfare=1.001 * answer.cleared.welfare))


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda a: replace(a, exports=0.999 * a.exports), "accepted orders of zone A miss"),
        (lambda a: replace(a, unknowns=0.999 * a.unknowns), "flows miss the net position"),
        (lambda a: traded(a, 1.001), "flow on AB is"),
        (lambda a: traded(a, 0.999), "link AB is not full"),
        (lambda a: replace(a, prices=1.001 * a.prices), "price of zone A"),
        (with_more_welfare, "central optimum"),
    ],
)
def test_a_failed_check_stalls_coupling(case, monkeypatch, damage, named):
    settle = Markets.settle
    monkeypatch.setattr(Markets, "settle", lambda *given: damage(settle(*given)))
    result = tieline.couple(case, runtime="local", verify=True)
    assert (result.status, result.welfare) == ("stalled", None)
    assert named in result.message


def test_a_failed_check_stalls_splitting(case, monkeypatch):
    accepted = Books.accepted
    monkeypatch.setattr(Books, "accepted", lambda *given: 0.999 * accepted(*given))
    result = tieline.split(case)
    assert (result.status, result.welfare) == ("stalled", None)


def test_a_market_whose_price_is_not_the_slope_of_its_welfare_stalls():
    class Inconsistent:
        def export_range(self, period):
            return -40, 160

        def clear(self, period, export):
            return tieline.Clearing(
                1000 * export, 5 + export / 99, 5 + export / 99, 40 + export, 40
            )

    result = tieline.couple("dmc3", markets={"2": Inconsistent()}, runtime="local")
    assert result.status == "stalled"
    assert "zone 2" in result.message


@pytest.mark.parametrize("command", ["couple", "split"])
def test_each_price_is_reported_with_its_range(tmp_path, command):
    orders = "zone,side,price,quantity\nA,sell,10,5\nA,buy,50,5\nB,sell,70,5"
    write_folder(tmp_path, orders=orders, links=LINKS + "AB,A,B,0,0")
    result = getattr(tieline, command)(tmp_path, runtime="local", out=tmp_path / "run")
    assert result.to_dict()["periods"][0]["price_ranges"] == {"A": [10, 50], "B": [None, 70]}
    assert result.zones.price_low.tolist() == [10, -np.inf]
    assert "price_low,price_high" in (tmp_path / "run" / "zones.csv").read_text()
    assert "Price high" in (tmp_path / "run" / "report.html").read_text()
