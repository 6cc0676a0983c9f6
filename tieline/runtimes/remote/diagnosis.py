"""Find out why a connection failed. gRPC does not say, so this repeats the TLS handshake."""

import socket
import ssl

from tieline.runtimes.remote.certificates import COORDINATOR_NAME
from tieline.runtimes.remote.keyring import Keyring
from tieline.runtimes.remote.wire import host_and_port
from tieline_protocol.errors import InputError

_TIMEOUT_SECONDS = 5.0
_DATE_FAULTS = {9: "is not valid yet, by this machine's clock", 10: "has expired"}
"""Texts for OpenSSL's codes X509_V_ERR_CERT_NOT_YET_VALID and X509_V_ERR_CERT_HAS_EXPIRED."""


class Refused(InputError):
    """The connection was refused for a reason that a retry would not change."""


def diagnose(address: str, keyring: Keyring) -> tuple[str, bool]:
    """Return why the connection fails, and whether that looks like a refusal.

    Raise `Refused` if a refusal is certain. Nothing is sent beyond the handshake.
    """
    try:
        keyring.check_for_connecting()  # A certificate may have expired since the operator started.
    except InputError as error:
        raise Refused(str(error)) from None
    host, port = host_and_port(address, "coordinator")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=keyring.coordinator_pem.decode())
    context.load_cert_chain(keyring.own_path, keyring.key_path)
    context.set_alpn_protocols(["h2"])
    verified = False
    try:
        with (
            socket.create_connection((host.strip("[]"), port), _TIMEOUT_SECONDS) as plain,
            context.wrap_socket(plain, server_hostname=COORDINATOR_NAME) as secure,
        ):
            # In TLS 1.3 the server checks our certificate last, and sends data if it accepts it.
            verified = True
            if secure.recv(1):
                return "it is there, but takes no operator", False
    except ssl.SSLCertVerificationError as error:
        unknown = f"is not the coordinator's one in {keyring.folder}"
        fault = _DATE_FAULTS.get(error.verify_code, unknown)
        raise Refused(
            f"Refused the party at {address}: its certificate {fault}. Check the address, or get "
            "the coordinator's present certificate and add it with `tieline keys --trust`."
        ) from None
    except TimeoutError:
        return "nothing answers", False
    except ssl.SSLError as error:
        if not verified and not isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):
            refusal = f"What answers at {address} is no Tieline coordinator (TLS: {error.reason})."
            return refusal, True
    except OSError as error:
        if not verified:
            return str(error.strerror or error).lower(), False
    if not verified:
        return "it hangs up", False
    refusal = (
        f"The coordinator refused the certificate of {keyring.own.party}: it does not have this "
        f"one, or finds it expired. Send it {keyring.own_path}, to add with `tieline keys --trust`."
    )
    return refusal, True
