import numpy as np

import tieline
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.zone.zone_agent import ZoneAgent
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.admm import Propose
from tieline_protocol.messages.base import Envelope, Refusal
from tieline_protocol.messages.newton import Advance
from tieline_protocol.messages.zones import CostTotal, Open, ReportCost


def test_a_bad_request_leaves_an_agent_as_it_was():
    zoned = ZonedGrid.of(tieline.load("atc6").grid)
    agent, ones = ZoneAgent(zoned.zone("z1")), np.ones(2)

    def ask(number, after, request):
        return decode(agent.handle(encode(Envelope(number, after, request))), Envelope).message

    ask(1, -1, Open("dispatch", "ward", zoned.border))
    ask(2, 1, Propose(ones, ones, ones))
    cost = ask(3, 2, ReportCost()).cost
    assert isinstance(decode(agent.handle(b"\x93noise"), Envelope).message, Refusal)
    for number, after, request in (
        (2, 1, Propose(-99 * ones, ones, ones)),
        (9, 8, Propose(-99 * ones, ones, ones)),
        (4, 3, Propose(ones, ones, -ones)),
        (4, 3, Propose(np.ones(3), ones, ones)),
        (4, 3, Propose(np.inf * ones, ones, ones)),
        (4, 3, Advance(0, 1.0, 1.0)),
        (4, 3, CostTotal(0.0)),
    ):
        assert isinstance(ask(number, after, request), Refusal)
    assert ask(4, 3, ReportCost()).cost == cost
