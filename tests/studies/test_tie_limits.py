"""The two ends of a tie may state different limits by period. The lower one holds."""

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.random_days import random_day
from helpers.tolerances import COST

pytestmark = pytest.mark.usefixtures("no_report")

TIE = "tieAB"
"""The tie from zone A to zone B."""
LOW, HIGH = np.array([9.25, 60.5, 14.75]), np.array([55.5, 11.25, 400.0])


def cases(folder, column, first, second, linked=False):
    """Return a partition whose ends state these series, and the whole case with the lower one.

    An end that states None has no series, and so the tie's public limit.
    """
    day = random_day(3, linked=linked, periods=3, zones=2)
    day.tables["dc_lines"].clear()
    for unit in day.tables["generators"].values():
        unit["output"] = 0.0
    tie = day.tables["lines"][TIE]
    tie.update({"capacity": 70.0, column: 70.0})
    tieline.partition(day.write(folder / "public"), out=folder / "parts")
    for zone, series in (("A", first), ("B", second)):
        if series is not None:
            table = pd.DataFrame({"period": day.names, TIE: series})
            table.to_csv(folder / "parts" / "zones" / zone / f"ties-{column}.csv", index=False)
    tie[column] = np.minimum(*(np.full(3, 70.0) if s is None else s for s in (first, second)))
    return folder / "parts", day.write(folder / "whole")


ENDS = [(None, LOW), (LOW, None), (HIGH, LOW), (LOW, LOW)]
COLUMNS = ["capacity", "emergency_capacity"]


@pytest.mark.slow
@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("ends", [*ENDS, (HIGH, None)])
def test_capacity(tmp_path, column, ends):
    parts, whole = cases(tmp_path, column, *ends)
    ours = tieline.capacity(parts, runtime="local").net_position_limits
    expected = tieline.capacity(whole, method="central").net_position_limits
    assert ours.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-7)


def test_where_both_ends_agree_a_ties_rows_are_its_first_zones(tmp_path):
    whole = cases(tmp_path, "capacity", LOW, LOW)[1]
    elements = tieline.capacity(whole, runtime="local").elements
    assert set(elements.zone[elements.line == TIE]) == {"A"}
    assert set(elements.zone[elements.line == "loop"]) <= {"B"}


@pytest.mark.slow
@pytest.mark.parametrize("overload_cost", [None, 0, 15])
@pytest.mark.parametrize(
    ("study", "column", "ends", "linked"),
    [
        *((tieline.dispatch, "emergency_capacity", ends, False) for ends in ENDS),
        (tieline.dispatch, "capacity", (HIGH, LOW), True),
        (tieline.redispatch, "emergency_capacity", (HIGH, LOW), False),
    ],
)
def test_secure_dispatch(tmp_path, study, column, ends, linked, overload_cost):
    parts, whole = cases(tmp_path, column, *ends, linked)
    options = {"outages": "all", "overload_cost": overload_cost}
    ours = study(parts, method="newton", runtime="local", out=tmp_path / "run", **options)
    expected = study(whole, method="central", **options)
    assert (ours.status, expected.status) == ("converged", "converged")
    assert ours.total_cost == pytest.approx(expected.total_cost, rel=COST["newton"])
    assert ours.overload_cost == pytest.approx(expected.overload_cost, rel=1e-4, abs=1e-3)
    assert tieline.audit(tmp_path / "run").findings == ()


def test_admm_keeps_the_lower_limit(tmp_path):
    parts, whole = cases(tmp_path, "emergency_capacity", HIGH, LOW)
    ours = tieline.dispatch(parts, outages="all", method="admm", runtime="local")
    expected = tieline.dispatch(whole, outages="all", method="central")
    assert ours.total_cost == pytest.approx(expected.total_cost, rel=COST["admm"])


def test_a_limit_that_the_answer_keeps_stays_at_home(tmp_path):
    parts = cases(tmp_path, "emergency_capacity", LOW, LOW)[0]
    run = tmp_path / "run"
    assert tieline.dispatch(
        parts, outages="all", method="newton", runtime="local", out=run
    ).converged
    assert not any(mw.tobytes() in (run / "transcript.bin").read_bytes() for mw in LOW)
