"""Order books, links and domains as exchanges and grid operators publish them."""

import pandas as pd
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.table_files import write_folder

LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward"
ORDERS = "zone,side,price,quantity"
TRADE = ["A,sell,10,500", "B,buy,50,500"]


def couple(case, **options):
    return tieline.couple(case, runtime="local", **options)


def orders_in(periods):
    return "\n".join([f"period,{ORDERS}", *(f"{p},{order}" for p in periods for order in TRADE)])


def exports(result):
    return result.zones.net_position.xs("A", level="zone").tolist()


def mentions(result, *words):
    return any(all(word in notice for word in words) for notice in result.notices)


@pytest.mark.parametrize("design", [couple, tieline.split])
@pytest.mark.parametrize(
    ("case", "welfare", "prices"),
    [
        ("backstop_order", 300_619, [90, 90]),
        ("negative_atc", 6_900, [10, 50]),
        ("order_ids_by_side", 2_000, [10, 10]),
    ],
)
def test_ordinary_books_and_links(design, case, welfare, prices):
    result = design(FAULTS / case)
    assert (result.welfare, result.zones.price.tolist()) == (pytest.approx(welfare), prices)


def test_an_id_may_not_repeat_on_one_side(tmp_path):
    write_folder(tmp_path, orders=f"order,{ORDERS}\n7,A,sell,1,1\n7,A,buy,2,1\n7,A,sell,3,1")
    with pytest.raises(tieline.InputError, match="row 4: order '7' is already used in row 2"):
        couple(tmp_path)


def test_capacities_that_allow_no_flow_are_refused(tmp_path):
    write_folder(tmp_path, orders=orders_in("1"), links=f"{LINKS}\nAB,A,B,-20,10")
    with pytest.raises(tieline.InputError, match="forces a flow"):
        couple(tmp_path)


@pytest.mark.parametrize("design", [couple, tieline.split])
def test_a_forced_flow_that_no_order_takes_names_its_link(tmp_path, design):
    result = design(write_folder(tmp_path, orders=orders_in("1"), links=f"{LINKS}\nAB,A,B,-2,9"))
    assert result.status == "infeasible"
    assert "AB" in result.message


def test_a_period_that_the_domain_leaves_out_is_refused(tmp_path):
    domain = "period,element,ram,A,B\nday,E,15,1,0"
    with pytest.raises(tieline.InputError, match="period night has orders, but no rows"):
        couple(write_folder(tmp_path, orders=orders_in(["day", "night"]), domain=domain))


def test_a_period_without_links_has_no_trade_and_is_named(tmp_path):
    links = f"period,{LINKS}\nday,AB,A,B,15,15"
    result = couple(write_folder(tmp_path, orders=orders_in(["day", "night"]), links=links))
    assert [period["flows"]["AB"] for period in result.to_dict()["periods"]] == [15, 0]
    assert any("night" in notice for notice in result.notices)


def test_a_link_that_is_out_in_a_period_is_named(tmp_path):
    links = f"period,{LINKS}\n,old,A,B,5,5\nday,new,A,B,10,10"
    result = couple(write_folder(tmp_path, orders=orders_in(["day", "night"]), links=links))
    assert exports(result) == pytest.approx([15, 5])
    assert mentions(result, "link new", "night")


@pytest.mark.parametrize("design", [couple, tieline.split])
def test_block_columns_are_named(design):
    assert mentions(design(FAULTS / "block_columns"), "bid_type", "min_acceptance_ratio")


@pytest.mark.parametrize("column", ["Divisible", "All or nothing", "MAR", "parent_id", "Teilbar"])
def test_any_column_that_is_left_out_is_named(tmp_path, column):
    result = couple(write_folder(tmp_path, orders=f"{ORDERS},{column},comment\nA,buy,1,1,x,y"))
    assert mentions(result, column, "ignored")
    assert not mentions(result, "comment")


@pytest.mark.usefixtures("no_report")
def test_an_operator_names_the_block_columns_in_its_own_folder(tmp_path):
    homes = tieline.partition(FAULTS / "block_columns", out=tmp_path / "parts")
    write_folder(homes["A"], orders=f"{ORDERS},bid_type\nA,sell,10,100,BB")
    assert mentions(couple(tmp_path / "parts", out=tmp_path / "run"), "bid_type")
    assert tieline.audit(tmp_path / "run").findings == ()


