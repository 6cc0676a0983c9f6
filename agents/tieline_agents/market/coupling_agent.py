"""The agent of a national market in market coupling."""

from collections.abc import Callable

import numpy as np

from tieline_agents.agent import Agent, refusal_for
from tieline_agents.data.rows import in_range
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.market.block_market import BlockMarket
from tieline_agents.market.national import Clearer
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.base import Done, Level, Reply, Request
from tieline_protocol.messages.blocks import AcceptBlocks, Select
from tieline_protocol.messages.markets import Clear, OpenMarket, Settle
from tieline_protocol.messages.subproblems import Batch, BatchReply


class CouplingAgent(Agent):
    def __init__(self, open_market: Callable[[tuple[str, ...]], Clearer]) -> None:
        """`open_market` gives the market for the run's periods."""
        super().__init__()
        self._open_market = open_market
        self._market: Clearer | None = None
        self._searched: BlockMarket | None = None
        """The market with its blocks still open, which outlasts each `AcceptBlocks`."""
        self._period_count = 0
        self._final: tuple[Floats, Floats, Floats] | None = None
        """The exports, prices and rounding of `Settle`."""

    def answer(self, request: Request) -> Reply:
        match request:
            case OpenMarket():
                self._market = self._open_market(request.periods)
                if isinstance(self._market, BlockMarket) and request.hours is not None:
                    self._market = self._market.with_hours(request.hours)
                self._period_count = len(request.periods)
                self._searched = self._market if isinstance(self._market, BlockMarket) else None
                return self._market.export_range()
            case Batch() if not any(part.level < Level.SOLVE for part in request.requests):
                replies = []
                for part in request.requests:
                    try:
                        replies.append(self.answer(part))
                    except Exception as error:
                        replies.append(refusal_for(error))
                return BatchReply(tuple(replies))
            case Select() if self._searched is not None:
                return self._searched.select(request)
            case AcceptBlocks() if self._searched is not None:
                self._market = self._searched.accept(request)
                return self._market.export_range()
            case Clear(periods, exports) if self._market is not None:
                if periods.shape != exports.shape or not in_range(periods, self._period_count):
                    raise ProtocolError("the periods are not those of the run")
                return self._market.clear(periods, exports, _rounding(request))
            case Settle() if request.exports.shape == request.prices.shape == (self._period_count,):
                self._final = request.exports, request.prices, _rounding(request)
                return Done()
        raise ProtocolError(f"a market does not answer this {request.wire_name} now")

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
