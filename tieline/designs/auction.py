"""The coordinated capacity auction (Purchala et al.), with Migliavacca's cap on one bidder."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_agents.grid import Rows
from tieline_agents.program import Program
from tieline_agents.solvers import solve_linear
from tieline_coordinator.outcome import Infeasible
from tieline_protocol.arrays import Floats, Ints, Names
from tieline_protocol.exchange_network import Elements


@dataclass(frozen=True)
class Bids(Rows):
    """`source` and `sink` are zones. A unilateral bid has -1 at one end."""

    ids: Names
    bidder: Names
    source: Ints
    sink: Ints
    price: Floats
    quantity: Floats
    first_round: Ints
    """From zero."""


@dataclass(frozen=True, eq=False)
class AuctionRound:
    allocated: Floats
    """By bid."""
    shadow_prices: Floats
    """Of each element's upper limit in row 0, and of its lower limit in row 1."""
    balance_price: float
    """For unilateral bids: the price of withdrawing where the PTDFs are zero."""


def induced_flows(bids: Bids, elements: Elements, netting: bool) -> Floats:
    """By direction, element and bid: the capacity that a MW of the bid takes up."""
    ptdf = np.pad(elements.ptdf, ((0, 0), (0, 1)))
    flows = ptdf[:, bids.source] - ptdf[:, bids.sink]
    both = np.array([flows, -flows])
    return both if netting else np.maximum(both, 0)


def hold_auction(
    bids: Bids, elements: Elements, induced: Floats, slices: Floats, cap: tuple[float, float] | None
) -> list[AuctionRound]:
    """Maximise the value of the allocation (4) in one round for each slice of the capacity.

    What a round leaves, of capacity and of bids, goes on to the next.
    """
    capacity = np.array([elements.upper - elements.base, elements.base - elements.lower])
    limited = np.isfinite(capacity)
    balance = (bids.sink < 0).astype(np.float64) - (bids.source < 0)
    caps, most = _caps(bids, cap)
    matrix = sparse.vstack(
        [sparse.csr_array(np.vstack([balance, induced[limited]])), caps], format="csr"
    )
    won, none, rounds = np.zeros(len(bids)), np.zeros(len(bids)), []
    for number, offered in enumerate(np.cumsum(slices)):
        upper = np.r_[0, offered * capacity[limited], most] - matrix @ won
        lower = np.r_[upper[0], np.full(len(upper) - 1, -np.inf)]
        left = np.maximum(bids.quantity - won, 0) * (bids.first_round <= number)
        solution = solve_linear(
            Program(-bids.price, none, 0.0, matrix, lower, upper, none, left, none > 0)
        )
        if solution is None:
            raise Infeasible(
                "Infeasible: a line is overloaded before any bid, and no bids relieve it."
            )
        shadow_prices = np.zeros(capacity.shape)
        shadow_prices[limited] = np.maximum(-solution.duals[1 : 1 + limited.sum()], 0)
        allocated = np.where(solution.x > 1e-9, np.minimum(solution.x, left), 0)
        rounds.append(AuctionRound(allocated, shadow_prices, float(solution.duals[0])))
        won = won + allocated
    return rounds


def _caps(bids: Bids, cap: tuple[float, float] | None) -> tuple[sparse.csr_array, Floats]:
    """(13): what a bidder wins at a price p or above is at most b - a p. One row for each bid."""
    if cap is None:
        return sparse.csr_array((0, len(bids))), np.empty(0)
    owner = np.unique(bids.bidder, return_inverse=True)[1]
    member = sparse.csr_array((np.ones(len(bids)), (np.arange(len(bids)), owner)))
    same = (member @ member.T).tocoo()
    same.data *= bids.price[same.col] >= bids.price[same.row]
    return same.tocsr(), np.maximum(cap[0] - cap[1] * bids.price, 0)


def incumbent_profits(
    cap: tuple[float, float],
    exporting_price: float,
    competitive_price: float,
    theta: float,
    mw: float,
) -> dict[str, Floats]:
    """An incumbent's profit on imports against the price that it sets at home: with a fixed
    quantity (12), and under the cap (14). It bids as in (10) and (11), and pays as bid."""
    (b, a), margin = cap, competitive_price - exporting_price
    shut_out = (b / a - margin) / (1 - theta) if a > 0 and theta < 1 else 0.0
    markup = np.linspace(0, shut_out if shut_out > 0 else max(abs(competitive_price), 1), 41)
    bid = margin + (1 - theta) * markup
    allowed = np.clip(b - a * bid, 0, mw)
    return {
        "home_price": competitive_price + markup,
        "bid_price": bid,
        "profit_without_cap": mw * theta * markup,
        "mw_under_cap": allowed,
        "profit_with_cap": allowed * theta * markup,
    }
