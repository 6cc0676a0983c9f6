"""Every distributed command over gRPC gives what it gives in one process, to the last bit."""

import shutil

import pytest

import tieline
from helpers.case_files import PERIODS
from helpers.parties import SECONDS, Trial
from helpers.sabotage import RUNS, answer
from tieline_coordinator.loop import transcript

pytestmark = pytest.mark.usefixtures("no_report")

MORE = {
    "sweep": ("sweep_rho", "atc6", {"values": [0.01, 0.1]}),
    "some periods": ("dispatch", PERIODS / "linked", {"method": "newton", "periods": "1..2"}),
    "listed outages": ("dispatch", "atc9", {"outages": ["l1_2", "l2_4"], "overload_cost": 100}),
}


def exchanges(folder, zone=None):
    with (folder / transcript.FILE).open("rb") as file:
        frames = [frame.messages for frame, _ in transcript.read_frames(file)]
    return frames if zone is None else [one[zone] for one in frames if zone in one]


def assert_same(trial, tmp_path, command, options):
    expected = getattr(tieline, command)(trial.root, runtime="local", out=tmp_path / "a", **options)
    listening = trial.listen(command, out=tmp_path / "b", **options)
    operators = {zone: trial.operate(zone, out=tmp_path / f"own{zone}") for zone in trial.homes}
    result = listening.result(SECONDS)
    assert result.converged
    assert answer(result) == answer(expected)
    assert exchanges(tmp_path / "b") == exchanges(tmp_path / "a")
    assert tieline.audit(tmp_path / "b").converged
    for zone, operator in operators.items():
        own = operator.result(SECONDS)
        assert (own.status, own.rounds) == ("converged", result.rounds)
        # A limit of as many rounds as the run takes must let it through, and not be far off.
        assert result.rounds / 2 <= own.rounds_answered <= result.rounds
        assert set(exchanges(tmp_path / "b", zone)) < set(exchanges(own.folder, zone))
        assert {name for one in exchanges(own.folder) for name in one} == {zone}
        assert tieline.audit(own.folder).converged
        tables = list((trial.homes[zone] / "results" / "a").glob("*.csv"))
        assert tables or command == "sweep_rho"
        assert all(path.read_bytes() == (own.folder / path.name).read_bytes() for path in tables)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS | MORE)
def test_a_method(name, tmp_path):
    command, case, options = (RUNS | MORE)[name]
    assert_same(Trial(tmp_path / "case", case), tmp_path, command, options)


def test_listed_shift_keys_reach_their_zones(trial, tmp_path):
    (keys := tmp_path / "keys.csv").write_text("bus,weight\nn1,1\nn3,2\nn4,1\nn8,1\n")
    assert_same(trial, tmp_path, "capacity", {"shift_keys": keys})


@pytest.mark.slow
def test_a_redispatch_after_a_market(trial, tmp_path):
    (market := tmp_path / "market").mkdir()
    header = "link,from_zone,to_zone,capacity_forward,capacity_backward"
    (market / "links.csv").write_text(f"{header}\na,z1,z2,100,100\nb,z1,z3,100,100\n")
    options = {"method": "newton", "market": market, "overload_cost": 100}
    assert_same(trial, tmp_path, "redispatch", options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["admm", "linked periods", "cuts", "shares"])
def test_an_operator_alone_finds_what_the_whole_audit_finds_of_it(name, tmp_path):
    command, case, options = RUNS[name]
    trial = Trial(tmp_path / "case", case)
    run, operators = trial.listen(command, out=tmp_path / "run", **options), trial.operate_all()
    whole = tieline.audit(run.result(SECONDS).folder, case=case).tables
    (zone, home), (_, other) = list(trial.homes.items())[:2]
    folder = operators[zone].result(SECONDS).folder
    own = tieline.audit(folder, case=home).tables
    for table, columns in (("zone_errors", None), ("zones", ["offer_prices", "offer_prices_hit"])):
        ours, theirs = (one[table].set_index("zone").loc[zone] for one in (own, whole))
        columns = columns or list(ours.dropna().index)
        assert len(columns) >= 2
        assert list(ours[columns]) == pytest.approx(list(theirs[columns]), abs=1e-6)
    with pytest.raises(tieline.InputError, match=f"not those with which zone {zone} ran"):
        tieline.audit(folder, case=other)
    with pytest.raises(tieline.InputError, match="is no run of `operate`"):
        tieline.audit(tmp_path / "run", case=home)


def test_each_party_needs_only_its_own_folder(trial, tmp_path):
    expected = tieline.atc(trial.root, runtime="local")
    homes = [
        shutil.move(home, tmp_path / f"site {k}") for k, home in enumerate(trial.homes.values())
    ]
    (trial.root / "zones").rmdir()
    operators = [trial.operate(None, home) for home in homes]
    assert answer(trial.listen().result(SECONDS)) == answer(expected)
    for home, zone, operator in zip(homes, trial.homes, operators, strict=True):
        own = operator.result(SECONDS)
        assert (own.zone, own.folder) == (zone, home / "results" / "run")
        assert set(own.tables["generation"].zone) == {zone}
