"""Check that a briefing describes a real command, and that each request belongs to that run.

The operator cannot trust the coordinator's command line to have checked either.
"""

from dataclasses import dataclass
from typing import get_args

from tieline.choices import AtcModel, GridModel
from tieline.privacy.declarations import Declaration, declared_requests
from tieline_protocol.messages.base import Request
from tieline_protocol.messages.link import Briefing, Purpose, Role
from tieline_protocol.messages.security import OpenOutageRun, SetForeignOutages
from tieline_protocol.messages.subproblems import Batch
from tieline_protocol.messages.zones import Open
from tieline_protocol.method_specs import METHOD_SPECS, ProblemKind, method_names
from tieline_protocol.model import ModelName

_SWITCHES = ("outages", "market", "reoffer")


@dataclass(frozen=True, kw_only=True)
class _Command:
    """The values that a briefing for one command may have."""

    problem: ProblemKind = "grid"
    role: Role = "zone"
    models: tuple[ModelName, ...] = ("dispatch",)
    switches: tuple[str, ...] = ()


_COMMANDS = {
    "dispatch": _Command(switches=("outages",)),
    "atc": _Command(models=get_args(AtcModel)),
    "sweep rho": _Command(models=get_args(GridModel)),
    "redispatch": _Command(switches=("outages", "market")),
    "capacity": _Command(problem="capacity", switches=("outages",)),
    "couple": _Command(problem="coupling", role="coupling"),
    "share": _Command(problem="sharing", role="sharing", switches=("reoffer",)),
}


def contradiction(briefing: Briefing) -> str:
    """Return why no command would send this briefing, or an empty string if one would."""
    purpose, name = briefing.purpose, briefing.purpose.command
    if (command := _COMMANDS.get(name)) is None:
        return f"there is no command {name:.40} with operators"
    if purpose.method not in method_names(command.problem, outages=name == "redispatch"):
        return f"{name} has no method {purpose.method:.40}"
    if briefing.role != command.role:
        return f"{name} has no role {briefing.role}"
    if purpose.model not in command.models:
        return f"{name} has no model {purpose.model}"
    for switch in _SWITCHES:
        if getattr(purpose, switch) and switch not in command.switches:
            return f"{name} has no option {switch}"
    if purpose.outages and not METHOD_SPECS[purpose.method].supports_outages:
        return f"{purpose.method} studies no outages"
    if briefing.outages and not purpose.outages:
        return "it lists outages for a run without any"
    if briefing.shift_keys is not None and name != "capacity":
        return f"it lists shift keys for {name}"
    return ""


def settings_of(briefing: Briefing) -> dict[str, object]:
    """Return the briefing as the settings in run.json, from which `audit` tells what may cross."""
    settings = vars(briefing.purpose) | {"operator": briefing.zone}
    return {name: value for name, value in settings.items() if value and name != "command"}


def declaration_of(briefing: Briefing) -> Declaration:
    return declared_requests(briefing.purpose.command, settings_of(briefing))


def unbatched(request: Request) -> tuple[Request, ...]:
    """Return the requests in a batch, or else the request itself."""
    return request.requests if isinstance(request, Batch) else (request,)


def beyond_briefing(request: Request, briefing: Briefing) -> str:
    """Return why the request is no part of the briefed run, or an empty string if it is."""
    purpose, declaration = briefing.purpose, declaration_of(briefing)
    for part in (request, *unbatched(request)):
        if type(part) not in declaration or (part is not request and isinstance(part, Batch)):
            return f"the request {part.wire_name} is no part of the method {purpose.method}"
        if isinstance(part, Open) and part.model not in _models_solved(purpose):
            return f"the model {part.model} is no part of the run that was briefed"
        if _has_outages(part) and not purpose.outages:
            return "it is asked about outages, in a run that was briefed without outages"
    return ""


def _models_solved(purpose: Purpose) -> tuple[ModelName, ...]:
    """Return the models that a run opens, in any of its stages."""
    if purpose.command == "capacity":
        return ("base",)
    if purpose.command == "redispatch":
        return "base", "secure", "redispatch"
    if purpose.outages:
        return ("secure",)
    if purpose.model == "sequential" and METHOD_SPECS[purpose.method].kkt_merit_order:
        return ("sequential-kkt",)
    return (purpose.model,)


def _has_outages(request: Request) -> bool:
    """Tell whether the request has the zone study its own outages, or those of other zones."""
    if isinstance(request, OpenOutageRun):
        return request.security.outages != "none"
    return isinstance(request, SetForeignOutages) and request.changes.shape[:1] != (0,)
