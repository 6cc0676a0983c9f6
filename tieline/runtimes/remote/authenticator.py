"""Whom the coordinator lets in. It reads its folder again whenever that changes."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import grpc

from tieline.runtimes.remote.certificates import MALFORMED, PartyCertificate
from tieline.runtimes.remote.keyring import Keyring
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed


class Authenticator:
    def __init__(self, folder: Path, zones: Collection[str], say: Callable[[str], None]) -> None:
        self._folder, self._zones, self._say = folder, zones, say
        self._seen = self._state()
        self._keyring = checked_keyring(folder, zones)
        self._name_problems()

    def credentials(self) -> Any:
        return grpc.dynamic_ssl_server_credentials(
            self._configuration(), self._if_changed, require_client_authentication=True
        )

    def zone_of(self, context: Any) -> str | None:
        """TLS has proved that the peer holds the key. The certificate must be the very same."""
        try:
            shown = PartyCertificate.parse(context.auth_context()["x509_pem_cert"][0])
        except (LookupError, *MALFORMED):
            return None
        known = shown.zone in self._zones and shown in self._keyring.trusted(shown.zone)
        return shown.zone if known else None

    def obstacle(self, zone: str) -> str:
        """Why the zone cannot join. Empty if it can."""
        return "" if self._keyring.trusted(zone) else self._keyring.why_untrusted(zone)

    def own_fault(self) -> str:
        """Why nobody can join since the coordinator's own certificate expired, or else nothing."""
        if self._keyring.own.fault:
            try:  # It may have been renewed, with no handshake since.
                Keyring.read(self._folder).check_own(coordinator=True)
            except InputError as error:
                return str(error)
        return ""

    def _configuration(self) -> Any:
        keyring = self._keyring
        own = keyring.key_path.read_bytes(), keyring.own.pem
        roots = b"".join(one.pem for zone in self._zones for one in keyring.trusted(zone))
        return grpc.ssl_server_certificate_configuration([own], root_certificates=roots)

    def _if_changed(self) -> Any:
        """gRPC calls this before each handshake. None keeps what it has."""
        try:
            if (state := self._state()) == self._seen:
                return None
            self._seen = state
            self._keyring = checked_keyring(self._folder, self._zones)
            self._name_problems()
            return self._configuration()
        except (InputError, OSError) as error:
            self._say(f"The earlier certificates stay in use: {error}")
            return None

    def _state(self) -> list[tuple[str, int]]:
        paths = sorted(self._folder.glob("*.*"))
        return [(path.name, path.stat().st_mtime_ns) for path in paths if path.exists()]

    def _name_problems(self) -> None:
        for problem in self._keyring.unreadable:
            self._say(problem)
        for path, one in self._keyring.certificates.items():
            if one.zone is not None and one.zone not in self._zones:
                self._say(f"{path} is for {one.party}, which the case does not have.")
        for zone in self._zones:
            if why := self.obstacle(zone):
                self._say(f"Zone {zone} cannot join until it has a valid certificate: {why}.")


def checked_keyring(folder: Path, zones: Collection[str]) -> Keyring:
    keyring = Keyring.read(folder)
    keyring.check_own(coordinator=True)
    trusted = [one for zone in zones for one in keyring.trusted(zone)]
    if not trusted:
        causes = (f"for zone {zone}, {keyring.why_untrusted(zone)}" for zone in zones)
        raise InputError(
            f"No operator could join: {listed(causes, '; ', most=3)}. Add each one's certificate "
            "with `tieline keys --trust`."
        )
    owners: dict[object, PartyCertificate] = {}
    for one in trusted:
        for mark in (one.content.subject, one.public_key):
            if (first := owners.setdefault(mark, one)).zone != one.zone:
                raise InputError(
                    f"In {folder}, the certificates of {first.party} and {one.party} share a "
                    "subject or a key. Each party must make its own with `tieline keys`."
                )
    return keyring