def test_a_table_of_blocks_under_another_name_is_named(tmp_path):
    write_folder(tmp_path, orders=orders_in("1"), block_bids="block,zone\n1,A")
    assert mentions(couple(tmp_path), "block_bids table is ignored")


@pytest.mark.parametrize("partitioned", [False, True])
def test_jaos_download(tmp_path, partitioned):
    case = FAULTS / "jao_layout"
    if partitioned:
        tieline.partition(case, out=tmp_path)
        case = tmp_path
    result = couple(case)
    assert result.welfare == pytest.approx(19_800)
    assert result.zones.price.tolist() == pytest.approx([10, 50, 38])


def test_a_hub_for_information_stays_outside_the_domain(tmp_path):
    result = couple(FAULTS / "jao_ch")
    assert mentions(result, "CH", "for information")
    tieline.partition(FAULTS / "jao_ch", out=tmp_path)
    assert [result.welfare, couple(tmp_path).welfare] == pytest.approx([479_000] * 2)


def local_day(day, step):
    start, end = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (0, 1))
    return pd.date_range(start, end, freq=step, tz="Europe/Brussels", inclusive="left")


def jao_domain(hours, spelling="%Y/%m/%d %H:%M:%S"):
    """The n-th hour lets A export n MW."""
    rows = (
        f"{hour:{spelling}};line;DIRECT;True;{n};1.0;0.0"
        for n, hour in enumerate(hours.tz_convert("UTC"), 1)
    )
    return "\n".join(["DateTimeUtc;CneName;Direction;Presolved;Ram;Ptdf_A;Ptdf_B", *rows])


@pytest.mark.parametrize(
    ("day", "hours", "spelling", "steps"),
    [
        ("2026-03-29", 23, "%Y-%m-%dT%H:%M%z", 1),
        ("2026-03-29", 23, "%Y-%m-%d %H:%M", 1),
        ("2026-10-25", 25, "%Y-%m-%d %H:%M:%S%z", 1),
        ("2026-10-25", 25, "%Y-%m-%d %H:%M", 1),
        ("2026-10-25", 25, "%Y-%m-%d %H:%M", 4),
        ("2026-10-25", 25, "%d.%m.%Y %H:%M %Z", 2),
        ("2026-01-15", 24, "%d/%m/%Y %H:%M", 1),
    ],
)
def test_jaos_utc_times_meet_local_ones(tmp_path, day, hours, spelling, steps):
    periods = local_day(day, f"{60 // steps}min").strftime(spelling)
    write_folder(tmp_path, orders=orders_in(periods), domain=jao_domain(local_day(day, "h")))
    expected = [1 + period // steps for period in range(hours * steps)]
    assert exports(couple(tmp_path, method="central")) == pytest.approx(expected)


def test_one_of_the_two_repeated_hours_needs_its_offset(tmp_path):
    hours = local_day("2026-10-25", "h")
    periods = hours.strftime("%Y-%m-%d %H:%M").unique()
    write_folder(tmp_path, orders=orders_in(periods), domain=jao_domain(hours))
    with pytest.raises(tieline.InputError, match="02:00 comes twice"):
        couple(tmp_path)


def test_an_hour_that_jao_leaves_out_is_refused(tmp_path):
    hours = local_day("2026-08-18", "h")
    periods = hours.strftime("%Y-%m-%dT%H:%M%z")
    write_folder(tmp_path, orders=orders_in(periods), domain=jao_domain(hours.delete(5)))
    with pytest.raises(tieline.InputError, match=r"period 2026-08-18T05:00\+0200 has orders"):
        couple(tmp_path)


def test_numbers_that_a_spreadsheet_gave_decimals_are_the_same_names(tmp_path):
    orders = f"period,{ORDERS}\n1,1,sell,10,9\n1,2,buy,50,9"
    write_folder(tmp_path, orders=orders, links=f"period,{LINKS}\n1.0,L,1.0,2.0,4,4")
    assert couple(tmp_path).welfare == pytest.approx(160)


def test_zones_that_differ_only_in_case_are_named(tmp_path):
    write_folder(tmp_path, orders=f"{ORDERS}\nNORTH,sell,1,1\nNorth,buy,2,1")
    assert mentions(couple(tmp_path), "NORTH", "North", "letter case")
