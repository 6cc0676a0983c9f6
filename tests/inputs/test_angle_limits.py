from math import radians

import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.matpower_files import branch, bus, write_case
from tieline_protocol.errors import InputError

LIMITED = FAULTS / "matpower_angle_limit" / "t.m"


def limited(folder, least, greatest, ends=(1, 2), **line):
    return write_case(folder, branch=[[*branch(*ends, **{"x": 0.5, **line})[:11], least, greatest]])


@pytest.mark.parametrize("method", ["central", "admm", "newton"])
def test_the_limits_hold_on_request(method):
    result = tieline.dispatch(LIMITED, method=method, runtime="local", angle_limits=True)
    assert result.total_cost == pytest.approx(4254.67, rel=1e-4)
    assert not result.notices


def test_otherwise_only_a_limit_that_is_broken_is_named(tmp_path):
    (notice,) = tieline.dispatch(LIMITED, runtime="local").notices
    assert "line 1 (28.65 degrees, limit 10)" in notice
    assert "--angle-limits" in notice
    assert not tieline.dispatch(limited(tmp_path, -30, 30), runtime="local").notices


@pytest.mark.parametrize(
    ("least", "greatest", "line", "mw"),
    [
        (-5, 10, {}, 200 * radians(10)),
        (-5, 10, {"ends": (2, 1)}, 200 * radians(5)),
        (-5, 10, {"x": -0.5}, 200 * radians(5)),
        (-5, 10, {"shift": 4}, 200 * radians(6)),
        (-5, 10, {"tap": 2}, 100 * radians(10)),
        (-5, 10, {"rating": 20}, 20),
        (-5, 0, {}, 0),
        (0, 0, {}, 100),
    ],
)
def test_a_limit_is_on_the_angle_between_the_buses(tmp_path, least, greatest, line, mw):
    path = limited(tmp_path, least, greatest, **line)
    result = tieline.dispatch(path, method="central", angle_limits=True)
    assert result.total_cost == pytest.approx(10 * mw + 30 * (100 - mw))


def test_a_partition_carries_them(tmp_path):
    tieline.partition(LIMITED, out=tmp_path / "parts", angle_limits=True)
    result = tieline.dispatch(tmp_path / "parts", runtime="local")
    assert result.total_cost == pytest.approx(4254.67, rel=1e-4)


def test_limits_that_cannot_be_met_are_named(tmp_path):
    with pytest.raises(InputError, match="no angle lies between ANGMIN and ANGMAX in branch row 1"):
        tieline.load(limited(tmp_path, 10, 5), angle_limits=True)
    result = tieline.dispatch(limited(tmp_path, 20, 30, rating=5), angle_limits=True)
    assert result.status == "infeasible"
    assert "line 1" in result.message


def test_several_reference_buses_are_named_if_they_share_an_island(tmp_path):
    buses = [bus(1, kind=3), bus(2, 100, kind=3), bus(3, kind=3)]
    (notice,) = tieline.load(write_case(tmp_path, bus=buses)).notices
    assert "several reference buses (1, 2)" in notice
    assert not tieline.load(write_case(tmp_path, bus=buses, branch=[])).notices
