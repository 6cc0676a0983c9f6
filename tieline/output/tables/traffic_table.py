"""What the operators sent in a run."""

from dataclasses import fields

from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop.outcome import Traffic
from tieline_protocol.codec import Record


def disclosed_table(traffic: tuple[Traffic, ...]) -> Columns:
    """By kind of reply, over all operators. `audit` gives each operator's."""
    kinds = [
        kind for kind in dict.fromkeys(one.kind for one in traffic) if fields(Record.kinds[kind])
    ]
    return {
        "message": kinds,
        "fields": [", ".join(field.name for field in fields(Record.kinds[kind])) for kind in kinds],
        "messages": [sum(one.count for one in traffic if one.kind == kind) for kind in kinds],
        "bytes": [sum(one.reply_bytes for one in traffic if one.kind == kind) for kind in kinds],
    }
