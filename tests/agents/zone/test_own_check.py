"""In a partitioned case each zone checks its own result, and a failure leaves no answer."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.case_files import PERIODS
from helpers.parties import SECONDS, Trial
from helpers.random_days import random_day
from tieline_agents.models import linked_periods
from tieline_agents.zone.dc_model import DcModel
from tieline_coordinator.methods.coupled_zones import Zones

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def parts(tmp_path):
    """A day with three zones in a ring, in which only zone A has storage."""
    day = random_day(0, periods=3, zones=3)
    day.tables["storage"] = {"cell": next(iter(day.tables["storage"].values()))}
    day.tables["generators"]["baseA"] |= {"ramp_up": 5.0, "ramp_down": 5.0}
    day.tables["dc_lines"]["cable"] |= {"ramp_up": 1.0, "ramp_down": 1.0, "capacity": 25.0}
    tieline.partition(day.write(tmp_path / "day"), out=tmp_path / "parts")
    return tmp_path / "parts"


def spoil_zone(monkeypatch, zone, spoil):
    """`spoil` changes the arrays of the zone's schedule in place."""
    schedule = DcModel.schedule

    def spoiled(model, solution):
        solved = schedule(model, solution)
        if model.scope.zones == (zone,):
            spoil(solved)
        return solved

    monkeypatch.setattr(DcModel, "schedule", spoiled)


def spoil_agreement(monkeypatch, spoil):
    agreement = Zones.agreement
    monkeypatch.setattr(Zones, "agreement", lambda *a, **k: spoil(agreement(*a, **k)))


def shift(values, row, changes):
    for column, change in changes.items():
        values[row, column] += change


def assert_fails(result, logs, zones, finding):
    assert (result.status, getattr(result, "total_cost", None)) == ("stalled", None)
    assert f"fails its check in zone {zones}." in result.message
    assert finding not in result.message
    assert any(finding in log.read_text() for log in logs.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "admm"])
@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (lambda s: shift(s.output, 1, {1: 1}), "in period t1, generation, load and the agreed"),
        (lambda s: shift(s.output, 2, {1: 290, 2: -290}), "in period t2, a line is overloaded"),
        (lambda s: shift(s.output, 0, {0: -400, 2: 400}), "generator sinkA is outside its limits"),
        (lambda s: shift(s.output, 1, {0: 40, 2: -40}), "the ramp of generator baseA in period"),
        (lambda s: shift(s.stored, 1, {0: 1}), "the level of storage cell in period"),
        (lambda s: shift(s.stored, slice(None), {0: 500}), "storage cell is outside its limits"),
        (lambda s: shift(s.output, 0, {1: np.nan}), "generator peakA is outside its limits"),
    ],
)
def test_a_schedule_that_breaks_the_zones_own_data(
    monkeypatch, parts, own_logs, tmp_path, method, spoil, finding
):
    spoil_zone(monkeypatch, "A", spoil)
    result = tieline.dispatch(parts, method=method, runtime="local", out=tmp_path / "run")
    assert_fails(result, own_logs, "A", finding)
    assert not list(parts.glob("zones/*/results/run"))


@pytest.mark.parametrize(
    ("field", "column", "change", "zones", "finding"),
    [
        ("tie_flows", 0, 1.0, "A, B", "the agreed exports differ by 1 MW"),
        ("tie_flows", -1, -20.0, "A, B", "DC line cable"),
        ("tie_angles", 1, 1.0, "B, C", "break the voltage law"),
    ],
)
def test_a_border_that_the_schedules_do_not_meet(
    monkeypatch, parts, own_logs, field, column, change, zones, finding
):
    def spoil(agreement):
        values = getattr(agreement, field).copy()
        values[1, column] += change
        return replace(agreement, **{field: values})

    spoil_agreement(monkeypatch, spoil)
    result = tieline.dispatch(parts, method="newton", runtime="local")
    assert_fails(result, own_logs, zones, finding)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "case", "options"),
    [
        (tieline.dispatch, "atc9", {}),
        (tieline.dispatch, "atc9", {"outages": "all", "overload_cost": 100}),
        (tieline.dispatch, "atc9", {"method": "exchange", "coupling": "flow-only"}),
        (tieline.atc, "atc9", {}),
        (tieline.atc, "atc6", {"model": "sequential", "method": "newton"}),
        (tieline.atc, PERIODS / "unlinked", {"method": "newton"}),
        (tieline.redispatch, "atc9", {"method": "newton", "overload_cost": 100}),
        (tieline.capacity, "atc9", {}),
    ],
)
def test_every_study_is_checked(monkeypatch, own_logs, tmp_path, study, case, options):
    tieline.partition(case, out=tmp_path / "parts")
    assert study(tmp_path / "parts", runtime="local", **options).converged
    zone = sorted((tmp_path / "parts" / "zones").iterdir())[0].name
    spoil_zone(monkeypatch, zone, lambda schedule: shift(schedule.output, -1, {0: -1}))
    result = study(tmp_path / "parts", runtime="local", **options)
    assert_fails(result, own_logs, zone, "the agreed exports differ")


def test_an_operator_hears_that_its_check_has_failed(monkeypatch, own_logs, tmp_path):
    trial = Trial(tmp_path / "case")
    spoil_zone(monkeypatch, "z2", lambda schedule: shift(schedule.output, 0, {0: -1}))
    run, operators = trial.listen("dispatch"), trial.operate_all()
    assert_fails(run.result(SECONDS), own_logs, "z2", "the agreed exports differ")
    results = {zone: operator.result(SECONDS) for zone, operator in operators.items()}
    assert {result.status for result in results.values()} == {"stalled"}
    assert [zone for zone, result in results.items() if "own check" in result.message] == ["z2"]
    assert not any("generation" in result.tables for result in results.values())


@pytest.mark.parametrize("method", ["central", "newton", "admm", "gauss-seidel", "exchange"])
def test_no_method_accepts_crossed_bounds(monkeypatch, parts, method):
    limits = linked_periods._level_limits
    monkeypatch.setattr(linked_periods, "_level_limits", lambda linked: limits(linked)[::-1])
    case = parts.parent / "day" if method == "central" else parts
    assert tieline.dispatch(case, method=method, runtime="local").status == "infeasible"
