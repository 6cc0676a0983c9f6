"""Work out what the bids of a capacity auction win, and what they pay."""

from dataclasses import dataclass

import numpy as np

from tieline.central.auction_clearing import AuctionRound, hold_auction, induced_flows
from tieline.central.pairings import PairingRule, paired_charges
from tieline.choices import Settlement
from tieline_agents.data.grid import Grid
from tieline_agents.data.orders import Bids
from tieline_protocol.arrays import Floats
from tieline_protocol.exchange_network import ExchangeNetwork


@dataclass(frozen=True, kw_only=True, eq=False)
class AuctionRules:
    netting: bool
    settlement: Settlement
    slices: Floats
    """Each round's share of the capacity."""
    cap: tuple[float, float] | None
    """The pair (b, a): a bidder wins at most b - a p MW at prices from p up."""
    pairing: PairingRule | None
    """The rule that pairs injections with withdrawals. Bilateral bids have none."""


@dataclass(frozen=True, kw_only=True, eq=False)
class AuctionAccounts:
    rounds: list[AuctionRound]
    allocated: Floats
    """The MW that each bid wins over all rounds."""
    taken: Floats
    """The MW of capacity in use, by direction and element."""
    charges: Floats
    """The congestion charges at the shadow prices, by element and bid."""
    payments: Floats


def settle_auction(
    grid: Grid | None, bids: Bids, network: ExchangeNetwork, rules: AuctionRules
) -> AuctionAccounts:
    """Hold the auction and charge the bids. Raise `Stop` if it finds no allocation."""
    induced = induced_flows(bids, network.elements, rules.netting)
    rounds = hold_auction(bids, network.elements, induced, rules.slices, rules.cap)
    by_round = (
        np.einsum("de,deb,b->eb", round_.shadow_prices, induced, round_.allocated)
        if rules.pairing is None
        else paired_charges(grid, bids, network, round_, rules.pairing)
        for round_ in rounds
    )
    charges = np.asarray(sum(by_round))
    allocated = np.sum([round_.allocated for round_ in rounds], axis=0)
    as_bid = rules.settlement == "pay-as-bid"
    return AuctionAccounts(
        rounds=rounds,
        allocated=allocated,
        taken=induced @ allocated,
        charges=charges,
        payments=allocated * bids.price if as_bid else charges.sum(axis=0),
    )
