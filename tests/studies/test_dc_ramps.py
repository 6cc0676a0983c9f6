"""Ramp limits on DC lines. tests/studies/test_odd_days.py holds them against an oracle."""

import pytest

import tieline
from helpers.table_files import write_folder
from helpers.tolerances import MW

pytestmark = pytest.mark.usefixtures("no_report")

HEADER = "line,from_bus,to_bus,capacity,loss_rate,ramp_up,ramp_down,initial_flow\n"
TABLES = {
    "buses": "bus,zone\na,A\nb,B",
    "generators": "generator,bus,capacity,cost\ncheap,a,500,10\ndear,b,500,50",
    "loads": "load,bus,demand\nvillage,a,100\ntown,b,100",
    "dc_lines": HEADER + "cable,a,b,80,0.1,30,30,-50",
}


@pytest.mark.parametrize("horizon", [None, 1])
@pytest.mark.parametrize("method", ["central", "newton", "admm"])
def test_a_lossy_tie_turns_round_at_its_ramp_limit(tmp_path, method, horizon):
    """Nothing else links the periods, and a partition keeps the limits."""
    case = write_folder(tmp_path / "case", **TABLES, periods="period,hours\n1,1\n2,1\n3,2")
    if method != "central":
        tieline.partition(case, out=(case := tmp_path / "parts"))
    result = tieline.dispatch(case, method=method, horizon=horizon, runtime="local")
    assert list(result.ties.mw) == pytest.approx([-20, 10, 70], abs=min(MW[method], 0.02))


def test_without_periods_the_limits_are_named(tmp_path):
    result = tieline.dispatch(write_folder(tmp_path / "case", **TABLES), method="central")
    assert any("dc_lines" in notice and "ramps play no part" in notice for notice in result.notices)


def test_atc_refuses_them(tmp_path):
    case = write_folder(tmp_path / "case", **TABLES, periods="period\n1\n2")
    with pytest.raises(tieline.InputError, match="ramp limits on DC line cable"):
        tieline.atc(case, method="central")
