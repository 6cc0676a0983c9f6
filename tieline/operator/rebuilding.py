"""An operator's results, found again from its own transcript when nobody will ask it any more."""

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
    """Those of the last `Collect` in the run folder. There are none if it holds no such request."""
    history, needed = History(), list[Envelope]()
    for envelope, data, reply in folder.exchanges(path):
        request = envelope.message
        if isinstance(request, Collect) and isinstance(reply, Done):
            needed = [own for own, _ in history.requests()]
        if is_answer(request, reply) and envelope.number != history.answered:
            assert isinstance(request, Request)
            history.add(envelope.number, request, data, recalled=False)
    if not needed:
        return {}
    agent = HomeAgent(home)
    for envelope in needed:
        agent.handle(encode(envelope))
    return agent.tables()
