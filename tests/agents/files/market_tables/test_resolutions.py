"""Periods of other lengths than an hour, tables of mixed resolution, and clock changes."""

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.table_files import write_folder

pytestmark = pytest.mark.usefixtures("no_report")
LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward"
ORDERS = "period,zone,side,price,quantity"
BLOCKS = "block,zone,side,price,period,quantity"
WIDE_LINK = f"{LINKS}\nAB,A,B,500,500"


def couple(case, **options):
    return tieline.couple(case, runtime="local", **options)


def whole_and_partitioned(case, folder):
    tieline.partition(case, out=folder / "parts")
    return couple(case, verify=True), couple(folder / "parts")


def table(header, *rows):
    return "\n".join([header, *(row for part in rows for row in part)])


def times(minutes, hours=2, zone="Europe/Brussels", spelling="%Y-%m-%dT%H:%M%z"):
    start = pd.Timestamp("2025-10-01 10:00", tz="Europe/Brussels").tz_convert(zone)
    steps = pd.date_range(start, periods=hours * 60 // minutes, freq=f"{minutes}min")
    return steps.strftime(spelling).tolist()


def intervals(day, minutes, spelling="%d.%m.%Y %H:%M"):
    """ENTSO-E's names from 01:00 to 04:00, in which the wall clock runs on through the change."""
    hours = [1, 2, 2, 3] if "-10-" in day else [1, 2, 3]
    step = pd.Timedelta(minutes=minutes)
    starts = [
        pd.Timestamp(day) + pd.Timedelta(hours=hour) + part * step
        for hour in hours
        for part in range(60 // minutes)
    ]
    return [f"{start:{spelling}} - {start + step:{spelling}}" for start in starts]


def exports(result):
    return result.zones.net_position.xs("A", level="zone").tolist()


def mentions(result, *words):
    return any(all(word in notice for word in words) for notice in result.notices)


@pytest.mark.parametrize(
    ("line", "welfare"),
    [
        ("couple quarter_hour_welfare --verify", 7200),
        ("couple quarter_hour_welfare --method bands", 7200),
        ("couple quarter_hour_welfare --method central", 7200),
        ("split quarter_hour_welfare --verify", 7200),
        ("couple mixed_resolution_orders", 14_400),
        ("split mixed_resolution_orders", 14_400),
        ("couple block_period_spelling", 1_897_149.875),
    ],
)
def test_welfare(answer, line, welfare):
    assert answer(line)["welfare"] == pytest.approx(welfare, rel=1e-9)


def test_money_and_means_follow_the_hours(tmp_path):
    rows = ["day,A,sell,10,99", "day,B,buy,50,99", "night,A,sell,20,99", "night,B,buy,30,99"]
    links, periods = f"{LINKS}\nAB,A,B,40,40", "period,hours\nnight,0.5\nday,3"
    write_folder(tmp_path, orders=table(ORDERS, rows), links=links, periods=periods)
    for result in (*whole_and_partitioned(tmp_path, tmp_path), tieline.split(tmp_path)):
        assert result.notices == ()
        assert result.welfare == pytest.approx(5000)
        rents = result.periods.congestion_rent[["day", "night"]]
        assert rents.tolist() == pytest.approx([4800, 200])
        assert result.flows.congestion_rent.sum() == pytest.approx(5000)
        means = result.tables["over_all_periods"].mean_price
        assert means.tolist() == pytest.approx([40 / 3.5, 165 / 3.5])


def test_surplus_and_rent_add_up_to_the_welfare():
    result = couple(FAULTS / "quarter_hour_welfare")
    assert result.zones.surplus.sum() + result.periods.congestion_rent.sum() == pytest.approx(7200)


def test_a_quarter_hour_that_counts_for_an_hour_is_named(tmp_path):
    orders = table(ORDERS, ["10:00,A,sell,10,9", "10:15,A,buy,50,9"])
    result = couple(write_folder(tmp_path, orders=orders, periods="period,hours\n10:00,\n10:15,"))
    assert mentions(result, "period 10:00", "by its time it is shorter")


def test_a_period_without_its_hours_is_refused(tmp_path):
    orders = table(ORDERS, ["day,A,sell,10,9", "night,A,buy,50,9"])
    with pytest.raises(tieline.InputError, match="periods table lacks period night"):
        couple(write_folder(tmp_path, orders=orders, periods="period,hours\nday,3"))


@pytest.mark.parametrize("zone", ["Europe/Brussels", "UTC", "Asia/Kolkata"])
@pytest.mark.parametrize(("long", "short"), [(60, 15), (60, 30), (30, 15), (15, 15)])
def test_longer_orders_hold_in_each_period_of_their_step(tmp_path, long, short, zone):
    """The n-th offer is of n MW, and the file runs backwards."""
    offers = [f"{t},A,sell,10,{n}" for n, t in enumerate(times(long, zone=zone), 1)]
    bids = [f"{t},B,buy,50,99" for t in times(short)]
    write_folder(tmp_path, orders=table(ORDERS, bids[::-1], offers[::-1]), links=WIDE_LINK)
    expected = np.repeat(np.arange(1, len(offers) + 1), long // short)
    for result in whole_and_partitioned(tmp_path, tmp_path):
        assert result.periods.index.tolist() == times(short)
        assert exports(result) == pytest.approx(expected)
        assert result.welfare == pytest.approx(40 * expected.sum() * short / 60)
        assert mentions(result, "zone A", f"{long} minutes") == (long > short)


def test_the_periods_table_may_divide_hourly_orders(tmp_path):
    rows = [f"{t},{order}" for t in times(60) for order in ("A,sell,10,99", "B,buy,50,99")]
    links = table(f"period,{LINKS}", [f"{t},AB,A,B,{n},0" for n, t in enumerate(times(15))])
    periods = table("period,hours", [f"{t},0.25" for t in times(15, hours=3)])
    write_folder(tmp_path, orders=table(ORDERS, rows), links=links, periods=periods)
    for result in whole_and_partitioned(tmp_path, tmp_path):
        assert exports(result) == pytest.approx(range(8))
        assert result.welfare == pytest.approx(40 * 28 / 4)


def test_a_market_may_change_to_quarter_hours_overnight(tmp_path):
    names = ["2025-09-30 22:00", "2025-09-30 23:00", "2025-10-01 00:00", "2025-10-01 00:15"]
    rows = [f"{t},{order}" for t in names for order in ("A,sell,10,1", "A,buy,11,1")]
    result = couple(write_folder(tmp_path, orders=table(ORDERS, rows)))
    assert result.periods.welfare.tolist() == [1, 1, 0.25, 0.25]


def test_intervals_let_one_zone_have_orders_of_both_lengths(tmp_path):
    quarters = ["10:00 - 10:15", "10:15 - 10:30", "10:30 - 10:45", "10:45 - 11:00"]
    rows = ["10:00 - 11:00,A,sell,10,8", *(f"{t},A,buy,50,9" for t in quarters)]
    write_folder(tmp_path, orders=table(ORDERS, rows))
    for result in whole_and_partitioned(tmp_path, tmp_path):
        assert (result.periods.index.tolist(), result.welfare) == (quarters, pytest.approx(320))


def test_each_link_has_its_own_resolution(tmp_path):
    rows = [f"{t},{order}" for t in times(15) for order in ("A,sell,10,99", "B,buy,50,99")]
    hourly = [f"{t},old,A,B,{mw},0" for t, mw in zip(times(60), (10, 20), strict=True)]
    quarterly = [f"{t},new,A,B,{n},0" for n, t in enumerate(times(15))]
    links = table(f"period,{LINKS}", hourly, quarterly)
    write_folder(tmp_path, orders=table(ORDERS, rows), links=links)
    assert exports(couple(tmp_path)) == pytest.approx([10, 11, 12, 13, 24, 25, 26, 27])


def test_a_block_holds_for_its_own_step_or_that_of_its_zone(tmp_path):
    bids = [f"{t},A,buy,50,99" for t in times(15)], [f"{t},B,buy,50,99" for t in times(60)]
    first, second = times(60, zone="UTC")
    blocks = [f"hours,A,sell,10,{first},1", f"hours,A,sell,10,{second},2"]
    blocks += [f"quarter,A,sell,10,{first},8", f"hour,B,sell,10,{second},7"]
    write_folder(tmp_path, orders=table(ORDERS, *bids), blocks=table(BLOCKS, blocks))
    whole, parts = whole_and_partitioned(tmp_path, tmp_path)
    assert whole.blocks.quantity.to_dict() == {"hours": 3, "quarter": 2, "hour": 7}
    assert [whole.welfare, parts.welfare] == pytest.approx([40 * 12] * 2)


@pytest.mark.parametrize("by_side", [False, True])
@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%H:%M"])
@pytest.mark.parametrize("minutes", [60, 15])
def test_the_repeated_hour_is_two_in_every_table(tmp_path, minutes, spelling, by_side):
    """In the n-th period A has 2n MW, half of them in a block, and the link takes 1.5n."""
    names = list(enumerate(intervals("2025-10-26", minutes, spelling), 1))
    rows = [row for n, t in names for row in (f"{t},A,sell,10,{n}", f"{t},B,buy,50,999")]
    write_folder(
        tmp_path,
        orders=table(ORDERS, rows[::2] + rows[1::2] if by_side else rows),
        blocks=table(BLOCKS, [f"b,A,sell,5,{t},{n}" for n, t in names]),
        links=table(f"period,{LINKS}", [f"{t},AB,A,B,{1.5 * n},0" for n, t in names]),
    )
    for result in whole_and_partitioned(tmp_path, tmp_path):
        assert exports(result) == pytest.approx([1.5 * n for n, _ in names])
        assert result.welfare == pytest.approx(sum(65 * n for n, _ in names) * minutes / 60)


@pytest.mark.parametrize("ids", [False, True])
def test_the_repeated_hour_shows_in_books_of_any_depth(tmp_path, ids):
    """The n-th period has n offers of 1 MW. With ids, they all come before the bids."""
    names = list(enumerate(intervals("2025-10-26", 60), 1))
    rows = [
        f"{t},{order},{f'o{k}' if ids else ''}"
        for n, t in names
        for k, order in enumerate(["B,buy,50,99", *["A,sell,10,1"] * n])
    ]
    rows = sorted(rows, key=lambda row: ids and ",B," in row)
    write_folder(tmp_path, orders=table(f"{ORDERS},order", rows), links=WIDE_LINK)
    for result in whole_and_partitioned(tmp_path, tmp_path):
        assert exports(result) == pytest.approx([1, 2, 3, 4])


def test_hourly_orders_meet_quarters_in_the_repeated_hour(tmp_path):
    offers = [f"{t},A,sell,10,{n}" for n, t in enumerate(intervals("2025-10-26", 60), 1)]
    bids = [f"{t},B,buy,50,99" for t in intervals("2025-10-26", 15)]
    write_folder(tmp_path, orders=table(ORDERS, offers, bids), links=WIDE_LINK)
    assert exports(couple(tmp_path)) == pytest.approx(np.repeat([1, 2, 3, 4], 4))


def test_the_interval_in_which_the_clock_goes_back_may_end_before_it_starts(tmp_path):
    names = ["02:00 - 02:30", "02:30 - 02:00", "02:00 - 02:30", "02:30 - 03:00", "03:00 - 03:30"]
    bids = [f"{t},A,buy,50,{n}" for n, t in enumerate(names, 1)]
    blocks = f"{BLOCKS}\nb,A,sell,10,{names[3]},4"
    result = couple(write_folder(tmp_path, orders=table(ORDERS, bids), blocks=blocks))
    assert result.periods.welfare.tolist() == pytest.approx([0, 0, 0, 80, 0])


def test_intervals_may_name_their_offsets_only_at_the_change(tmp_path):
    names = [
        "26/10/2025 00:00:00 - 26/10/2025 01:00:00",
        "26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)",
        "26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET)",
        "26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00",
        "26/10/2025 03:00:00 - 26/10/2025 04:00:00",
    ]
    rows = [f"{t},{order}" for t in names for order in ("A,sell,10,99", "B,buy,50,99")]
    hours = pd.date_range("2025-10-25 22:00Z", periods=5, freq="h")
    domain = table("period,element,ram,A,B", [f"{t},E,{n},1,0" for n, t in enumerate(hours)])
    result = couple(write_folder(tmp_path, orders=table(ORDERS, rows), domain=domain))
    assert (exports(result), result.welfare) == (pytest.approx(range(5)), pytest.approx(400))


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_skipped_hour_may_be_blank_in_every_table(tmp_path, minutes):
    names = intervals("2025-03-30", minutes)

    def rows(row, values):
        blank = "," * values.count(",")
        return [f"{t},{row},{blank if t[11:13] == '02' else values}" for t in names]

    write_folder(
        tmp_path,
        orders=table(ORDERS, rows("A,sell", "10,99"), rows("B,buy", "50,99")),
        links=table(f"period,{LINKS}", rows("AB,A,B", "9,9")),
        domain=table("period,element,ram,A,B", rows("E", "7,1,0")),
        periods=table("period,hours", [f"{t},{minutes / 60}" for t in names]),
    )
    whole, parts = whole_and_partitioned(tmp_path, tmp_path)
    assert [whole.welfare, parts.welfare] == pytest.approx([2 * 7 * 40] * 2)
    assert mentions(whole, "orders", "clock skips")


def test_a_repeated_hour_that_cannot_be_divided_is_named(tmp_path):
    rows = [f"2025-10-26 0{hour}:00,A,sell,10,1" for hour in (1, 2, 2, 2, 3, 3)]
    result = couple(write_folder(tmp_path, orders=table(ORDERS, rows)))
    assert len(result.periods) == 3
    assert mentions(result, "02:00 comes twice", "one period")


def test_an_order_added_at_the_end_of_an_ordinary_day_makes_no_second_hour(tmp_path):
    rows = [f"0{hour}:00,A,sell,10,1" for hour in (1, 1, 2, 2, 3, 3, 2)]
    assert len(couple(write_folder(tmp_path, orders=table(ORDERS, rows))).periods) == 3
