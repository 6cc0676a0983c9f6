"""The table of the messages that the operators sent in a run."""

from dataclasses import fields

from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop.outcome import Traffic
from tieline_protocol.codec import Record


def disclosed_table(traffic: tuple[Traffic, ...]) -> Columns:
    """Count the replies of each kind that carry data, over all operators together."""
    kinds = list(dict.fromkeys(row.kind for row in traffic if fields(Record.kinds[row.kind])))
    return {
        "message": kinds,
        "fields": [", ".join(field.name for field in fields(Record.kinds[kind])) for kind in kinds],
        "messages": [sum(row.count for row in traffic if row.kind == kind) for kind in kinds],
        "bytes": [sum(row.reply_bytes for row in traffic if row.kind == kind) for kind in kinds],
    }
