"""The tables of an auction's result."""

import numpy as np

from tieline.central.auction_accounts import AuctionAccounts
from tieline.central.auction_clearing import induced_flows
from tieline.central.auction_office import ROUNDING
from tieline.output.tables.exchange_tables import line_ends
from tieline_agents.data.grid import Grid
from tieline_agents.data.orders import Bids
from tieline_agents.data.rows import number_names
from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.arrays import Floats
from tieline_protocol.exchange_network import ExchangeNetwork


def auction_tables(
    grid: Grid | None,
    bids: Bids,
    network: ExchangeNetwork,
    shares: Floats,
    accounts: AuctionAccounts,
) -> dict[str, Columns]:
    """Return the auction's tables. `shares` has each round's share of the capacity."""
    rounds, charges, paid = accounts.rounds, accounts.charges, accounts.payments
    elements, zones = network.elements, np.array([*network.zones, ""])
    names = np.array(elements.names, np.str_)
    won, prices = accounts.allocated, np.array([round_.shadow_prices for round_ in rounds])
    mean_prices = np.tensordot(shares / shares.sum(), prices, 1)
    induced = induced_flows(bids, elements, netting=True)[0]
    flows = elements.base + induced @ won
    flows[np.abs(flows) <= ROUNDING * (np.abs(induced) @ won)] = 0  # Its sign picks the capacity.
    line, bid = np.nonzero(np.abs(charges[: len(names)]) > ROUNDING * prices.max(initial=0) * won)
    zone_prices = -np.subtract(*mean_prices) @ elements.ptdf
    zone_prices += shares / shares.sum() @ [round_.balance_price for round_ in rounds]
    # The open end of a unilateral bid is -1, and so falls into the first bin.
    injected, withdrawn = (
        np.bincount(end + 1, won, len(zones))[1:] for end in (bids.source, bids.sink)
    )
    tables: dict[str, Columns] = {
        "bids": {
            "bid": bids.ids,
            "source": zones[bids.source],
            "sink": zones[bids.sink],
            "price": bids.price,
            "quantity": bids.quantity,
            "allocated": won,
            "paid_price": paid / np.where(won > 0, won, 1),
            "payment": paid,
        },
        "lines": {
            "line": names,
            **line_ends(grid, network, names),
            "mw": flows,
            "capacity": np.where(flows < 0, -elements.lower, elements.upper),
            "shadow_price": mean_prices.sum(axis=0),
            "congestion_rent": charges[: len(names)].sum(axis=1),
        },
        "charges": {"bid": bids.ids[bid], "line": names[line], "charge": charges[line, bid]},
        "zones": {
            "zone": network.zones,
            "net_position": injected - withdrawn,
            "price": zone_prices,
        },
        "ptdf": {
            "line": np.repeat(names, len(network.zones)),
            "zone": np.tile(network.zones, len(names)),
            "ptdf": elements.ptdf.ravel(),
        },
    }
    if len(rounds) > 1:
        number = np.arange(1, len(rounds) + 1)
        tables["round_allocations"] = {
            "round": np.repeat(number, len(bids)),
            "bid": np.tile(bids.ids, len(rounds)),
            "allocated": np.ravel([round_.allocated for round_ in rounds]),
        }
        tables["round_prices"] = {
            "round": np.repeat(number, len(names)),
            "line": np.tile(names, len(rounds)),
            "shadow_price": prices.sum(axis=1).ravel(),
        }
    return tables


def bidder_table(
    bids: Bids, accounts: AuctionAccounts, uncapped: AuctionAccounts | None
) -> Columns:
    """Return each bidder's totals. Under a cap, `uncapped` is the same auction without it."""
    bidders: list[str] = []
    owner = number_names(bids.bidder, bidders)
    won, paid = accounts.allocated, accounts.payments
    sums = {"allocated": won, "payment": paid, "surplus": bids.price * won - paid}
    if uncapped is not None:
        sums["allocated_without_cap"] = uncapped.allocated
        sums["surplus_without_cap"] = bids.price * uncapped.allocated - uncapped.payments
    return {"bidder": bidders, **{name: np.bincount(owner, part) for name, part in sums.items()}}
