"""Each party names a certificate that is not valid, at its start or while it waits."""

from datetime import UTC, datetime, timedelta

import pytest

import tieline
from helpers.parties import SECONDS, wait_until
from tieline.runtimes.remote import certificates, listener
from tieline.runtimes.remote.keyring import make_key, store_certificate


@pytest.fixture
def set_clock(monkeypatch):
    """Moves the parties' clock by some days. That of TLS stays right."""

    def set_clock(days):
        class Clock(datetime):
            @classmethod
            def now(cls, zone):
                return datetime.now(zone) + timedelta(days=days)

        monkeypatch.setattr(certificates, "datetime", Clock)

    return set_clock


def reissue(trial, zone, days):
    """Gives a zone, or with None the coordinator, a key that expires after so many days."""
    neutral, own = trial.root / "coordinator", [home / "keys" for home in trial.homes.values()]
    folder = neutral if zone is None else trial.homes[zone] / "keys"
    certificate = make_key(folder, zone, datetime.now(UTC) + timedelta(days=days))
    for other in own if zone is None else [neutral]:
        store_certificate(other, certificate)


@pytest.mark.parametrize(("zone", "file"), [(None, "coordinator.crt"), ("z1", "zone-z1.crt")])
@pytest.mark.parametrize(("made", "words"), [(-9, "expired on"), (9, "is not valid before")])
def test_at_the_start(trial, set_clock, command, zone, file, made, words):
    set_clock(made)
    reissue(trial, zone, made + 1)
    set_clock(0)
    code, _, error = command(f"operate {trial.homes['z1']} --coordinator {trial.address}")
    assert code == 2
    assert f"{file} {words}" in error
    code, _, error = command(f"dispatch {trial.root} --listen {trial.address} --timeout 0.1")
    assert code == 2 if zone is None else code not in (0, 1)
    assert f"{file} {words}" in error


@pytest.mark.parametrize(("zone", "file"), [(None, "coordinator.crt"), ("z1", "zone-z1.crt")])
def test_while_an_operator_waits(trial, set_clock, shown, zone, file):
    reissue(trial, zone, 1)
    operator = trial.operate("z1")
    wait_until(lambda: shown("Waiting for the coordinator"))
    set_clock(2)
    with pytest.raises(tieline.InputError, match=f"{file} expired on"):
        operator.result(SECONDS)


def test_while_the_coordinator_waits(trial, set_clock, shown, monkeypatch):
    monkeypatch.setattr(listener, "_REMINDER_SECONDS", 0.05)
    reissue(trial, None, 1)
    run = trial.listen()
    wait_until(lambda: shown("Waiting for zone"))
    set_clock(2)
    with pytest.raises(tieline.InputError, match=r"coordinator\.crt expired on.*--renew"):
        run.result(SECONDS)


@pytest.mark.slow
@pytest.mark.parametrize(("made", "words"), [(-9, "has expired"), (9, "is not valid yet")])
def test_where_only_tls_finds_the_coordinators_certificate_at_fault(
    trial, set_clock, shown, made, words
):
    set_clock(made)
    reissue(trial, None, made + 1)
    reissue(trial, "z1", 30)
    run = trial.listen(timeout=3)
    wait_until(lambda: shown("Listening"))
    with pytest.raises(tieline.InputError, match=f"its certificate {words}"):
        trial.operate("z1").result(SECONDS)
    assert run.result(SECONDS).status == "agent_lost"
