import json
import random
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tieline
from helpers.sabotage import RUNS, answer, solve
from tieline.runtimes.start import LocalRuntime
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.admm import Proposal
from tieline_protocol.messages.base import Envelope
from tieline_protocol.messages.zones import CostTotal

pytestmark = pytest.mark.usefixtures("no_report")


@cache
def undisturbed(name):
    return solve(name, runtime="local")


def disturb(monkeypatch, fault):
    """`fault(count, replies, restart)` may change the replies of the runtime's nth exchange."""
    create, exchange, counts = LocalRuntime.__init__, LocalRuntime.exchange, iter(range(10**9))

    def remember(self, factories):
        create(self, factories)
        self.factories = factories

    def faulty(self, requests):
        def restart(name):
            self.agents[name], replies[name] = self.factories[name](), None

        replies = exchange(self, requests)
        fault(next(counts), replies, restart)
        return replies

    monkeypatch.setattr(LocalRuntime, "__init__", remember)
    monkeypatch.setattr(LocalRuntime, "exchange", faulty)


def interrupt_at(monkeypatch, at):
    def fault(count, replies, restart):
        if count == at:
            raise KeyboardInterrupt

    disturb(monkeypatch, fault)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_zone_lost_at_random_rounds_changes_nothing(monkeypatch, name):
    expected, chance = undisturbed(name), random.Random(name)
    moments = {chance.randint(2, expected.rounds) for _ in range(2)}
    disturb(
        monkeypatch,
        lambda n, replies, restart: n in moments and restart(chance.choice(list(replies))),
    )
    result = solve(name, runtime="local")
    assert answer(result) == answer(expected)
    assert any("brought back" in notice for notice in result.notices)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_coordinator_lost_at_a_random_round_is_resumed(monkeypatch, tmp_path, name):
    expected = undisturbed(name)
    interrupt_at(monkeypatch, random.Random(name).randint(2, expected.rounds))
    with pytest.raises(KeyboardInterrupt):
        solve(name, runtime="local", out=tmp_path)
    assert answer(solve(name, runtime="local", out=tmp_path, resume=True)) == answer(expected)
    assert tieline.audit(tmp_path).findings == ()


def test_fresh_agents_get_back_the_best_schedule_of_a_finished_search(tmp_path):
    expected = solve("newton branching", runtime="local", out=tmp_path)
    assert answer(solve("newton branching", runtime="local", out=tmp_path, resume=True)) == answer(
        expected
    )


def test_resuming_repeats_no_solve_and_may_allow_more_rounds(monkeypatch, tmp_path):
    expected, counts = undisturbed("admm"), []
    cut = expected.rounds - 2
    assert solve("admm", runtime="local", out=tmp_path, max_rounds=cut).status == "round_limit"
    disturb(monkeypatch, lambda count, *_: counts.append(count))
    assert answer(solve("admm", runtime="local", out=tmp_path, resume=True)) == answer(expected)
    # Two greetings, two rounds and the bounds; and four exchanges to restore each of three zones.
    assert len(counts) == 5 + 3 * 4 < cut


def test_a_sweep_is_resumed(monkeypatch, tmp_path):
    options = {"values": [0.05, 0.1], "method": "exchange", "runtime": "local"}
    expected = tieline.sweep_rho("atc6", **options)
    interrupt_at(monkeypatch, 40)
    with pytest.raises(KeyboardInterrupt):
        tieline.sweep_rho("atc6", out=tmp_path, **options)
    assert answer(tieline.sweep_rho("atc6", out=tmp_path, resume=True, **options)) == answer(
        expected
    )


def rewritten(data, **changes):
    return encode(replace(decode(data, Envelope), **changes))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data, earlier: data[:-3],
        lambda data, earlier: earlier,
        lambda data, earlier: rewritten(data, message=Proposal(np.full(14, np.nan))),
        lambda data, earlier: rewritten(data, message=Proposal(np.zeros(10**6))),
        lambda data, earlier: rewritten(data, message=CostTotal(1.0)),
    ],
    ids=["malformed", "duplicated", "not finite", "oversized", "wrong kind"],
)
def test_a_bad_reply_is_asked_for_again(monkeypatch, spoil):
    expected, seen = undisturbed("admm"), []

    def fault(count, replies, restart):
        seen.append(replies.get("z2"))
        if count == 9:
            replies["z2"] = spoil(seen[-1], seen[-2])

    disturb(monkeypatch, fault)
    assert answer(solve("admm", runtime="local")) == answer(expected)


def test_a_zone_that_stays_away_is_named_and_the_run_can_be_resumed(monkeypatch, tmp_path):
    expected = undisturbed("admm")
    disturb(monkeypatch, lambda n, replies, restart: n > 12 and "z3" in replies and restart("z3"))
    lost = solve("admm", runtime="local", out=tmp_path)
    assert (lost.status, lost.total_cost) == ("agent_lost", None)
    assert "z3" in lost.message
    monkeypatch.undo()
    assert answer(solve("admm", runtime="local", out=tmp_path, resume=True)) == answer(expected)


@pytest.fixture
def begun(tmp_path):
    solve("admm", runtime="local", out=tmp_path / "run", max_rounds=9)
    return tmp_path / "run"


def resume(folder):
    return solve("admm", runtime="local", out=folder, resume=True)


def tear(path, keep=0.5):
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])


def test_a_torn_checkpoint_is_passed_over_for_the_previous_one(begun):
    tear(begun / "checkpoint.json")
    tear(begun / "transcript.bin", 0.9)
    result = resume(begun)
    assert answer(result) == answer(undisturbed("admm"))
    assert any(
        "damaged, so checkpoint.previous.json is used" in notice for notice in result.notices
    )


@pytest.mark.parametrize(
    "files", [["transcript.bin"], ["checkpoint.json", "checkpoint.previous.json"], ["run.json"]]
)
def test_damage_beyond_that_is_refused(begun, files):
    for name in files:
        tear(begun / name)
    with pytest.raises(tieline.InputError, match="is damaged"):
        resume(begun)


def test_another_case_other_settings_or_a_newer_format_are_refused(begun, tmp_path):
    with pytest.raises(tieline.InputError, match="another case"):
        tieline.atc("atc6", runtime="local", out=begun, resume=True)
    with pytest.raises(tieline.InputError, match=r"rho was None, not 0\.5"):
        solve("admm", runtime="local", out=begun, resume=True, rho=0.5)
    solve("newton", runtime="local", out=tmp_path / "other")
    shutil.copy(tmp_path / "other" / "checkpoint.json", begun)
    with pytest.raises(tieline.InputError, match="another case, or other settings"):
        resume(begun)
    (begun / "checkpoint.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(tieline.InputError, match="Upgrade"):
        resume(begun)


def test_a_full_disk_is_a_clear_error_and_loses_nothing(monkeypatch, tmp_path):
    calls = iter(range(10**9))

    def fsync(descriptor):
        if next(calls) >= 20:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr("tieline_coordinator.loop.journal._CHECKPOINT_SECONDS", 0)
        full.setattr("os.fsync", fsync)
        with pytest.raises(tieline.InputError, match="No space left on device"):
            solve("admm", runtime="local", out=tmp_path)
    assert answer(resume(tmp_path)) == answer(undisturbed("admm"))
