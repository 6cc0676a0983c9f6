"""The stage before a redispatch in which the zones' own generators and loads clear zonally."""

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.coupling import cuts
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_coordinator.markets.coupling.coupled_markets import Markets
from tieline_coordinator.methods.agreement import MarketStage
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.messages.security import ReportOffers
from tieline_protocol.messages.sequential import MarketRange


def couple_own_units(rounds: Rounds, network: ExchangeNetwork) -> MarketStage:
    ranges = rounds.exchange(dict.fromkeys(network.zones, ReportOffers()), MarketRange)
    extent = MarketRange.joined(ranges.values())
    try:
        markets = Markets.opened(rounds, network, extent)
        markets.clear_alone()
        return market_stage(cuts.run(markets, None), extent)
    except Stop as stop:
        raise in_market(stop) from None


def market_stage(coupled: Coupled, extent: MarketRange) -> MarketStage:
    return MarketStage(exports=coupled.exports, prices=coupled.prices, price_cap=extent.price_cap)


def in_market(stop: Stop) -> Stop:
    return stop.within("The zonal market has no answer.")
