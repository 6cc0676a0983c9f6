"""An operator's results, found again from its own transcript when nobody will ask it any more."""

from pathlib import Path

from tieline.runs.operating import folder
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.partitions.home import Home
from tieline_agents.home import HomeAgent
from tieline_coordinator.loop.history import History
from tieline_protocol.codec import encode
from tieline_protocol.messages.base import Done, Envelope, Hello, Refusal, Request
from tieline_protocol.messages.link import Briefing, Collect, Declined, Farewell


def collected_tables(home: Home, path: Path) -> dict[str, Columns]:
    """Those of the last `Collect` in the run folder. There are none if it holds no such request."""
    history, needed = History(), list[Envelope]()
    for envelope, data, reply in folder.exchanges(path):
        request = envelope.message
        if isinstance(request, Collect) and isinstance(reply, Done):
            needed = [own for own, _ in history.requests()]
        amiss = isinstance(reply, Refusal) and reply.cause in ("protocol", "out_of_step")
        aside = isinstance(request, Hello | Briefing | Collect | Farewell)
        repeated = envelope.number == history.answered
        if not (amiss or aside or repeated or isinstance(reply, Declined)):
            assert isinstance(request, Request)
            history.add(envelope.number, request, data, recalled=False)
    if not needed:
        return {}
    agent = HomeAgent(home)
    for envelope in needed:
        agent.handle(encode(envelope))
    return agent.tables()
