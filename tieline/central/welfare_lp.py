"""Couple the markets with every order in one welfare LP, as the reference for other methods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.market.block_market import AcceptedBlocks
from tieline_agents.market.national import OrderMarket
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupled_markets import stack_replies
from tieline_coordinator.markets.coupling.exchanges import Exchanges, stall_on_solver_error
from tieline_coordinator.markets.coupling.pricing import price
from tieline_numerics.trade.export_curves import Curve
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import SolverError
from tieline_protocol.exchange_network import ExchangeNetwork, Links
from tieline_protocol.messages.markets import Cleared

CentralMarkets = Sequence[OrderMarket | AcceptedBlocks]


@stall_on_solver_error()
def couple_centrally(network: ExchangeNetwork, markets: CentralMarkets) -> Coupled:
    """Return the clearing of greatest welfare, or raise `Stop`."""
    periods, zones, links = np.arange(len(network.periods)), len(markets), len(network.links.names)
    whole = with_inner_areas(network, markets)
    alone = np.sum([market.traded_alone for market in markets], axis=0)
    curves = (_curves(markets, period) for period in periods.tolist())
    solved = Exchanges(whole).best(periods, curves, alone).unknowns
    # The inner areas' links and positions are each market's own affair, and are left out.
    unknowns = np.hstack([solved[:, :links], solved[:, len(whole.links.names) :][:, :zones]])

    exchanges = Exchanges(network)
    exports, rounding = unknowns @ exchanges.exports.T, Exchanges(whole).rounding(solved, alone)
    try:
        replies = [_clear(market, exports[:, k], rounding) for k, market in enumerate(markets)]
    except InfeasibleError:
        raise SolverError("a market cannot clear at the export that the whole LP gave it") from None
    cleared = stack_replies(replies)
    pricings = []
    for p, name in enumerate(network.periods):
        pricing = price(exchanges, p, unknowns[p], rounding[p], cleared.low[p], cleared.high[p])
        if pricing is None:
            raise SolverError(f"rounding left no prices that suit every order in period {name}")
        pricings.append(pricing)
    return Coupled(
        unknowns=exchanges.without_loops(unknowns, alone),
        exports=exports,
        prices=np.array([pricing.prices for pricing in pricings]),
        cleared=cleared,
        bound=cleared.welfare.sum(axis=1),
        price_ranges=np.stack([[p.lowest, p.highest] for p in pricings], axis=1),
        rounding=rounding,
    )


def _clear(market: OrderMarket | AcceptedBlocks, exports: Floats, rounding: Floats) -> Cleared:
    """Clear a market, clipping `exports` in place if rounding has put them beyond its range.

    Inner areas that trade nothing have no tolerance of their own to absorb that.
    """
    periods = np.arange(len(exports))
    try:
        return market.clear(periods, exports, rounding)
    except InfeasibleError:
        if not isinstance(market, OrderMarket):
            raise
        ends = market.export_range()
        exports[:] = np.clip(exports, ends.least, ends.most)
        return market.clear(periods, exports, rounding)


def _curves(markets: CentralMarkets, period: int) -> list[Curve]:
    """Return the export curves of the zones, and then those of their inner areas."""
    by_market = [market.curves(period) for market in markets]
    return [areas[0] for areas in by_market] + [curve for areas in by_market for curve in areas[1:]]


def with_inner_areas(network: ExchangeNetwork, markets: CentralMarkets) -> ExchangeNetwork:
    """Return the network with the markets' inner areas as further zones."""
    zones, all_links = list(network.zones), [network.links]
    for zone, market in enumerate(markets):
        place = np.r_[zone, len(zones) + np.arange(len(market.areas) - 1)]
        zones += market.areas[1:]
        inner = market.links
        all_links.append(
            replace(inner, from_zone=place[inner.from_zone], to_zone=place[inner.to_zone])
        )
    links = Links(
        names=tuple(name for part in all_links for name in part.names),
        from_zone=np.concatenate([part.from_zone for part in all_links]),
        to_zone=np.concatenate([part.to_zone for part in all_links]),
        forward=np.hstack([part.forward for part in all_links]),
        backward=np.hstack([part.backward for part in all_links]),
    )
    more = len(zones) - len(markets)
    return replace(
        network,
        zones=tuple(zones),
        links=links,
        elements=replace(network.elements, ptdf=np.pad(network.elements.ptdf, ((0, 0), (0, more)))),
        area=np.r_[network.area, np.full(more, -1)],
    )
