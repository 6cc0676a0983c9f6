"""Recompute an operator's results from its transcript, once the coordinator has gone."""

from pathlib import Path

from tieline.operator import operator_folder as folder
from tieline.operator.disclosure_counter import is_answer
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.home import HomeAgent
from tieline_coordinator.loop.history import History
from tieline_protocol.codec import encode
from tieline_protocol.messages.base import Done, Envelope, Request
from tieline_protocol.messages.link import Collect


def collected_tables(home: Home, path: Path) -> dict[str, Columns]:
    """Return the tables as they stood at the transcript's last `Collect`, if it has one."""
    history, needed = History(), list[Envelope]()
    for number, request, reply, request_data, _ in folder.exchanges(path):
        if isinstance(request, Collect) and isinstance(reply, Done):
            needed = [envelope for envelope, _ in history.requests()]
        if is_answer(request, reply) and number != history.answered:
            assert isinstance(request, Request)
            history.add(number, request, request_data, recalled=False)
    if not needed:
        return {}
    agent = HomeAgent(home)
    for envelope in needed:
        agent.handle(encode(envelope))
    return agent.tables()
