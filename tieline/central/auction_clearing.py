"""Clear the coordinated capacity auction (Purchala et al.), with Migliavacca's cap on a bidder."""

from dataclasses import dataclass
from statistics import median_high

import numpy as np
from scipy import sparse

from tieline.central.auction_office import ROUNDING, AuctionOffice
from tieline_agents.data.orders import Bids
from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed
from tieline_protocol.exchange_network import Elements

_OVERLOAD_TOLERANCE = 1e-6
"""Share of a line's margin, or of a cap, up to which an excess is ignored."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AuctionRound:
    allocated: Floats
    """The MW that each bid wins in this round."""
    shadow_prices: Floats
    """The shadow price of each element's upper limit in row 0, and of its lower limit in row 1."""
    balance_price: float
    """The price that a unilateral bid pays for withdrawing where the PTDFs are zero."""


def induced_flows(bids: Bids, elements: Elements, netting: bool) -> Floats:
    """Return the capacity that one MW of a bid takes up, by direction, element and bid."""
    ptdf = np.pad(elements.ptdf, ((0, 0), (0, 1)))
    flows = ptdf[:, bids.source] - ptdf[:, bids.sink]
    # Equal PTDFs that differ by rounding would shut a bid out of a full line that it does not use.
    flows[np.abs(flows) < ROUNDING * np.abs(ptdf).max(axis=1, keepdims=True)] = 0
    both = np.array([flows, -flows])
    return both if netting else np.maximum(both, 0)


def hold_auction(
    bids: Bids, elements: Elements, induced: Floats, slices: Floats, cap: tuple[float, float] | None
) -> list[AuctionRound]:
    """Maximise the value of the allocation (4) in one round for each slice of the capacity.

    What a round leaves, of capacity and of bids, goes on to the next. A negative margin is no
    capacity, and is not sliced: each round relieves it as far as its bids can, and leaves later
    rounds able to do the rest.

    The rows are the balance, then the finite limits by direction and element, then the caps.
    """
    margins = _margins(elements)
    limited = np.isfinite(margins)
    balance = (bids.sink < 0).astype(np.float64) - (bids.source < 0)
    caps, cap_mw = _caps(bids, cap)
    matrix = sparse.vstack(
        [sparse.csr_array(np.vstack([balance, induced[limited]])), caps], format="csr"
    )
    # Injections balance withdrawals, so their prices may count from any level.
    level = median_high(balance * bids.price) if balance.any() else 0.0
    prices = bids.price - level * balance
    office = AuctionOffice(matrix=matrix, price=prices, quantity=bids.quantity)
    whole = np.r_[0, margins[limited], cap_mw]
    sliced = np.r_[0, margins[limited].clip(0), 0 * cap_mw]
    names = ["", *np.array(elements.names, np.str_)[np.nonzero(limited)[1]]]

    def on_offer(share: float) -> Floats:
        return np.asarray(np.where(sliced > 0, min(share, 1) * sliced, whole))

    won, final, rounds = np.zeros(len(bids)), on_offer(slices.sum()), []
    if must_relieve := bool((whole < 0).any()):
        # Slices that sum to less than one hold capacity back, unless the relief needs it.
        if (needed := office.least_excess(won, None, final, whole - final, None)) is None:
            raise Infeasible(_overload_message(office, whole, names))
        final = final + needed
    for number, share in enumerate(np.cumsum(slices)):
        bidding, last = bids.first_round <= number, number == len(slices) - 1
        limits, later_limits = final if last else on_offer(share), None
        if must_relieve and not last:
            later_limits, overloads = final, np.maximum(matrix @ won - limits, 0) * (whole < 0)
            excess = office.least_excess(won, bidding, limits, overloads, later_limits)
            limits = limits + (overloads if excess is None else excess)
        allocated, duals = office.allocate(won, bidding, limits, later_limits)
        shadow_prices = np.zeros(margins.shape)
        shadow_prices[limited] = duals[1 : len(names)]
        rounds.append(
            AuctionRound(
                allocated=allocated,
                shadow_prices=shadow_prices,
                balance_price=float(-duals[0] - level),
            )
        )
        won = won + allocated
    _check(matrix, won, whole, names)
    return rounds


def margin_notices(elements: Elements, taken: Floats, slices: Floats) -> list[str]:
    """Say where negative margins overrode the slices. `taken` is MW by direction and element."""
    margins, names = _margins(elements), np.array(elements.names, np.str_)
    if not (negative := (margins < 0).any(axis=0)).any() or slices[0] >= 1:
        return []
    notices = [
        f"Line {listed(names[negative])} is overloaded before any bid. That margin is not sliced: "
        "each round relieves it as far as its bids can."
    ]
    beyond = ((margins > 0) & (taken > (slices.sum() + _OVERLOAD_TOLERANCE) * margins)).any(axis=0)
    if beyond.any():
        notices.append(f"The relief needs more of line {listed(names[beyond])} than its slices.")
    return notices


def _margins(elements: Elements) -> Floats:
    """Return the MW that are free before any bid, by direction and element."""
    return np.array([elements.upper - elements.base, elements.base - elements.lower])


def _overload_message(office: AuctionOffice, limits: Floats, names: list[str]) -> str:
    nothing_won, overloads = np.zeros(len(office.price)), np.maximum(-limits, 0)
    left = office.least_excess(nothing_won, None, limits, overloads, None)
    left = overloads if left is None or not left.any() else left
    lines = listed(f"{names[row]} by {left[row]:.4g} MW" for row in np.flatnonzero(left))
    return f"Infeasible: a line is overloaded before any bid, and the bids leave {lines}."


def _check(matrix: sparse.csr_array, won: Floats, limits: Floats, names: list[str]) -> None:
    """Raise `Stop` unless the allocation balances, and is within every limit and cap."""
    excess = matrix @ won - limits
    excess[0] = abs(excess[0])
    allowance = _OVERLOAD_TOLERANCE * np.abs(limits) + ROUNDING * (abs(matrix) @ won)
    if len(faulty := np.flatnonzero(excess > allowance)):
        row = faulty[np.argmax(excess[faulty])]
        what = f"overloads line {names[row]}" if 0 < row < len(names) else "exceeds a bidder's cap"
        what = what if row else "is out of balance"
        raise Stop("stalled", f"The allocation {what} by {excess[row]:.4g} MW.")


def _caps(bids: Bids, cap: tuple[float, float] | None) -> tuple[sparse.csr_array, Floats]:
    """Return a row for each bid: its bidder wins at most b - a p at its price p or above (13)."""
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
    """Tabulate an incumbent's profit on imports against the price that it sets at home.

    It imports a fixed quantity (12) or what the cap allows (14), bids as in (10) and (11), and pays
    as bid. `theta` is the share of its markup at home that it keeps out of its bid. The markups run
    up to that at which the cap shuts it out.
    """
    (intercept, slope), margin = cap, competitive_price - exporting_price
    shut_out = (intercept / slope - margin) / (1 - theta) if slope > 0 and theta < 1 else 0.0
    span = abs(competitive_price) or abs(exporting_price) or 1.0
    markup = np.linspace(0, shut_out if shut_out > 0 else span, 41)
    bid = margin + (1 - theta) * markup
    allowed = np.clip(intercept - slope * bid, 0, mw)
    return {
        "home_price": competitive_price + markup,
        "bid_price": bid,
        "profit_without_cap": mw * theta * markup,
        "mw_under_cap": allowed,
        "profit_with_cap": allowed * theta * markup,
    }
