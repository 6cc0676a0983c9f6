"""The operator stays in charge, whatever the coordinator asks."""

from dataclasses import replace

import pytest

import tieline
from helpers.parties import SECONDS
from tieline_coordinator.loop.transcript import read_frames
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages import admm, newton, sequential, subproblems, zones
from tieline_protocol.messages.base import Done, Envelope, Hello, Refusal
from tieline_protocol.messages.link import Declined


def test_a_refused_method_ends_the_run_before_anything_is_disclosed(trial, tmp_path):
    run = trial.listen(method="newton", out=tmp_path / "run")
    operators = {"z2": trial.operate("z2", allow="admm,cuts", out=tmp_path / "own")}
    operators |= trial.operate_all(but=["z2"], allow=["newton"])
    with pytest.raises(tieline.InputError, match=r"z2 declines.* method newton, only admm, cuts"):
        run.result(SECONDS)
    for zone, operator in operators.items():
        with pytest.raises(tieline.InputError, match="Zone z2 declined"):
            operator.result(SECONDS)
        assert not list(trial.homes[zone].glob("results/*"))
    assert not (tmp_path / "own").exists()
    assert not list((tmp_path / "run").iterdir())


@pytest.mark.slow
def test_a_limit_on_rounds_outlasts_a_restart_and_can_be_raised(trial, tmp_path):
    expected = tieline.atc(trial.root, runtime="local")

    def attempt(most, **options):
        run = trial.listen(out=tmp_path / "run", **options)
        own = trial.operate("z1", max_rounds=most, out=tmp_path / "own")
        parties = [run, own, *trial.operate_all(but=["z1"]).values()]
        return [party.result(SECONDS) for party in parties]

    for options in ({}, {"resume": True}):
        results = attempt(10, **options)
        assert {result.status for result in results} == {"round_limit"}
        assert "Zone z1 declines: it answers at most 10 rounds" in results[0].message
        assert results[1].rounds_answered == 10
        audited = tieline.audit(tmp_path / "own")
        assert audited.converged
        assert audited.rounds == 10
    run, own, *_ = attempt(expected.rounds, resume=True)
    assert (run.total_cost, own.rounds_answered) == (expected.total_cost, expected.rounds)


def test_faults_in_an_operators_files_are_shown_to_it_alone(trial):
    path = trial.homes["z1"] / "loads.csv"
    path.write_text(path.read_text() + "extra,nowhere77,5\n")
    run, operators = trial.listen(), trial.operate_all()
    errors = {zone: str(own.exception(SECONDS)) for zone, own in operators.items()}
    assert "nowhere77" in errors.pop("z1")
    assert "Zone z1 declines: it cannot use its own files" in str(run.exception(SECONDS))
    for text in (str(run.exception()), *errors.values()):
        assert "nowhere77" not in text
        assert str(trial.root) not in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"allow": "admn"}, "Did you mean admm"),
        ({"allow": "central"}, "allow takes some of"),
        ({"allow": []}, "allow takes some of"),
        ({"refuse": "outage"}, "Did you mean outages"),
        ({"refuse": ["blocks", "admm"]}, "refuse takes some of"),
        ({"max_rounds": 0}, "max_rounds must be"),
        ({"timeout": -1}, "timeout must be"),
        ({"coordinator": "127.0.0.1"}, "coordinator must be HOST:PORT"),
        ({"resume": True}, "resume needs out"),
    ],
)
def test_bad_options(trial, options, words):
    with pytest.raises(tieline.InputError, match=words):
        trial.operate("z1", **options).result(SECONDS)


def test_the_wrong_folders(trial):
    with pytest.raises(tieline.InputError, match="is a whole case"):
        trial.operate(None, trial.root).result(SECONDS)
    with pytest.raises(tieline.InputError, match="already exists"):
        trial.operate("z1", out=trial.homes["z2"]).result(SECONDS)


def test_nothing_is_answered_before_a_briefing_or_to_bytes_that_are_no_request(caller):
    one = caller()
    assert one.send(Hello()).reason == "a connection must begin with a briefing"
    assert isinstance(one.brief(), Done)
    for data in (b"", b"\x80\x04.", encode(Envelope(1, 1, Done()))):
        assert isinstance(decode(one.request_filter.handle(data), Envelope).message, Refusal)
    assert not one.request_filter.finished
    assert one.send(Hello()).digest


@pytest.mark.parametrize(
    "request_",
    [
        newton.ReportSparsity(),
        sequential.ReportPrices(0.0),
        subproblems.Batch((0, 1), (zones.ReportCost(), newton.ReportSparsity())),
    ],
)
def test_requests_of_another_method_are_declined_under_any_name(caller, request_):
    one = caller()
    one.brief()
    assert "no part of the method admm" in one.send(request_).reason
    assert one.request_filter.finished


def test_briefings_that_are_declined(caller):
    assert "method cuts" in caller().brief(command="redispatch", market=True).reason
    one = caller()
    assert "for zone z1" in one.send(replace(one.briefing(), zone="z2")).reason
    one = caller()
    one.brief()
    assert "this is another" in one.brief(outages=True).reason


def test_closing_requests_cannot_be_used_as_free_rounds(caller, trial, tmp_path):
    tieline.atc(trial.root, runtime="local", out=tmp_path / "run")
    with (tmp_path / "run" / "transcript.bin").open("rb") as file:
        sent = [frame.messages["z1"][0] for frame, _ in read_frames(file)]
    requests = {type(one := decode(data, Envelope).message): one for data in sent}
    one = caller(max_rounds=3)
    one.brief(command="atc", model="stochastic")
    one.send(requests[zones.Open])
    one.send(requests[admm.Propose])
    bound = requests[admm.ReportBound]
    replies = [one.send(replace(bound, multipliers=bound.multipliers + step)) for step in range(4)]
    assert [type(reply) for reply in replies] == [admm.Bound] * 3 + [Declined]
