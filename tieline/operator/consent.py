"""Tell an operator in plain words all that it agrees to by accepting a briefing."""

from tieline.operator.purposes import declaration_of
from tieline.operator.terms import Terms
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.blocks import AcceptBlocks, Select
from tieline_protocol.messages.link import Briefing
from tieline_protocol.messages.subproblems import BatchReply


def consent(briefing: Briefing, terms: Terms) -> list[str]:
    """Return lines of text on the run's options, its rounds and every reply that it may ask for."""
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
