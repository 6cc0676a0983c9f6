"""`newton` refuses before its first round a problem whose messages would be over the limit."""

import re

import pytest

import tieline
from helpers.random_days import random_day
from tieline_coordinator.loop import transcript

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def limit_messages(monkeypatch):
    """Lowers the limit that the estimate is held against."""

    def limit(max_bytes):
        monkeypatch.setattr("tieline_coordinator.methods.newton.footprint.MAX_BYTES", max_bytes)

    return limit


def largest_reply(folder):
    with (folder / transcript.FILE).open("rb") as file:
        frames = [frame for frame, _ in transcript.read_frames(file)]
    return max(len(reply) for frame in frames for _, reply in frame.messages.values())


@pytest.mark.slow
@pytest.mark.parametrize("linked", [True, False])
def test_the_advised_horizon_keeps_messages_within_the_limit(tmp_path, limit_messages, linked):
    case = random_day(13, periods=6, zones=2, linked=linked).write(tmp_path / "day")
    options = {"method": "newton", "runtime": "local", "memory_limit": 1e6}
    largest, rounds = (
        largest_reply(tieline.dispatch(case, out=tmp_path / "a", **options).folder),
        [],
    )

    limit_messages(int(1.5 * largest))
    assert tieline.dispatch(case, **options).converged

    limit_messages(largest - 1)
    with pytest.raises(tieline.InputError, match="no message may be over") as refusal:
        tieline.dispatch(case, progress=lambda number, _: rounds.append(number), **options)
    assert not rounds
    assert "higher --memory-limit" not in str(refusal.value)
    horizon = int(re.findall(r"--horizon of at most (\d+)", str(refusal.value))[0])
    shorter = tieline.dispatch(case, horizon=horizon, out=tmp_path / "b", **options)
    assert shorter.converged
    assert largest_reply(shorter.folder) < largest


def test_a_single_period_is_advised_no_horizon(limit_messages):
    limit_messages(100)
    with pytest.raises(tieline.InputError, match=r"ties\. Use the method admm, or zones"):
        tieline.dispatch("atc9", method="newton", runtime="local")
