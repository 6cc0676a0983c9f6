import json
import os
import shutil
import stat

import pytest
from typer.testing import CliRunner

import tieline
from helpers.parties import SECONDS, Trial
from tieline.cli import app


def private_keys(root):
    return [p for p in root.rglob("*") if p.is_file() and b"PRIVATE KEY" in p.read_bytes()]


def test_each_party_has_one_key_that_only_its_owner_can_read(tmp_path):
    before = os.umask(0)
    try:
        trial = Trial(tmp_path / "case")
    finally:
        os.umask(before)
    for folder in (trial.root / "coordinator", *trial.homes.values()):
        (key,) = private_keys(folder)
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert len({key.read_bytes() for key in private_keys(trial.root)}) == 4


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda key: key.chmod(0o640), "open to other users"),
        (lambda key: key.write_text("key"), "is not a key"),
        (lambda key: key.unlink(), "There is no private key"),
        (lambda key: (key.parent / "coordinator.crt").write_text("?"), "is not a certificate"),
    ],
)
def test_a_key_that_cannot_be_used(trial, harm, words):
    harm(private_keys(trial.homes["z1"])[0])
    with pytest.raises(tieline.InputError, match=words):
        trial.operate("z1").result(SECONDS)


def test_only_certificates_change_hands(trial, tmp_path):
    for folder in (trial.root / "coordinator", *(home / "keys" for home in trial.homes.values())):
        shutil.rmtree(folder)
    (neutral,) = tieline.keys(trial.root)
    for home in trial.homes.values():
        own, trusted = tieline.keys(home, trust=neutral.path)
        assert (own.own, own.zone, trusted.fingerprint) == (True, home.name, neutral.fingerprint)
        assert b"PRIVATE" not in own.path.read_bytes()
        sent = shutil.copy(own.path, tmp_path / "attachment")
        done = CliRunner().invoke(app, ["keys", str(trial.root), "--trust", str(sent), "--json"])
        held = json.loads(done.stdout)["certificates"]
        assert held[0]["fingerprint"] == neutral.fingerprint
        assert own.fingerprint in [one["fingerprint"] for one in held]
    trial.operate_all()
    assert trial.listen().result(SECONDS).converged


def test_a_renewed_certificate_replaces_the_old_one(trial):
    old = tieline.keys(trial.homes["z1"])[0]
    new = tieline.keys(trial.homes["z1"], renew=True, days=2)[0]
    held = [one.fingerprint for one in tieline.keys(trial.root, trust=[new.path])]
    assert new.fingerprint in held
    assert old.fingerprint not in held
    assert new.expires < old.expires


def test_certificates_that_are_not_to_be_trusted(trial, tmp_path):
    (stray := tmp_path / "z9").mkdir()
    for folder, file, words in (
        (trial.root, tieline.keys(stray)[0].path, "the operators are z1, z2, z3"),
        (trial.homes["z1"], tieline.keys(trial.homes["z2"])[0].path, "trusts the coordinator"),
        (trial.root, private_keys(stray)[0], "is not a certificate"),
    ):
        with pytest.raises(tieline.InputError, match=words):
            tieline.keys(folder, trust=file)


def test_a_zone_whose_name_is_not_its_folders(tmp_path, no_report):
    (zones := tmp_path / "zones.csv").write_text(
        "bus,zone\n"
        + "".join(f"n{k},{'Île/1' if k < 4 else 'coordinator'}\n" for k in range(1, 10)),
        encoding="utf-8",
    )
    trial = Trial(tmp_path / "case", zones=zones)
    shutil.rmtree(trial.homes["Île/1"] / "keys")
    own = tieline.keys(trial.homes["Île/1"], trust=tieline.keys(trial.root)[0].path)[0]
    tieline.keys(trial.root, trust=own.path)
    operators = trial.operate_all()
    assert trial.listen().result(SECONDS).converged
    assert [one.result(SECONDS).zone for one in operators.values()] == ["Île/1", "coordinator"]
