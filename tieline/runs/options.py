"""The options that the commands share. docs/commands.md gives their meaning."""

import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from numbers import Integral
from typing import Any, Literal, TypedDict

from tieline.choices import RuntimeName, check_choice
from tieline.inputs import Zones
from tieline_agents.files.tables.spelling import closest
from tieline_coordinator.loop.settings import Settings
from tieline_protocol.errors import InputError
from tieline_protocol.method_specs import method_names


class Options(TypedDict, total=False):
    zones: Zones
    snapshot: object
    periods: str | int | None
    horizon: int | None
    memory_limit: float
    angle_limits: bool
    runtime: RuntimeName
    address: str | None
    listen: str | None
    out: str | os.PathLike[str] | None
    resume: bool
    verify: bool
    timeout: float | None
    progress: Callable[[int, Mapping[str, float]], None] | None
    """A function that is called after each round, with its number and the method's figures."""
    rho: float | None
    rho_rule: Literal["auto", "fixed", "adaptive"]
    tolerance: float | None
    gap: float | None
    max_rounds: int | None
    initial_multiplier: float
    coupling: Literal["full", "flow-only"]
    stop: Literal["both", "primal"]
    penalties: Literal["weighted", "unweighted"]


def checked_settings(options: Options, command: str) -> Settings:
    """Return the options that the coordinator needs, and refuse a misspelt or invalid one."""
    if options.keys() & {"outages", "overload_cost"}:
        raise InputError(
            f"{command} does not study outages, so it takes neither outages nor overload_cost. "
            "dispatch and redispatch do, and capacity gives ATCs that withstand them."
        )
    known = list(Options.__annotations__)
    for name in options.keys() - set(known):
        meant = closest(name, known)
        hint = f" Did you mean {meant}?" if meant else ""
        raise InputError(f"There is no option {name!r}.{hint}")
    check_choice("runtime", options.get("runtime", "ray"), RuntimeName)
    if options.get("address") and options.get("runtime") == "local":
        raise InputError("address names a Ray cluster, so it cannot go with the local runtime.")
    if options.get("resume") and options.get("out") is None:
        raise InputError("resume needs out, the folder of the run to go on with.")
    if options.get("address") and options.get("listen") is not None:
        raise InputError("With listen, no cluster is shared, so it cannot go with address.")
    check_timeout(options.get("timeout"))
    horizon = options.get("horizon")
    if horizon is not None and not (isinstance(horizon, Integral) and horizon >= 1):
        raise InputError(f"horizon must be a whole number of periods from 1, not {horizon}")
    given: Mapping[str, Any] = options
    return Settings(**{f.name: given[f.name] for f in fields(Settings) if f.name in given})


def check_secure_method(method: str, options: Options, what: str) -> None:
    """Refuse a method or a coupling that cannot hold limits after outages."""
    if method not in (names := method_names("grid", outages=True)):
        choices = f"{', '.join(names[:-1])} or {names[-1]}"
        raise InputError(f"{what} needs the method {choices}, not {method}.")
    if options.get("coupling", "full") != "full":
        raise InputError(f"{what} needs the voltage law across ties, which flow-only drops.")


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not 0 < timeout < 1e9:
        raise InputError(f"timeout must be a positive number of seconds, not {timeout}")


def check_share(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value}")
