"""The agent of a national market in market coupling."""

from collections.abc import Callable

import numpy as np

from tieline_agents.agent import Agent
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.market.national import Clearer
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.markets import Clear, OpenMarket, Settle


class CouplingAgent(Agent):
    def __init__(self, open_market: Callable[[tuple[str, ...]], Clearer]) -> None:
        """`open_market` gives the market for the run's periods."""
        super().__init__()
        self._open_market = open_market
        self._market: Clearer | None = None
        self._periods = 0
        self._final: tuple[Floats, Floats, Floats] | None = None

    def answer(self, request: Request) -> Reply:
        match request:
            case OpenMarket():
                self._market, self._periods = (
                    self._open_market(request.periods),
                    len(request.periods),
                )
                return self._market.export_range()
            case Clear(periods, exports) if self._market is not None:
                known = ((periods >= 0) & (periods < self._periods)).all()
                if periods.ndim != 1 or periods.shape != exports.shape or not known:
                    raise ProtocolError("the periods are not those of the run")
                return self._market.clear(periods, exports, _rounding(request))
            case Settle() if request.exports.shape == request.prices.shape == (self._periods,):
                self._final = request.exports, request.prices, _rounding(request)
                return Done()
        raise ProtocolError(f"a market does not answer this {type(request).__name__} now")

    def tables(self) -> dict[str, Columns]:
        if self._market is None or self._final is None:
            raise ProtocolError("nothing has been settled yet")
        exports, prices, rounding = self._final
        return self._market.settle(exports, np.where(np.isfinite(prices), prices, np.nan), rounding)


def _rounding(request: Clear | Settle) -> Floats:
    if request.rounding is None:
        return np.zeros(request.exports.shape)
    if request.rounding.shape != request.exports.shape or (request.rounding < 0).any():
        raise ProtocolError("the rounding does not fit the exports")
    return request.rounding
