"""The stage before a redispatch, in which a zone is a national market of its own units."""

from tieline_agents.data.base_case import BaseCase
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import period_names
from tieline_agents.market.coupling_agent import CouplingAgent
from tieline_agents.market.own_units import OwnUnits
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Reply, Request
from tieline_protocol.messages.markets import Settle
from tieline_protocol.messages.sequential import MarketRange


class UnitMarket:
    def __init__(self, grid: Grid, periods: tuple[str, ...], extent: MarketRange) -> None:
        if (period_names(grid) or periods[:1]) != periods:
            raise InputError("its periods are not the public ones")
        self._units = OwnUnits(grid, extent)
        self._agent = CouplingAgent(self._units.for_periods)
        self._exports: Floats | None = None

    def answer(self, request: Request) -> Reply:
        reply = self._agent.answer(request)
        if isinstance(request, Settle):
            self._exports = request.exports
        return reply

    def base_case(self) -> BaseCase:
        if self._exports is None:
            raise ProtocolError("nothing has been settled yet")
        return self._units.base_case(self._exports)
