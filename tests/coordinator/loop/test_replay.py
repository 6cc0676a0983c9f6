"""The replay of a transcript, judged by the notice and by what the agents are really asked."""

import json
from dataclasses import replace

import msgpack
import pytest

import tieline
from tieline.runtimes.start import LocalRuntime
from tieline_agents.files import folder_digests
from tieline_coordinator.loop.channel import ReliableChannel
from tieline_coordinator.loop.journal import Journal
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.admm import Proposal, Propose
from tieline_protocol.messages.base import Envelope

pytestmark = pytest.mark.usefixtures("no_report")
RECORDED = 6
ALL_REPLAYED = "Resumed: 6 of 6 recorded rounds were replayed."


def run(case="atc9", **options):
    return tieline.dispatch(case, runtime="local", **options)


def counted(**options):
    """The result, and in how many exchanges the zones solved."""
    exchange, numbers = LocalRuntime.exchange, set()

    def counting(self, requests):
        envelopes = [decode(data, Envelope) for data in requests.values()]
        numbers.update(each.number for each in envelopes if isinstance(each.message, Propose))
        return exchange(self, requests)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalRuntime, "exchange", counting)
        return run(**options), len(numbers)


def resumed(folder, **options):
    """The notice, and the solves that were saved. Zones repeat the last one that is replayed."""
    expected, needed = counted(**options)
    result, solved = counted(out=folder, resume=True, **options)
    assert (result.status, result.rounds) == ("converged", expected.rounds)
    assert result.total_cost == pytest.approx(expected.total_cost)
    assert tieline.audit(folder).findings == ()
    return result.notices[-1], needed - solved


@pytest.fixture
def record(monkeypatch, tmp_path):
    """Stores a run as another release, which differs by what the test has patched so far."""

    def record(**options):
        monkeypatch.setattr("tieline.runs.folder.run_folder.code_digest", lambda: "another release")
        assert run(out=tmp_path / "run", max_rounds=RECORDED, **options).status == "round_limit"
        monkeypatch.undo()
        monkeypatch.setattr("tieline.output.reports.page.write_report", lambda *_: None)
        return tmp_path / "run"

    return record


def test_the_same_release_replays_every_round(tmp_path):
    run(out=tmp_path, max_rounds=RECORDED)
    assert resumed(tmp_path) == (ALL_REPLAYED, RECORDED - 1)


def test_a_new_defaulted_field_loses_nothing(monkeypatch, record):
    store = Journal.record

    def earlier(request):
        wire = msgpack.unpackb(request)
        wire[1][1]["message"][1].pop("ignore_costs", None)
        return msgpack.packb(wire)

    def without_the_field(self, frame):
        messages = {zone: (earlier(sent), reply) for zone, (sent, reply) in frame.messages.items()}
        store(self, replace(frame, messages=messages))

    monkeypatch.setattr(Journal, "record", without_the_field)
    folder = record()
    assert b"ignore_costs" not in (folder / "transcript.bin").read_bytes()
    assert resumed(folder) == (ALL_REPLAYED, RECORDED - 1)


def test_a_new_column_of_the_grid_and_a_new_table_lose_nothing(monkeypatch, record):
    path = record() / "run.json"
    stored = json.loads(path.read_text())
    del stored["grid_digests"]["lines.shift"]
    path.write_text(json.dumps(stored))
    monkeypatch.setattr(folder_digests, "TABLE_NAMES", (*folder_digests.TABLE_NAMES, "later"))
    assert resumed(path.parent) == (ALL_REPLAYED, RECORDED - 1)


def test_changed_iterates_go_on_from_where_they_part(monkeypatch, record):
    deliver = ReliableChannel.deliver

    def stiffer_from_round_5(self, requests, check, round_):
        if round_ >= 5:
            requests = {
                zone: replace(request, penalties=2 * request.penalties)
                if isinstance(request, Propose)
                else request
                for zone, request in requests.items()
            }
        return deliver(self, requests, check, round_)

    monkeypatch.setattr(ReliableChannel, "deliver", stiffer_from_round_5)
    folder = record()
    notice, saved = resumed(folder)
    assert notice.startswith(
        "Resumed: 4 of 6 recorded rounds were replayed. The run parted from its record after "
        "round 4,"
    )
    assert saved == 3
    assert "parted" not in resumed(folder)[0]


def test_replies_that_todays_agents_do_not_give_are_not_used(monkeypatch, record):
    exchange = LocalRuntime.exchange

    def skewed(data):
        envelope = decode(data, Envelope)
        if not isinstance(reply := envelope.message, Proposal):
            return data
        return encode(replace(envelope, message=replace(reply, values=1.01 * reply.values)))

    monkeypatch.setattr(
        LocalRuntime,
        "exchange",
        lambda *given: {zone: skewed(data) for zone, data in exchange(*given).items()},
    )
    notice, saved = resumed(record())
    assert notice.startswith("Resumed: 0 of 6 recorded rounds were replayed.")
    assert "parted from its record at the start" in notice
    assert saved == 0


def test_another_releases_replies_are_asked_again_if_all_enter_the_answer(record):
    assert resumed(record(method="newton"), method="newton")[0] == (
        "Resumed: 0 of 6 recorded rounds were replayed. The agents solved 6 again, with the "
        "recorded result."
    )
