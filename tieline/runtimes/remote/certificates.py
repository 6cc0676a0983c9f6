"""A party's certificate. Each is self-signed, names one party, and is trusted only as a copy.

So there is no authority, and no party can vouch for another.
"""

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote, unquote

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tieline_protocol.errors import InputError

COORDINATOR_NAME = "coordinator.tieline.invalid"
"""Name that TLS checks in place of a host name, so the coordinator may move. Never resolved."""
_COORDINATOR_URI = "tieline:v1:coordinator"
_ZONE_URI = "tieline:v1:zone:"
_CLOCK_SKEW = timedelta(days=1)
_PEM = serialization.Encoding.PEM
MALFORMED = (
    *(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm),
    *(x509.ExtensionNotFound, x509.DuplicateExtension, x509.InvalidVersion),
    x509.UnsupportedGeneralNameType,
)
"""Errors that `PartyCertificate.parse` raises for a malformed certificate."""


@dataclass(frozen=True)
class PartyCertificate:
    content: x509.Certificate
    zone: str | None
    """The operator's zone, or None for the coordinator."""

    @staticmethod
    def read(path: Path) -> "PartyCertificate":
        try:
            return PartyCertificate.parse(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read the certificate {path}: {error.strerror}.") from None
        except MALFORMED:
            raise InputError(
                f"{path} is not a certificate made by `tieline keys`, or is of a newer Tieline."
            ) from None

    @staticmethod
    def parse(pem: bytes) -> "PartyCertificate":
        content = x509.load_pem_x509_certificate(pem)
        names = content.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        (uri,) = names.get_values_for_type(x509.UniformResourceIdentifier)
        if content.extensions.get_extension_for_class(x509.BasicConstraints).value.ca:
            raise ValueError("it could sign others")
        if uri != _COORDINATOR_URI and not uri.startswith(_ZONE_URI):
            raise ValueError("it names no party")
        content.verify_directly_issued_by(content)
        zone = None if uri == _COORDINATOR_URI else unquote(uri.removeprefix(_ZONE_URI))
        return PartyCertificate(content, zone)

    @property
    def party(self) -> str:
        return party(self.zone)

    @property
    def pem(self) -> bytes:
        return self.content.public_bytes(_PEM)

    @property
    def public_key(self) -> bytes:
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        return self.content.public_key().public_bytes(_PEM, form)

    @property
    def fingerprint(self) -> str:
        """Return the SHA-256 fingerprint, as OpenSSL prints it."""
        return self.content.fingerprint(hashes.SHA256()).hex(":").upper()

    @property
    def expires(self) -> datetime:
        return self.content.not_valid_after_utc

    @property
    def fault(self) -> str:
        """Return why the certificate is not valid now, or "" if it is."""
        now, start = datetime.now(UTC), self.content.not_valid_before_utc
        if now > self.expires:
            return f"expired on {self.expires:%Y-%m-%d at %H:%M} UTC"
        return f"is not valid before {start:%Y-%m-%d %H:%M} UTC" if now < start else ""

    def matches_key(self, key: bytes) -> bool:
        """Return whether this certifies `key`. Raise `ValueError` if that is no private key."""
        try:
            private = serialization.load_pem_private_key(key, password=None)
            return private.public_key() == self.content.public_key()
        except (TypeError, UnsupportedAlgorithm) as error:
            raise ValueError(error) from None


def party(zone: str | None) -> str:
    return "the coordinator" if zone is None else f"zone {zone}"


def new_identity(zone: str | None, expires: datetime) -> tuple[bytes, PartyCertificate]:
    """Return a new private key, in PEM, and its certificate."""
    key = ec.generate_private_key(ec.SECP256R1())
    # TLS finds a trusted certificate by its subject, so no two may share one.
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Tieline {secrets.token_hex(16)}")])
    if zone is None:
        use = ExtendedKeyUsageOID.SERVER_AUTH
        names = [x509.UniformResourceIdentifier(_COORDINATOR_URI), x509.DNSName(COORDINATOR_NAME)]
    else:
        use = ExtendedKeyUsageOID.CLIENT_AUTH
        names = [x509.UniformResourceIdentifier(_ZONE_URI + quote(zone, safe=""))]
    content = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(min(datetime.now(UTC), expires) - _CLOCK_SKEW)
        .not_valid_after(expires)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return pem, PartyCertificate(content, zone)
