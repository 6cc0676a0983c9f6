"""A party that dies between the last round and its written result loses nothing."""

import pytest

import tieline
from helpers.parties import SECONDS
from helpers.sabotage import answer
from tieline.operator.request_filter import RequestFilter
from tieline.runs.folder.run_folder import RunFolder
from tieline.runtimes.interface import AgentGone
from tieline.runtimes.start import LocalRuntime
from tieline_protocol.codec import decode
from tieline_protocol.messages.base import Envelope
from tieline_protocol.messages.link import EndRun

NEWTON = {"method": "newton"}


class Killed(BaseException):
    pass


def die(*_):
    raise Killed


def own_tables(result):
    return {name: table for name, table in answer(result)[1].items() if name != "disclosed"}


def undisturbed(trial):
    operators = trial.operate_all()
    assert trial.listen(**NEWTON).result(SECONDS).converged
    return {zone: own_tables(own.result(SECONDS)) for zone, own in operators.items()}


def test_a_coordinator_that_dies_once_its_operators_have_left(trial, tmp_path, monkeypatch):
    expected, out = answer(tieline.atc(trial.root, runtime="local", **NEWTON)), tmp_path / "run"
    operators = trial.operate_all()
    with monkeypatch.context() as dying:
        dying.setattr(RunFolder, "write", die)
        assert isinstance(trial.listen(out=out, **NEWTON).exception(SECONDS), Killed)
    assert all(own.result(SECONDS).converged for own in operators.values())
    again = {"out": out, "resume": True, "timeout": 0.1, **NEWTON}
    assert answer(trial.listen(**again).result(SECONDS)) == expected
    # Now it is a finished run like any other, which only its operators can repeat.
    assert trial.listen(**again).result(SECONDS).status == "agent_lost"


def test_an_operator_that_dies_once_its_coordinator_has_left(trial, tmp_path, monkeypatch):
    expected, out = undisturbed(trial)["z2"], tmp_path / "own"
    with monkeypatch.context() as dying:
        dying.setattr(f"{tieline.operate.__module__}.write_result", die)
        operators = [trial.operate("z2", out=out), *trial.operate_all(but=["z2"]).values()]
        run = trial.listen(**NEWTON).result(SECONDS)
        assert all(isinstance(own.exception(SECONDS), Killed) for own in operators)
    own = trial.operate("z2", out=out, timeout=0.1).result(SECONDS)
    assert (own.status, own.rounds, own_tables(own)) == ("converged", run.rounds, expected)
    assert tieline.audit(out).converged


@pytest.mark.slow
@pytest.mark.parametrize("heard", [False, True])
def test_an_operator_that_dies_at_the_farewell(trial, tmp_path, monkeypatch, shown, heard):
    expected, handle, deaths = undisturbed(trial)["z2"], RequestFilter.handle, [Killed]

    def dying(request_filter, request):
        last = isinstance(decode(request, Envelope).message, EndRun)
        if last and request_filter.briefing.zone == "z2" and deaths:
            if heard:
                handle(request_filter, request)
            raise deaths.pop()
        return handle(request_filter, request)

    monkeypatch.setattr(RequestFilter, "handle", dying)
    monkeypatch.setattr("tieline.runtimes.remote.listener._LINGER_SECONDS", SECONDS / 2)
    run, _ = trial.listen(**NEWTON), trial.operate_all(but=["z2"])
    assert isinstance(trial.operate("z2", out=tmp_path / "own").exception(SECONDS), Killed)
    assert own_tables(trial.operate("z2", out=tmp_path / "own").result(SECONDS)) == expected
    assert run.result(SECONDS).converged
    assert not shown("was not there to hear")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gone", "status"),
    [(["z1", "z2", "z3", "z1", "z1"], "converged"), (["z1"] * 4, "agent_lost")],
)
def test_each_zone_has_four_tries_at_giving_its_results(monkeypatch, gone, status):
    results, zones = LocalRuntime.results, iter(gone)

    def failing(runtime, run):
        if zone := next(zones, None):
            raise AgentGone(zone)
        return results(runtime, run)

    monkeypatch.setattr(LocalRuntime, "results", failing)
    assert tieline.atc("atc9", runtime="local", **NEWTON).status == status
