"""A calendar's windows, stops and joined agreements, against values worked out by hand."""

import numpy as np
import pytest

from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.methods.agreement import Accuracy, Agreement
from tieline_coordinator.stages.windows import Calendar
from tieline_protocol.periods import PeriodList, Span


def calendar_of(weights, horizon=None):
    """Return a calendar of periods a, b, c and so on. Each lasts an hour, whatever its weight."""
    names = tuple("abcde"[: len(weights)])
    periods = PeriodList(names=names, hours=np.ones(len(names)), weights=np.array(weights, float))
    return Calendar(periods=periods, horizon=horizon)


def span(start, length, linked=True):
    return Span(start, np.full(length, 1 / length), linked)


def agreement(cost, flow):
    return Agreement(
        total_cost=cost,
        lower_bound=cost - 1,
        tie_flows=np.array([[flow, -flow]]),
        link_flows=np.array([2 * flow]),
        nodes=3,
        accuracy=Accuracy(cost=cost / 100, mw=flow / 10),
    )


@pytest.mark.parametrize(
    ("horizon", "linked", "expected"),
    [
        (None, True, [(0, 5)]),
        (2, True, [(0, 2), (2, 4), (4, 5)]),
        (None, False, [(0, 3), (3, 5)]),
        (2, False, [(0, 3), (3, 5)]),
    ],
)
def test_the_horizon_sets_the_windows_of_linked_periods_only(horizon, linked, expected):
    windows = calendar_of([1] * 5, horizon).windows(linked, unlinked_length=3)
    assert [(window.rows.start, window.rows.stop) for window in windows] == expected


@pytest.mark.parametrize(
    ("weights", "horizon", "shares"),
    [
        ([1, 3, 6, 2, 5], 2, [[0.25, 0.75], [0.75, 0.25], [1]]),
        ([1, 0, 3], None, [[0.25, 0.5, 0.75]]),
        ([0, 0, 7], 2, [[0.5, 0.5], [1]]),
    ],
    ids=["by weight", "a weightless period", "a weightless window"],
)
def test_periods_share_their_window_by_weight(weights, horizon, shares):
    windows = calendar_of(weights, horizon).windows(linked=True, unlinked_length=1)
    assert [window.shares.tolist() for window in windows] == shares


@pytest.mark.parametrize("linked", [False, True])
def test_a_case_without_periods_is_one_hour_that_nothing_names(linked):
    calendar, stop, part = Calendar.one_hour(), Infeasible("Short."), agreement(10.0, 1.0)
    (window,) = calendar.windows(linked, unlinked_length=3)
    assert (window.start, window.shares.tolist(), calendar.names) == (0, [1], ())
    assert calendar.locate(stop, window, linked) is stop
    assert calendar.join([part], linked) is part


@pytest.mark.parametrize(
    ("status", "window", "message"),
    [
        ("infeasible", span(1, 1, linked=False), "Period b: Ended."),
        ("infeasible", span(0, 3), "Periods a to c: Ended."),
        ("round_limit", span(1, 2), "Periods b to c: Ended."),
    ],
    ids=["unlinked", "the whole day", "not infeasible"],
)
def test_a_stop_names_its_periods_and_gets_no_idle_advice(status, window, message):
    stop = calendar_of([1] * 3).locate(Stop(status, "Ended."), window, window.linked)
    assert (stop.status, str(stop)) == (status, message)


def test_an_infeasible_window_of_a_longer_day_points_to_the_horizon():
    stop = calendar_of([1] * 3, horizon=2).locate(Infeasible("Short."), span(2, 1), linked=True)
    assert stop.status == "infeasible"
    assert str(stop).startswith("Period c: Short. The horizon may be the cause")


@pytest.mark.parametrize("linked", [False, True])
def test_joined_costs_are_weighted_means_and_flows_are_stacked(linked):
    parts = [agreement(100.0, 10.0), agreement(200.0, 30.0), agreement(900.0, 20.0)]
    joined = calendar_of([1, 3, 0]).join(parts, linked)
    # (1 * 100 + 3 * 200 + 0 * 900) / 4 = 175.
    assert (joined.total_cost, joined.lower_bound) == (175, 174)
    assert joined.accuracy == Accuracy(cost=1.75, mw=3)
    assert joined.tie_flows.tolist() == [[10, -10], [30, -30], [20, -20]]
    assert joined.link_flows.tolist() == [20, 60, 40]
    assert (joined.nodes, joined.linked) == (9, linked)
    assert [joined.in_period(period) for period in range(3)] == parts


def test_periods_that_all_lack_weight_count_equally():
    parts = [agreement(100.0, 10.0), agreement(200.0, 30.0)]
    assert calendar_of([0, 0]).join(parts, linked=False).total_cost == 150
