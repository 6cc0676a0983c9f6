"""A run whose operators dial in from their own machines."""

import secrets
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tieline.inputs.case import Case
from tieline.inputs.partitioned import Partitioned
from tieline.privacy.declarations import METHODS
from tieline.runtimes.interface import Factories, Placement
from tieline_protocol.errors import InputError
from tieline_protocol.messages.link import Purpose

if TYPE_CHECKING:  # It brings gRPC.
    from tieline.runtimes.remote.runtime import RemoteRuntime


def check_listening(case: Case, command: str, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"listen waits for operators, and {command} by {method} has none.")
    if case.partitioned is None:
        raise InputError(
            f"listen needs a partitioned case, and {case.name} is whole. For a trial, write one "
            "with `tieline partition CASE --out DIR --keys`."
        )


def listening(
    placement: Placement,
    address: str,
    case: Partitioned,
    factories: Factories,
    command: str,
    settings: Mapping[str, Any],
) -> "RemoteRuntime":
    from tieline.runtimes.remote.keyring import COORDINATOR_FOLDER
    from tieline.runtimes.remote.runtime import RemoteRuntime
    from tieline_agents.home import HomeAgentFactory

    purpose = Purpose(
        command=command,
        method=settings["method"],
        model=settings.get("model") or "dispatch",
        outages=bool(settings.get("outages")),
        market=bool(settings.get("market")),
        reoffer=bool(settings.get("reoffer")),
    )
    process = secrets.token_hex(16)
    homes = [home for home in factories.values() if isinstance(home, HomeAgentFactory)]
    briefings = {home.zone: home.briefing(purpose, process) for home in homes}
    return RemoteRuntime(placement, address, case.root / COORDINATOR_FOLDER, briefings)
