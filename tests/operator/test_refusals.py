"""Each wrong party is refused with the cause, and the run goes on with the right ones."""

import shutil
from datetime import UTC, datetime, timedelta

import grpc
import pytest

import tieline
from helpers.parties import SECONDS, Trial, wait_until
from tieline.runtimes.remote import certificates, wire
from tieline.runtimes.remote.keyring import make_key, store_certificate
from tieline_protocol.codec import encode
from tieline_protocol.messages.base import Done, Envelope, Hello

YESTERDAY = datetime.now(UTC) - timedelta(days=1)


@pytest.fixture
def run(trial, shown, monkeypatch):
    """A coordinator that waits for its operators."""
    limits = wire.Limits(message_bytes=100_000, ping_seconds=0.5, pong_seconds=3)
    monkeypatch.setattr(wire, "LIMITS", limits)
    run = trial.listen()
    wait_until(lambda: shown("Listening"))
    return run


def assert_goes_on(trial, run, *present):
    operators = trial.operate_all(but=present)
    assert run.result(SECONDS).total_cost == pytest.approx(15063.8, rel=1e-4)
    assert all(own.result(SECONDS).converged for own in operators.values())


def copy_of(trial, zone, tmp_path):
    return shutil.copytree(trial.homes[zone], tmp_path / "copy")


def test_a_key_that_the_coordinator_does_not_know(trial, run, tmp_path, shown):
    tieline.keys(stranger := copy_of(trial, "z1", tmp_path), renew=True)
    with pytest.raises(tieline.InputError, match="coordinator refused the certificate of zone z1"):
        trial.operate("z1", stranger).result(SECONDS)
    assert not shown("z1 has joined")
    assert not any((stranger / "results").iterdir())
    assert_goes_on(trial, run)


def test_a_coordinator_that_the_operator_does_not_know(trial, run, tmp_path):
    other = Trial(tmp_path / "other")
    with pytest.raises(tieline.InputError, match="its certificate is not the coordinator's"):
        trial.operate("z1", other.homes["z1"]).result(SECONDS)
    assert_goes_on(trial, run)


def test_an_expired_certificate_until_it_is_renewed(trial, run, shown, monkeypatch):
    home = trial.homes["z2"]
    store_certificate(trial.root / "coordinator", make_key(home / "keys", "z2", YESTERDAY))
    with pytest.raises(tieline.InputError, match=f"zone-z2.crt expired on {YESTERDAY:%Y-%m-%d}"):
        trial.operate("z2").result(SECONDS)
    with monkeypatch.context() as wrong_clocks:  # Now TLS alone is left to refuse it.
        wrong_clocks.setattr(certificates.PartyCertificate, "fault", "")
        with pytest.raises(tieline.InputError, match="or finds it expired"):
            trial.operate("z2").result(SECONDS)
    tieline.keys(trial.root, trust=tieline.keys(home, renew=True)[0].path)
    assert_goes_on(trial, run)


def test_no_certificate(trial, run, tmp_path):
    with trial.stream("z1", with_key=False) as requests, pytest.raises(grpc.RpcError) as refusal:
        next(requests)
    assert refusal.value.code() == grpc.StatusCode.UNAVAILABLE
    (home := copy_of(trial, "z1", tmp_path)).joinpath("keys", "zone-z1.crt").unlink()
    with pytest.raises(tieline.InputError, match="has no certificate for its private"):
        trial.operate("z1", home).result(SECONDS)
    assert_goes_on(trial, run)


@pytest.mark.slow
def test_a_second_connection_for_one_zone(trial, run, shown):
    first = trial.operate("z1")
    wait_until(lambda: shown("z1 has joined"))
    with pytest.raises(tieline.InputError, match="zone z1 is connected already"):
        trial.operate("z1").result(SECONDS)
    assert shown("Refused a connection of zone z1")
    assert_goes_on(trial, run, "z1")
    assert first.result(SECONDS).converged


def test_a_certificate_speaks_for_its_own_zone_alone(trial, run, shown, tmp_path):
    """With the key of z1, the tables of z2 are held to be those of z1, and do not fit."""
    shutil.rmtree((home := copy_of(trial, "z2", tmp_path)) / "keys")
    shutil.copytree(trial.homes["z1"] / "keys", home / "keys")
    operators = [trial.operate(None, home), trial.operate("z3")]
    wait_until(lambda: shown("z1 has joined") and shown("z3 has joined"))
    assert not shown("z2 has joined")
    operators.append(trial.operate("z2"))
    for party in (run, *operators):
        with pytest.raises(tieline.InputError):
            party.result(SECONDS)
    assert "zone z1" in str(run.exception())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"\x80\x04cos\nsystem\n.", "not a Tieline message"),
        (b"", "not a Tieline message"),
        (encode(Done()), "expected a record of kind Envelope"),
        (encode(Envelope(0, 0, Hello())), "not a reply"),
        (encode(Envelope(7, 7, Done())), "answers another request"),
        (bytes(100_001), "100,001 bytes is over the limit"),
    ],
    ids=["pickle", "empty", "bare", "request", "number", "oversized"],
)
def test_a_bad_message(trial, run, shown, message, cause):
    with trial.stream("z1", [message]) as requests, pytest.raises(grpc.RpcError) as refusal:
        list(requests)
    assert cause in refusal.value.details()
    wait_until(lambda: shown("Refused a connection of zone z1"))
    assert not shown("z1 has joined")
    assert_goes_on(trial, run)


def test_a_message_so_large_that_it_is_not_even_received(trial, run):
    with trial.stream("z1", [bytes(10**6)]) as requests, pytest.raises(grpc.RpcError) as refusal:
        list(requests)
    assert refusal.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert_goes_on(trial, run)


def test_a_request_too_large_for_the_operator(trial, run, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(wire, "LIMITS", wire.Limits(message_bytes=50))
        with pytest.raises(tieline.InputError, match="refused as oversized"):
            trial.operate("z1").result(SECONDS)
    assert_goes_on(trial, run)


def test_a_port_that_is_taken(trial, run):
    with pytest.raises(tieline.InputError, match="Cannot listen on"):
        trial.listen().result(SECONDS)
    assert_goes_on(trial, run)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"listen": "7400"}, "listen must be HOST:PORT"),
        ({"listen": ""}, "listen must be HOST:PORT"),
        ({"listen": "127.0.0.1:70000"}, "listen must be HOST:PORT"),
        ({"method": "central"}, "atc by central has none"),
        ({"runtime": "ray", "address": "127.0.0.1:1"}, "cannot go with address"),
    ],
)
def test_options_that_do_not_go_with_listen(trial, options, words):
    with pytest.raises(tieline.InputError, match=words):
        trial.listen(**options).result(SECONDS)


def test_listen_needs_a_partition_with_keys(tmp_path):
    with pytest.raises(tieline.InputError, match="atc9 is whole"):
        tieline.atc("atc9", listen="127.0.0.1:0")
    tieline.partition("atc9", out=tmp_path / "case")
    with pytest.raises(tieline.InputError, match="There is no private key"):
        tieline.atc(tmp_path / "case", listen="127.0.0.1:0")
