"""Each input in cases/faults, through the command and by the default method."""

import pytest

import tieline
from helpers.case_files import FAULTS
from tieline_numerics.solvers import solving


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cost"),
    [
        ("dispatch small_spread", 235),
        ("atc small_spread", 235),
        ("dispatch kilowatts", 1.56),
        ("atc kilowatts_sequential --model sequential --method newton", 3.8493072),
        ("dispatch lossy_cable_reversed", 1052.6316),
        ("dispatch matpower_statement/t.m", 1000),
        ("dispatch matpower_angle_limit/t.m --angle-limits", 4254.67),
        ("dispatch pypsa_piecewise_cost", 4000),
        ("dispatch pypsa_angle_limit", 3479.74),
        ("dispatch pypsa_line_type", 1000),
        ("dispatch pypsa_solved", 1000),
        ("dispatch empty_bus", 2600),
        ("dispatch link_ramps --periods all", 2270),
        ("dispatch admm_secure_day --outages all --overload-cost 500", 676_372.17),
    ],
)
def test_cost(answer, line, cost):
    result = answer(line)
    assert result["total_cost"] == pytest.approx(cost, rel=1e-4)
    assert result["lower_bound"] <= cost * (1 + 2e-6)  # The costs above have six digits.


@pytest.mark.parametrize(
    ("line", "welfare"),
    [
        ("couple backstop_order", 300_619),
        ("split backstop_order", 300_619),
        ("couple negative_atc", 6900),
        ("split negative_atc", 6900),
        ("couple order_ids_by_side", 2000),
        ("couple jao_layout", 19_800),
    ],
)
def test_welfare(answer, line, welfare):
    assert answer(line)["welfare"] == pytest.approx(welfare, rel=1e-7)


def test_backstop_offers_never_need_the_slow_solver(answer, monkeypatch):
    """HiGHS' QP solver can cycle on such a zone."""
    asked, highs = [], solving._in_highs

    def noted(program, hessian=None, **options):
        asked.append(hessian is not None)
        return highs(program, hessian, **options)

    monkeypatch.setattr(solving, "_in_highs", noted)
    assert answer("atc slow_zone_solve")["total_cost"] == pytest.approx(33_820.26, rel=1e-5)
    assert not any(asked)


def test_a_small_spread_fills_the_tie(answer):
    (mw,) = answer("dispatch small_spread")["ties"].values()
    assert abs(mw) == pytest.approx(3000, abs=1)


@pytest.mark.parametrize(
    ("line", "prices"),
    [
        ("couple backstop_order", {90}),
        ("split backstop_order", {90}),
        ("couple jao_layout", {10, 50, 38}),
    ],
)
def test_prices(answer, line, prices):
    period = answer(line)["periods"][0]
    assert {round(price, 6) for price in period["prices"].values()} == prices


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "cheapest", "smallest_line"),
    [("kilowatts_share", 0.69, 1e-3), ("share_cycles", 43_915.75, 1)],
)
def test_shared_lines_are_not_overloaded(answer, case, cheapest, smallest_line):
    result = answer(f"share {case}")
    assert result["total_cost"] >= cheapest * (1 - 1e-4)
    assert result["max_overload_mw"] < 0.01 * smallest_line


def test_slices_of_negative_margins_are_allocated(answer):
    assert answer("auction slices_negative_ram")["value"] == pytest.approx(1300)
    assert 0 < answer("auction slices_negative_ram --slices 0.5,0.5")["value"] <= 1300 + 1e-6


def test_a_reversed_cable_loses_power(answer):
    generation = answer("dispatch lossy_cable_reversed")["generation"]
    assert sum(generation.values()) == pytest.approx(105.263, abs=0.01)


def test_a_period_without_a_domain_is_refused(command):
    code, _, err = command("couple domain_missing_period")
    assert code == 2
    assert "period 2" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("couple block_columns", ["block"]),
        ("dispatch zone_spellings/grid.m --zones zone_spellings/case.csv", ["NORTH", "North"]),
        ("dispatch matpower_angle_limit/t.m", ["--angle-limits"]),
        ("dispatch pypsa_solved", ["p_nom_opt"]),
    ],
)
def test_notice(answer, line, words):
    assert any(all(word in notice for word in words) for notice in answer(line)["notices"])


def test_bus_numbers_saved_as_floats_are_read(answer):
    assert answer("dispatch zone_spellings/grid.m --zones zone_spellings/floats.csv")["ties"]


def test_a_network_with_scenarios_is_refused_by_name():
    with pytest.raises(tieline.InputError, match="scenarios"):
        tieline.dispatch(FAULTS / "pypsa_scenarios" / "two.nc", runtime="local")
