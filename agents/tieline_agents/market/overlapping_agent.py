"""The agent of an overlapping market: it clears its offers within its shares of the lines."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_agents.agent import Agent, InfeasibleError
from tieline_agents.data.overlapping_market import NEGLIGIBLE, OverlappingMarket, offer_names
from tieline_agents.data.schedule_tables import Columns
from tieline_numerics.solvers import solve_linear
from tieline_numerics.solvers.degeneracy import preferred_optimum
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import ProtocolError, SolverError
from tieline_protocol.messages.base import Done, Reply, Request
from tieline_protocol.messages.shares import (
    Injections,
    LineShares,
    OpenShares,
    Reoffer,
    ReportSpare,
    Spare,
)
from tieline_protocol.messages.zones import CostTotal, ReportCost
from tieline_protocol.scale import typical

_SLACKS = (0.0, 1e-13, 1e-11, 1e-9)
"""Slacks to try, as shares of the market's volume, on limits that can only just be met."""
_UNLIMITED = 1e3
"""The MW of an unlimited offer to pass on at a time, as a multiple of the market's volume."""
_BACKSTOP = 100.0
"""An offer of this many times the market's load, or its typical offer, counts as unlimited."""


class OverlappingAgent(Agent):
    def __init__(self, market: OverlappingMarket) -> None:
        super().__init__()
        self._given = self._market = market
        self._islands: Ints | None = None
        self._latest: tuple[Floats, Floats] | None = None
        """The latest output by offer, and price by bus."""

    def answer(self, request: Request) -> Reply:
        offers = self._market.offers
        match request, self._latest:
            case OpenShares(), _ if request.islands.shape == self._market.demand.shape:
                self._market, self._islands, self._latest = self._given, request.islands, None
                return Done()
            case LineShares(), _ if self._islands is not None:
                return self._clear(self._islands, request)
            case ReportCost(), (output, _):
                return CostTotal(float(self._market.fixed_cost + offers.price @ output))
            case ReportSpare(), (output, prices):
                return _spare(self._market, output, prices)
            case Reoffer(), _ if request.changes.shape == offers.price.shape:
                quantity = np.maximum(self._given.offers.quantity + request.changes, offers.minimum)
                self._market = replace(self._given, offers=replace(offers, quantity=quantity))
                return Done()
        raise ProtocolError(f"a market does not answer this {request.wire_name} now")

    def tables(self) -> dict[str, Columns]:
        if self._latest is None:
            raise ProtocolError("nothing has been cleared yet")
        return self._market.tables(*self._latest)

    def _clear(self, islands: Ints, request: LineShares) -> Injections:
        ptdf, count = request.ptdf, request.changes.size
        shapes = ptdf.shape, request.contributions.shape, request.changes.shape
        if shapes != ((count, len(islands)), (count,), (count,)):
            raise ProtocolError("the limits do not have the size of the network")
        market, limits = self._market, request.contributions + request.changes
        shortfalls, nearest = np.zeros(count), None
        # A backstop could meet any limit, at a ruinous price, where other markets can give way.
        if not request.last_resort and (ordinary := _without_backstops(market)) is not market:
            program = clearing_program(ordinary, islands, ptdf, limits)
            with suppress(InfeasibleError):  # Then its loads need the backstop anyway.
                nearest = None if solve_linear(program) else _least_shortfalls(program, count)
        program = clearing_program(market, islands, ptdf, limits)
        if nearest or (cheapest := solve_linear(program)) is None:
            closest, shortfalls = nearest or _least_shortfalls(program, count)
            for slack in np.multiply(_SLACKS, market.volume(closest)):
                program = clearing_program(market, islands, ptdf, limits + shortfalls + slack)
                if (cheapest := solve_linear(program)) is not None:
                    break
            else:
                raise SolverError("it cannot clear even with its limits relaxed")
        output = preferred_optimum(program, cheapest, market.offers.priority)
        balances = len(program.row_lower) - count
        prices = cheapest.duals[islands] + cheapest.duals[balances:] @ ptdf
        self._latest = output, market.reference_price() + prices
        return Injections(mw=market.injections(output), shortfalls=shortfalls)


def _spare(market: OverlappingMarket, output: Floats, prices: Floats) -> Spare:
    offers, volume = market.offers, market.volume(output)
    gains = prices[offers.bus] - offers.price
    spread = np.abs(gains[np.abs(output) > NEGLIGIBLE * volume]).max(initial=0)
    # The second term is the rounding of the prices themselves, for a market without any spread.
    wanted = gains > NEGLIGIBLE * spread + 4 * np.spacing(np.abs(offers.price))
    unused = np.where(np.isinf(offers.quantity), _UNLIMITED * volume, offers.quantity - output)
    unused[unused <= NEGLIGIBLE * volume] = 0
    return Spare(offers=offer_names(offers), unused=unused, wanted=wanted.astype(np.int64))


def _least_shortfalls(program: Program, count: int) -> tuple[Floats, Floats]:
    """Return the output with the least total excess on the last `count` rows, and that excess."""
    # Opposite limits tie. Then the one that was monitored first is met, not the solver's choice.
    weights = np.linspace(1.001, 1, count)
    rows = len(program.row_lower)
    excess = sparse.eye_array(rows, format="csc")[:, rows - count :]
    free_of_cost = replace(program, cost=0 * program.cost)
    relaxed = free_of_cost.with_columns(-excess, lower=0.0, upper=np.inf, cost=weights)
    if (solution := solve_linear(relaxed)) is None:
        raise InfeasibleError("its offers cannot meet its loads, whatever the lines allow")
    output, shortfalls = np.split(solution.x, [len(program.cost)])
    return output, np.maximum(shortfalls, 0)


def clearing_program(
    market: OverlappingMarket, islands: Ints, ptdf: Floats, limits: Floats
) -> Program:
    """Build the LP (equation 17), with a balance row for each island, then a row for each limit.

    Prices count from `reference_price`, so that their level cannot drown their differences.
    """
    offers, member = market.offers, np.arange(islands.max() + 1)[:, np.newaxis] == islands
    need = member @ market.demand
    row_lower = np.r_[need, np.full(len(limits), -np.inf)]
    row_upper = np.r_[need, limits + ptdf @ market.demand]
    cost = (offers.price - market.reference_price()) * (offers.quantity > offers.minimum)
    matrix = sparse.csr_array(np.vstack([member, ptdf])[:, offers.bus])
    return Program.linear(cost, (offers.minimum, offers.quantity), matrix, (row_lower, row_upper))


def _without_backstops(market: OverlappingMarket) -> OverlappingMarket:
    """Drop the backstops: unlimited offers above all other prices, and unlimited bids below."""
    offers = market.offers
    usual = max(np.abs(market.demand).sum(), typical(offers.quantity))
    selling, buying = offers.quantity > _BACKSTOP * usual, offers.minimum < -_BACKSTOP * usual
    prices = offers.price[(offers.quantity > offers.minimum) & ~selling & ~buying]
    if not len(prices):
        return market
    idle = (selling & (offers.price > prices.max())) | (buying & (offers.price < prices.min()))
    idle &= (offers.minimum <= 0) & (offers.quantity >= 0)
    return replace(market, offers=offers.take(~idle)) if idle.any() else market
