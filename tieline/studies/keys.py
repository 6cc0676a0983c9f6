"""Let each party make its own key, so that only certificates change hands."""

import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from numbers import Real
from pathlib import Path

from tieline.inputs.partitioned import read_operators
from tieline.output.results.operator_results import CertificateFile
from tieline.runtimes.remote.certificates import PartyCertificate, party
from tieline.runtimes.remote.keyring import (
    COORDINATOR_FOLDER,
    OPERATOR_FOLDER,
    Keyring,
    has_key,
    make_key,
    store_certificate,
)
from tieline_agents.files.tables import TableSet
from tieline_protocol.errors import InputError, listed

_DAYS = 365.0
_File = str | os.PathLike[str]


def keys(
    folder: _File,
    *,
    zone: str | None = None,
    trust: _File | Iterable[_File] = (),
    renew: bool = False,
    days: float = _DAYS,
) -> list[CertificateFile]:
    """Make a party's key unless it has one, `trust` others' certificates, and list all it holds.

    The coordinator's `folder` is the case's, with `public` in it. An operator's is its own, and its
    `zone` is by default that folder's name. A new key holds for `days`, and replaces an old one
    only with `renew`.
    """
    if not (isinstance(days, Real) and 0 < days <= 36_500):
        raise InputError(f"days must be above 0 and at most 36,500, not {days}")
    key_folder, owner = _party_at(Path(folder).expanduser(), zone, renew)
    files = [trust] if isinstance(trust, str | os.PathLike) else trust
    others = [_checked_certificate(Path(file).expanduser(), key_folder, owner) for file in files]
    if renew or not has_key(key_folder):
        make_key(key_folder, owner, _expiry(days))
    for certificate in others:
        store_certificate(key_folder, certificate)
    keyring = Keyring.read(key_folder)
    if keyring.unreadable:
        raise InputError(" ".join([*keyring.unreadable, "Remove it, or get it again."]))
    held = sorted(keyring.certificates.items(), key=lambda item: item[1] != keyring.own)
    return [
        CertificateFile(
            path=path,
            zone=certificate.zone,
            fingerprint=certificate.fingerprint,
            expires=certificate.expires,
            own=certificate == keyring.own,
        )
        for path, certificate in held
    ]


def trial_keys(root: Path, folders: Mapping[str, Path]) -> None:
    """Make every party's key in one place, for a trial. Whoever does so can pose as any party."""
    coordinator = make_key(root / COORDINATOR_FOLDER, None, _expiry(_DAYS))
    for zone, folder in folders.items():
        operator = make_key(folder / OPERATOR_FOLDER, zone, _expiry(_DAYS))
        store_certificate(folder / OPERATOR_FOLDER, coordinator)
        store_certificate(root / COORDINATOR_FOLDER, operator)


def _party_at(folder: Path, zone: str | None, renew: bool) -> tuple[Path, str | None]:
    """Return the party's folder of keys, and its zone, which is None for the coordinator."""
    root = folder.parent if folder.name == COORDINATOR_FOLDER else folder
    if (root / "public").is_dir():
        if zone is not None:
            raise InputError(f"{folder} is the coordinator's, which has no zone.")
        return root / COORDINATOR_FOLDER, None
    if not folder.is_dir():
        raise InputError(
            f"There is no folder {folder}. Give a zone's own, or as the coordinator the case's."
        )
    key_folder = folder / OPERATOR_FOLDER
    if zone is not None and not zone.strip():
        raise InputError("zone must be the zone's name in the public operators table.")
    try:
        current_zone = Keyring.read(key_folder).own.zone
    except InputError:
        current_zone = None
    if zone is not None and current_zone not in (None, zone) and not renew:
        raise InputError(
            f"The key in {key_folder} is for zone {current_zone}. Give renew to replace it."
        )
    return key_folder, zone or current_zone or _zone_named_by(folder.resolve())


def _zone_named_by(folder: Path) -> str:
    public = folder.parent.parent / "public"
    homes = read_operators(TableSet(public)) if public.is_dir() else {}
    return next((zone for zone, name in homes.items() if name == folder.name), folder.name)


def _checked_certificate(path: Path, key_folder: Path, owner: str | None) -> PartyCertificate:
    certificate = PartyCertificate.read(path)
    if (certificate.zone is None) == (owner is None):
        wanted = "operators" if owner is None else "the coordinator"
        raise InputError(f"{path} is for {certificate.party}, and {party(owner)} trusts {wanted}.")
    if certificate.fault:
        raise InputError(f"The certificate {path} {certificate.fault}. Ask for a new one.")
    if owner is None:
        zones = read_operators(TableSet(key_folder.parent / "public"))
        if certificate.zone not in zones:
            raise InputError(
                f"{path} is for {certificate.party}, and the operators are {listed(zones)}. Its "
                "owner must name its zone: `tieline keys FOLDER --renew --zone NAME`."
            )
    return certificate


def _expiry(days: float) -> datetime:
    return datetime.now(UTC) + timedelta(days=days)
