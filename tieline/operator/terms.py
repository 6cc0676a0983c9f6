"""The terms on which an operator answers: allowed methods, refused options and a round limit."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from tieline.operator.purposes import beyond_briefing, contradiction, declaration_of
from tieline_agents.files.partitions.own_orders import read_own_blocks
from tieline_agents.files.tables import TableSet
from tieline_agents.files.tables.spelling import closest
from tieline_protocol.errors import InputError
from tieline_protocol.messages.base import Done, Request
from tieline_protocol.messages.blocks import AcceptBlocks, Select
from tieline_protocol.messages.link import Briefing
from tieline_protocol.messages.subproblems import Batch, BatchReply
from tieline_protocol.method_specs import methods_with_agents

REFUSABLE = ("outages", "sequential", "reoffer", "blocks")

Words = str | Iterable[str]
"""A list of words, or one string with commas between them."""


@dataclass(frozen=True, kw_only=True)
class Terms:
    methods: tuple[str, ...]
    max_rounds: int | None
    refused: tuple[str, ...] = ()

    @staticmethod
    def checked(
        allow: Words | None, max_rounds: int | None, refuse: Words | None = None
    ) -> "Terms":
        known = methods_with_agents()
        methods = known if allow is None else _chosen("allow", allow, known)
        if not methods:
            raise InputError(f"allow takes some of {', '.join(known)}, and none is given.")
        if max_rounds is not None and not (isinstance(max_rounds, Integral) and max_rounds >= 1):
            raise InputError(f"max_rounds must be a whole number from 1, not {max_rounds}")
        return Terms(
            methods=methods,
            max_rounds=max_rounds and int(max_rounds),
            refused=_chosen("refuse", refuse or (), REFUSABLE),
        )

    def objection_to_run(self, briefing: Briefing, zone: str, home: Path) -> str:
        """Return why the operator of `zone` declines the run, or an empty string if it does not."""
        purpose = briefing.purpose
        if briefing.zone != zone:
            return f"its certificate is for zone {zone}"
        if fault := contradiction(briefing):
            return f"the briefing is for no run that it knows: {fault}"
        # The market before a redispatch is cleared by cuts, and discloses what that does.
        for method in (purpose.method, "cuts") if purpose.market else (purpose.method,):
            if method not in self.methods:
                return f"it does not allow the method {method}, only {', '.join(self.methods)}"
        in_run = {
            "outages": purpose.outages,
            "sequential": purpose.model == "sequential",
            "reoffer": purpose.reoffer,
            "blocks": "blocks" in self.refused and _has_blocks(briefing, home),
        }
        refused = [option for option in self.refused if in_run[option]]
        return f"it refuses {' and '.join(refused)}" if refused else ""

    def objection_to_request(self, request: Request, briefing: Briefing) -> str:
        """Return why the operator declines a request of an accepted run, or an empty string."""
        # No briefing announces a search over blocks, as the coordinator learns of them only from
        # the markets. In a coupling, that search alone sends batches.
        is_search = isinstance(request, Batch | Select | AcceptBlocks)
        if briefing.role == "coupling" and is_search and "blocks" in self.refused:
            return "it refuses blocks"
        return beyond_briefing(request, briefing)


def _chosen(option: str, given: Words, known: tuple[str, ...]) -> tuple[str, ...]:
    words = given.split(",") if isinstance(given, str) else given
    chosen = tuple(dict.fromkeys(filter(None, (str(word).strip() for word in words))))
    for word in chosen:
        if word not in known:
            hint = f" Did you mean {meant}?" if (meant := closest(word, known)) else ""
            raise InputError(f"{option} takes some of {', '.join(known)}, not {word!r}.{hint}")
    return chosen


def _has_blocks(briefing: Briefing, home: Path) -> bool:
    """Tell whether the operator has block orders in this run, which its first reply describes."""
    if briefing.role != "coupling":
        return False
    return len(read_own_blocks(briefing.zone, TableSet(home), briefing.public)) > 0


def consent(briefing: Briefing, terms: Terms) -> list[str]:
    """Say in plain words what a briefing commits the operator to: options, rounds and replies."""
    refused = (Select, AcceptBlocks) if "blocks" in terms.refused else ()
    replies = dict.fromkeys(
        request.discloses or f"the message {request.reply_type.wire_name}"
        for request in declaration_of(briefing)
        if request not in refused and request.reply_type not in (Done, BatchReply)
    )
    rounds = f"at most {terms.max_rounds}" if terms.max_rounds else "any number of"
    lines = [f"In {rounds} rounds, this zone agrees to send:", *(f"  - {r}" for r in replies)]
    if options := _options(briefing):
        lines.insert(0, f"The run has {'; '.join(options)}.")
    return lines


def _options(briefing: Briefing) -> list[str]:
    purpose, options = briefing.purpose, []
    if purpose.model != "dispatch":
        options.append(f"the {purpose.model} model")
    if purpose.outages:
        options.append(f"{len(briefing.outages)} listed outages" if briefing.outages else "outages")
    if purpose.market:
        options.append("a zonal market of the zones' own units")
    if purpose.reoffer:
        options.append("reoffers")
    if briefing.shift_keys is not None:
        options.append(f"{len(briefing.shift_keys.names)} listed shift keys")
    if briefing.angle_limits:
        options.append("angle limits")
    if briefing.snapshot is not None:
        options.append(f"the snapshot {briefing.snapshot!r:.60}")
    names = briefing.public if briefing.role == "coupling" else ()
    if (span := briefing.periods) is not None:
        names = span.every.names[span.start : span.stop]
    if len(names) > 1:
        options.append(f"{len(names)} periods, from {names[0]!r:.60} to {names[-1]!r:.60}")
    elif names:
        options.append(f"the period {names[0]!r:.60}")
    return options
