"""Market coupling with every order in one welfare LP: the reference."""

from dataclasses import replace

import numpy as np

from tieline_agents.market.national import OrderMarket
from tieline_coordinator.coupling.exchanges import Curve, Exchanges
from tieline_coordinator.coupling.markets import Coupled
from tieline_coordinator.outcome import Stop
from tieline_protocol.exchange_network import ExchangeNetwork, Links
from tieline_protocol.messages.markets import Cleared


def couple_centrally(network: ExchangeNetwork, markets: list[OrderMarket]) -> Coupled:
    periods, zones, links = np.arange(len(network.periods)), len(markets), len(network.links.names)
    whole = _with_areas(network, markets)
    places = [(market, 0) for market in markets]
    places += [(market, area) for market in markets for area in range(1, len(market.areas))]
    curves = [
        [_curve(market, period, area) for market, area in places] for period in periods.tolist()
    ]
    found = Exchanges(whole).best(periods, curves).unknowns
    unknowns = np.hstack([found[:, :links], found[:, len(whole.links.names) :][:, :zones]])

    exchanges = Exchanges(network)
    exports = unknowns @ exchanges.exports.T
    replies = [
        vars(market.clear(periods, exports[:, k])).values() for k, market in enumerate(markets)
    ]
    cleared = Cleared(*(np.column_stack(column) for column in zip(*replies, strict=True)))
    prices = [
        exchanges.prices(p, unknowns[p], cleared.low[p], cleared.high[p]) for p in periods.tolist()
    ]
    if any(own is None for own in prices):
        raise Stop("stalled", "Rounding left no prices that suit every order. Try the method cuts.")
    unknowns = exchanges.without_loops(periods, unknowns)
    return Coupled(unknowns, exports, np.array(prices), cleared, cleared.welfare.sum(axis=1))


def _curve(market: OrderMarket, period: int, area: int) -> Curve:
    books, book = market.books, period * len(market.areas) + area
    own = slice(*books.starts[book : book + 2])
    return Curve(-books.demand[book], books.sell[own] + books.buy[own], books.price[own])


def _with_areas(network: ExchangeNetwork, markets: list[OrderMarket]) -> ExchangeNetwork:
    """The markets' inner areas as further zones."""
    zones, all_links = list(network.zones), [network.links]
    for zone, market in enumerate(markets):
        place = np.r_[zone, len(zones) + np.arange(len(market.areas) - 1)]
        zones += market.areas[1:]
        inner = market.links
        all_links.append(
            replace(inner, from_zone=place[inner.from_zone], to_zone=place[inner.to_zone])
        )
    names, *arrays = zip(*(vars(own).values() for own in all_links), strict=True)
    more = len(zones) - len(markets)
    return replace(
        network,
        zones=tuple(zones),
        links=Links(sum(names, ()), *(np.concatenate(parts, axis=-1) for parts in arrays)),
        elements=replace(network.elements, ptdf=np.pad(network.elements.ptdf, ((0, 0), (0, more)))),
        area=np.r_[network.area, np.full(more, -1)],
    )
