"""What earlier releases stored. Most runs were ended by a round limit. Never write them again."""

import re
import shutil
from pathlib import Path

import pytest

import tieline
from helpers.case_files import CASES
from helpers.parties import SECONDS, free_address, in_thread

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(CASES / "format1", tmp_path / "stored"))


def accounts_for(result, recorded):
    """Each recorded round was replayed or solved again, up to where the run says that it parted."""
    notice = result.notices[-1]
    replayed = re.match(rf"Resumed: (\d+) of {recorded} recorded rounds were replayed", notice)
    again = re.search(r"solved (\d+) again", notice)
    followed = int(replayed[1]) + (int(again[1]) if again else 0)
    where = f"after round {followed}," if followed else "at the start"
    return followed == recorded or f"parted from its record {where}" in notice


def test_a_version_1_partition_run_checkpoint_and_transcript_still_open(stored):
    audit = tieline.audit(stored / "run")
    assert (audit.findings, audit.rounds) == ((), 5)
    result = tieline.atc(stored / "case", runtime="local", out=stored / "run", resume=True)
    assert result.total_cost == pytest.approx(9612.8, rel=1e-4)
    assert accounts_for(result, 5)


@pytest.mark.parametrize(
    ("method", "command", "case", "recorded", "figure"),
    [
        ("admm", tieline.dispatch, "atc9", 5, "total_cost"),
        ("newton", tieline.dispatch, "atc6", 3, "total_cost"),
        ("cuts", tieline.couple, "dmc3", 2, "welfare"),
        ("shares", tieline.share, "overlapping15", 2, "total_cost"),
    ],
)
def test_a_version_1_run_resumes_to_todays_answer(stored, method, command, case, recorded, figure):
    folder, options = stored / "bundled" / method, {"method": method, "runtime": "local"}
    audit = tieline.audit(folder)
    assert (audit.findings, audit.rounds) == ((), recorded)
    result = command(case, out=folder, resume=True, **options)
    assert result.converged
    assert getattr(result, figure) == pytest.approx(getattr(command(case, **options), figure))
    assert accounts_for(result, recorded)
    assert tieline.audit(folder).findings == ()


def test_a_method_whose_iterates_the_thesis_fixes_replays_every_round(stored):
    folder = stored / "bundled" / "exchange"
    result = tieline.dispatch("atc6", method="exchange", runtime="local", out=folder, resume=True)
    assert result.notices[-1] == "Resumed: 5 of 5 recorded rounds were replayed."
    assert result.total_cost == pytest.approx(9390, rel=1e-4)


def test_a_version_1_run_refuses_another_case(stored):
    with pytest.raises(tieline.InputError, match="another case"):
        tieline.dispatch("atc6", runtime="local", out=stored / "bundled" / "admm", resume=True)


def test_a_run_on_a_case_that_was_misread_gives_the_answer_for_the_case_as_it_is(stored):
    case = CASES / "faults" / "pypsa_solved"
    result = tieline.dispatch(case, runtime="local", out=stored / "pypsa_run", resume=True)
    assert result.total_cost == pytest.approx(1000, rel=1e-4)
    assert any("as it is read now" in notice for notice in result.notices)
    assert result.notices[-1].startswith("Resumed: 0 of 3 recorded rounds were replayed.")


@pytest.fixture
def stored_2(tmp_path, monkeypatch):
    """The working folder becomes a copy of what commit b344f96 stored."""
    monkeypatch.chdir(shutil.copytree(CASES / "format2", tmp_path / "stored"))
    for key in Path().rglob("private.key"):
        key.chmod(0o600)  # Git does not keep a file's mode.


OUTAGES = {"outages": "all", "overload_cost": 100}
FROM_MARKET = {"market": "domain", "overload_cost": 100, "method": "newton"}


@pytest.mark.usefixtures("stored_2")
@pytest.mark.parametrize(
    ("run", "command", "case", "options", "figure", "value"),
    [
        ("periods", tieline.dispatch, "day", {}, "total_cost", 6450),
        (
            "horizon",
            tieline.dispatch,
            "day_parts",
            {"horizon": 2, "method": "newton"},
            "total_cost",
            6450,
        ),
        ("finished", tieline.dispatch, "day_parts", {"method": "newton"}, "total_cost", 6450),
        ("outages", tieline.dispatch, "atc9", OUTAGES, "total_cost", 14_927.74),
        ("redispatch", tieline.redispatch, "day", FROM_MARKET, "total_cost", 6840),
        ("blocks", tieline.couple, "block_parts", {}, "welfare", 1_373_861.893),
    ],
)
def test_a_version_2_run_resumes_to_that_releases_answer(
    run, command, case, options, figure, value
):
    folder = Path("runs", run)
    audit = tieline.audit(folder)
    assert audit.findings == ()
    result = command(case, runtime="local", out=folder, resume=True, **options)
    assert getattr(result, figure) == pytest.approx(value, rel=1e-4)
    assert accounts_for(result, audit.rounds)
    assert tieline.audit(folder).findings == ()


@pytest.mark.usefixtures("stored_2")
def test_version_2_capacity_runs_are_audited_and_resumed():
    assert tieline.audit("domain").findings == tieline.audit("runs/capacity").findings == ()
    result = tieline.capacity("day_parts", runtime="local", out="runs/capacity", resume=True)
    assert list(result.net_position_limits.greatest) == pytest.approx([54] * 6)


@pytest.mark.usefixtures("stored_2")
def test_version_1_certificates_serve_to_resume_a_listening_run():
    for party in ("listen", "operator_A", "operator_B"):
        assert tieline.audit(f"runs/{party}").findings == ()
    address, local = free_address(), {"runtime": "local"}
    run = in_thread(
        tieline.dispatch, "day_parts", listen=address, out="runs/listen", resume=True, **local
    )
    operators = [
        in_thread(tieline.operate, f"day_parts/zones/{zone}", coordinator=address, **local)
        for zone in "AB"
    ]
    assert run.result(SECONDS).total_cost == pytest.approx(6450, rel=1e-4)
    assert accounts_for(run.result(), 6)
    assert all(operator.result(SECONDS).converged for operator in operators)
