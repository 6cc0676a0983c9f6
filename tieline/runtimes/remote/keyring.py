"""A party's folder of keys: its private key, its certificate, and the certificates it trusts.

A certificate is known by its contents. Its file may have any name that ends in .crt.
"""

import os
import stat
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

from tieline.runtimes.remote.certificates import PartyCertificate, new_identity
from tieline_coordinator.loop.checkpoint import writing
from tieline_protocol.errors import InputError

COORDINATOR_FOLDER = "coordinator"
"""The coordinator's key folder, beside `public` in a partitioned case."""
OPERATOR_FOLDER = "keys"
"""An operator's key folder, within its zone's folder."""
_KEY = "private.key"


@dataclass(frozen=True, eq=False, kw_only=True)
class Keyring:
    folder: Path
    own: PartyCertificate
    certificates: dict[Path, PartyCertificate]
    """Every certificate in the folder, the party's own included."""
    unreadable: tuple[str, ...]
    """An error message for each .crt file that could not be read."""

    @staticmethod
    def read(folder: Path) -> "Keyring":
        """Read the folder. Refuse a key that is missing or exposed, or has no certificate."""
        key, certificates, unreadable = _private_key(folder / _KEY), {}, []
        for path in sorted(folder.glob("[!.]*.crt")):
            try:
                certificates[path] = PartyCertificate.read(path)
            except InputError as error:
                unreadable.append(str(error))
        try:
            own = next((cert for cert in certificates.values() if cert.matches_key(key)), None)
        except ValueError:
            raise InputError(f"{folder / _KEY} is not a key made by `tieline keys`.") from None
        if own is None:
            missing = f"{folder} has no certificate for its {_KEY}."
            advice = "Put it back, or make both anew with `tieline keys --renew`."
            raise InputError(" ".join([missing, *unreadable, advice]))
        return Keyring(
            folder=folder, own=own, certificates=certificates, unreadable=tuple(unreadable)
        )

    @property
    def key_path(self) -> Path:
        return self.folder / _KEY

    @property
    def own_path(self) -> Path:
        return next(path for path, cert in self.certificates.items() if cert == self.own)

    def check_own(self, *, coordinator: bool) -> None:
        if (self.own.zone is None) != coordinator:
            wanted = "the coordinator's" if coordinator else "an operator's"
            raise InputError(f"The key in {self.folder} is that of {self.own.party}, not {wanted}.")
        if fault := self.own.fault:
            raise InputError(
                f"The certificate {self.own_path} {fault}. If this machine's clock is right, make "
                "another with `tieline keys --renew`, and send it to whoever had this one."
            )

    def check_for_connecting(self) -> None:
        """Raise `InputError` unless the operator's and the coordinator's certificates are valid."""
        self.check_own(coordinator=False)
        if not self.trusted(None):
            cause = (
                f"The coordinator cannot be trusted: {self.why_untrusted(None)}. Get its present "
                "certificate, and add it with `tieline keys --trust`."
            )
            raise InputError(" ".join([*self.unreadable, cause]))

    def trusted(self, zone: str | None) -> list[PartyCertificate]:
        """Return the currently valid certificates of a zone, or for None of the coordinator."""
        return [c for c in self.certificates.values() if c.zone == zone and not c.fault]

    @property
    def coordinator_pem(self) -> bytes:
        """Return the coordinator's certificates, even expired ones: TLS checks the dates itself."""
        return b"".join(cert.pem for cert in self.certificates.values() if cert.zone is None)

    def why_untrusted(self, zone: str | None) -> str:
        for path, cert in self.certificates.items():
            if cert.zone == zone:
                return f"its certificate {path} {cert.fault}"
        return f"{self.folder} has no certificate of it"


def has_key(folder: Path) -> bool:
    return os.path.lexists(folder / _KEY)


def make_key(folder: Path, zone: str | None, expires: datetime) -> PartyCertificate:
    """Replace the key and its certificate by new ones. No other user can ever read the key."""
    key, certificate = new_identity(zone, expires)
    with writing(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=folder)
        with os.fdopen(handle, "wb") as file:
            file.write(key)
        os.replace(draft, folder / _KEY)
    store_certificate(folder, certificate)
    return certificate


def store_certificate(folder: Path, certificate: PartyCertificate) -> None:
    """Store a party's certificate, and delete its earlier ones so that they are not trusted."""
    zone = certificate.zone
    name = "coordinator" if zone is None else f"zone-{quote(zone, safe='')[:100]}"
    with writing(folder):
        for path in folder.glob("*.crt"):
            with suppress(InputError):
                if PartyCertificate.read(path).zone == zone:
                    path.unlink()
        while os.path.lexists(path := folder / f"{name}.crt"):  # File names may ignore case.
            name += "_"
        path.write_bytes(certificate.pem)


def _private_key(path: Path) -> bytes:
    try:
        mode, key = path.stat().st_mode, path.read_bytes()
    except FileNotFoundError:
        raise InputError(
            f"There is no private key {path}. Make one with `tieline keys`, or for a trial give "
            "--keys to partition."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read the private key {path}: {error.strerror}.") from None
    if os.name != "nt" and mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(
            f"The private key {path} is open to other users. Run chmod 600 on it or, if one may "
            "have read it, `tieline keys --renew`."
        )
    return key
