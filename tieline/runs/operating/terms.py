"""What an operator is willing to answer."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from numbers import Integral

from tieline.privacy.declarations import METHODS, Declaration, declared
from tieline_agents.files.tables.spelling import closest
from tieline_protocol.errors import InputError
from tieline_protocol.messages.base import Request
from tieline_protocol.messages.link import Briefing
from tieline_protocol.messages.periods import Batch


@dataclass(frozen=True, kw_only=True)
class Terms:
    methods: tuple[str, ...]
    max_rounds: int | None

    @staticmethod
    def checked(allow: str | Iterable[str] | None, max_rounds: int | None) -> "Terms":
        words = METHODS if allow is None else allow.split(",") if isinstance(allow, str) else allow
        methods = tuple(dict.fromkeys(filter(None, (str(word).strip() for word in words))))
        for name in [name for name in methods if name not in METHODS] or [""] * (not methods):
            hint = f" Did you mean {meant}?" if (meant := closest(name, METHODS)) else ""
            raise InputError(f"allow takes some of {', '.join(METHODS)}, not {name!r}.{hint}")
        if max_rounds is not None and not (isinstance(max_rounds, Integral) and max_rounds >= 1):
            raise InputError(f"max_rounds must be a whole number from 1, not {max_rounds}")
        return Terms(methods=methods, max_rounds=max_rounds and int(max_rounds))

    def objection(self, briefing: Briefing, zone: str) -> str:
        """Empty if the operator of `zone` takes part."""
        purpose = briefing.purpose
        if briefing.zone != zone:
            return f"its certificate is for zone {zone}"
        # The market before a redispatch is cleared by cuts, and discloses what that does.
        for method in (purpose.method, *["cuts"] * purpose.market):
            if method not in self.methods:
                return f"it does not allow the method {method:.40}, only {', '.join(self.methods)}"
        return ""


def settings_of(briefing: Briefing) -> dict[str, object]:
    """As a run's record has them, from which `audit` tells what may cross."""
    settings = asdict(briefing.purpose) | {"operator": briefing.zone}
    return {name: value for name, value in settings.items() if value and name != "command"}


def declaration_of(briefing: Briefing) -> Declaration:
    return declared(briefing.purpose.command, settings_of(briefing)) or {}


def undeclared(request: Request, declaration: Declaration) -> str:
    """The kind of a request that is no part of the method, whatever the coordinator calls that."""
    inner = request.requests if isinstance(request, Batch) else ()
    for one in (request, *inner):
        if type(one) not in declaration or (one is not request and isinstance(one, Batch)):
            return type(one).__name__
    return ""
