"""Authenticate operators by the coordinator's key folder, read again whenever it changes."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import grpc

from tieline.runtimes.remote.certificates import MALFORMED, PartyCertificate
from tieline.runtimes.remote.keyring import Keyring
from tieline_protocol.errors import InputError, listed


class Authenticator:
    def __init__(self, folder: Path, zones: Collection[str], notify: Callable[[str], None]) -> None:
        self._folder, self._zones, self._notify = folder, zones, notify
        self._file_times = self._read_file_times()
        self._keyring = checked_keyring(folder, zones)
        self._report_problems()

    def credentials(self) -> Any:
        return grpc.dynamic_ssl_server_credentials(
            self._configuration(), self._reload_if_changed, require_client_authentication=True
        )

    def zone_of(self, context: Any) -> str | None:
        """Return the peer's zone if its exact certificate is trusted. TLS has checked its key."""
        try:
            cert = PartyCertificate.parse(context.auth_context()["x509_pem_cert"][0])
        except (LookupError, *MALFORMED):
            return None
        known = cert.zone in self._zones and cert in self._keyring.trusted(cert.zone)
        return cert.zone if known else None

    def why_refused(self, zone: str) -> str:
        """Return why the zone cannot join, or "" if it can."""
        return "" if self._keyring.trusted(zone) else self._keyring.why_untrusted(zone)

    def own_fault(self) -> str:
        """Return why the coordinator's own certificate is not valid, or "" if it is."""
        if self._keyring.own.fault:
            try:  # It may have been renewed, with no handshake since.
                Keyring.read(self._folder).check_own(coordinator=True)
            except InputError as error:
                return str(error)
        return ""

    def _configuration(self) -> Any:
        keyring = self._keyring
        identity = keyring.key_path.read_bytes(), keyring.own.pem
        roots = b"".join(cert.pem for zone in self._zones for cert in keyring.trusted(zone))
        return grpc.ssl_server_certificate_configuration([identity], root_certificates=roots)

    def _reload_if_changed(self) -> Any:
        """Give gRPC, before each handshake, a new configuration or None to keep the old one."""
        try:
            if (file_times := self._read_file_times()) == self._file_times:
                return None
            self._file_times = file_times
            self._keyring = checked_keyring(self._folder, self._zones)
            self._report_problems()
            return self._configuration()
        except (InputError, OSError) as error:
            self._notify(f"The earlier certificates stay in use: {error}")
            return None

    def _read_file_times(self) -> list[tuple[str, int]]:
        paths = sorted(self._folder.glob("*.*"))
        return [(path.name, path.stat().st_mtime_ns) for path in paths if path.exists()]

    def _report_problems(self) -> None:
        for problem in self._keyring.unreadable:
            self._notify(problem)
        for path, cert in self._keyring.certificates.items():
            if cert.zone is not None and cert.zone not in self._zones:
                self._notify(f"{path} is for {cert.party}, which the case does not have.")
        for zone in self._zones:
            if cause := self.why_refused(zone):
                self._notify(f"Zone {zone} cannot join until it has a valid certificate: {cause}.")


def checked_keyring(folder: Path, zones: Collection[str]) -> Keyring:
    """Read the coordinator's keys. Refuse them if no zone can join, or two zones share a key."""
    keyring = Keyring.read(folder)
    keyring.check_own(coordinator=True)
    trusted = [cert for zone in zones for cert in keyring.trusted(zone)]
    if not trusted:
        causes = (f"for zone {zone}, {keyring.why_untrusted(zone)}" for zone in zones)
        raise InputError(
            f"No operator could join: {listed(causes, '; ', most=3)}. Add each one's certificate "
            "with `tieline keys --trust`."
        )
    owners: dict[object, PartyCertificate] = {}
    for cert in trusted:
        for identifier in (cert.content.subject, cert.public_key):
            if (first := owners.setdefault(identifier, cert)).zone != cert.zone:
                raise InputError(
                    f"In {folder}, the certificates of {first.party} and {cert.party} share a "
                    "subject or a key. Each party must make its own with `tieline keys`."
                )
    return keyring
