"""Dropped connections and restarts leave the result as it is, and absence is named."""

from contextlib import closing

import pytest

import tieline
from helpers.parties import SECONDS, Relay
from helpers.sabotage import answer
from tieline.operator.request_filter import RequestFilter
from tieline.runtimes.remote import wire
from tieline_protocol.messages.link import StoreResults


class Killed(BaseException):
    pass


@pytest.fixture
def expected(trial):
    return answer(tieline.atc(trial.root, runtime="local"))


def at_round(number, action):
    return lambda round_, _: action() if round_ == number else None


def die():
    raise Killed


@pytest.mark.slow
@pytest.mark.parametrize("silently", [False, True])
def test_a_dropped_connection(trial, expected, shown, monkeypatch, silently):
    monkeypatch.setattr(wire, "LIMITS", wire.Limits(ping_seconds=0.3, pong_seconds=1.5))
    with closing(Relay(trial.address)) as relay:
        run = trial.listen(progress=at_round(5, lambda: relay.cut(silently)))
        own = trial.operate("z2", coordinator=relay.address)
        trial.operate_all(but=["z2"])
        assert answer(run.result(SECONDS)) == expected
        assert own.result(SECONDS).converged
    assert shown("Zone z2 has joined again")
    assert not run.result().notices  # Its agent had lost nothing.


def test_a_restarted_operator(trial, expected, tmp_path):
    run, _ = trial.listen(), trial.operate_all(but=["z2"])
    first = trial.operate("z2", out=tmp_path / "own", progress=at_round(9, die))
    assert isinstance(first.exception(SECONDS), Killed)
    own = trial.operate("z2", out=tmp_path / "own").result(SECONDS)
    assert answer(run.result(SECONDS)) == expected
    assert own.rounds_answered == own.rounds
    assert tieline.audit(own.folder).converged
    with pytest.raises(tieline.InputError, match="holds a finished run"):
        trial.operate("z2", out=tmp_path / "own").result(SECONDS)


def test_an_operator_restarted_just_before_it_keeps_its_results(trial, expected, monkeypatch):
    answer_, deaths = RequestFilter._answer, [Killed]

    def dying(request_filter, request, *rest):
        if isinstance(request, StoreResults) and request_filter.briefing.zone == "z2" and deaths:
            raise deaths.pop()
        return answer_(request_filter, request, *rest)

    monkeypatch.setattr(RequestFilter, "_answer", dying)
    run, operators = trial.listen(), trial.operate_all()
    assert isinstance(operators["z2"].exception(SECONDS), Killed)
    assert len(trial.operate("z2").result(SECONDS).tables["generation"])
    assert answer(run.result(SECONDS)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("resumed", [True, False])
def test_a_restarted_coordinator(trial, expected, tmp_path, resumed):
    operators, out = trial.operate_all(), tmp_path / "run" if resumed else None
    assert isinstance(trial.listen(out=out, progress=at_round(12, die)).exception(SECONDS), Killed)
    result = trial.listen(out=out, resume=resumed).result(SECONDS)
    assert answer(result) == expected
    assert resumed == any("12 of 12 recorded rounds" in notice for notice in result.notices)
    for operator in operators.values():
        assert operator.result(SECONDS).rounds_answered == result.rounds


@pytest.mark.parametrize("command", ["atc", "sweep_rho"])
def test_the_coordinator_gives_up_and_names_who_is_absent(trial, shown, command):
    (trial.root / "coordinator" / "zone-z3.crt").unlink()
    result = trial.listen(command, timeout=0.2).result(SECONDS)
    assert result.status == "agent_lost"
    assert "Gave up after 0.2 s: zone z1 has not joined; zone z2 has not joined" in result.message
    assert "has no certificate of it" in result.message
    assert shown("Waiting for zone z1, z2, z3")


def test_an_operator_gives_up(trial):
    result = trial.operate("z1", timeout=0.2).result(SECONDS)
    assert (result.status, result.folder) == ("agent_lost", None)
    assert f"No coordinator at {trial.address} for 0.2 s: connection refused" in result.message


def test_only_its_own_operator_hears_why_a_zone_is_infeasible(trial):
    loads = trial.homes["z3"] / "loads.csv"
    loads.write_text("load,bus,demand\nmill,n7,99999\n")
    run, operators = trial.listen("dispatch"), trial.operate_all()
    results = {zone: own.result(SECONDS) for zone, own in operators.items()}
    assert {own.status for own in (run.result(SECONDS), *results.values())} == {"infeasible"}
    assert [zone for zone, own in results.items() if "refusal" in own.message] == ["z3"]


def test_the_runs_status_is_every_operators(trial):
    operators = trial.operate_all()
    assert trial.listen(max_rounds=3).result(SECONDS).status == "round_limit"
    for operator in operators.values():
        assert (operator.result(SECONDS).status, operator.result().rounds) == ("round_limit", 3)
