"""The coordinated capacity auction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from tieline.choices import Settlement, check_choice
from tieline.designs import pairings
from tieline.designs.auction import (
    AuctionRound,
    Bids,
    hold_auction,
    incumbent_profits,
    induced_flows,
)
from tieline.inputs import Case, Source
from tieline.inputs.bids import read_bilateral, read_unilateral
from tieline.results.base import Columns
from tieline.results.markets import AuctionResult
from tieline.studies.exchange_tables import line_ends
from tieline.studies.options import Options, check_share
from tieline.studies.run import Run
from tieline_coordinator.outcome import Infeasible, Outcome
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed

_MOST_PAIRS = 25_000_000


def auction(
    case: Source,
    *,
    pairing: str | None = None,
    netting: bool = True,
    settlement: Settlement = "marginal",
    slices: int | Sequence[float] = 1,
    generator_share: float | None = None,
    cap: Sequence[float] | None = None,
    incumbent: Sequence[float] | None = None,
    **options: Unpack[Options],
) -> AuctionResult:
    """Allocate line capacity to bilateral bids or, with a `pairing`, to unilateral orders.

    `pairing` is proportional, hub:ZONE, zbus, zbus:ZONE or min-charge. `slices` is a number of
    equal rounds, or each round's share of the capacity. `generator_share` is the injection's part
    of a pair's charge; by default the two bids decide. `cap` is (b, a): a bidder wins at most
    b - a p MW at prices from p up. `incumbent` is (price abroad, competitive price at home, theta,
    MW).
    """
    check_choice("settlement", settlement, Settlement)
    shares = _checked_slices(slices)
    if generator_share is not None:
        check_share("generator_share", generator_share)
    limit = _checked_cap(cap, incumbent)
    record = {
        "pairing": pairing,
        "netting": netting,
        "settlement": settlement,
        "slices": shares.tolist(),
    }
    with Run(
        AuctionResult,
        case,
        "auction",
        options,
        **record,
        generator_share=generator_share,
        cap=cap,
        incumbent=incumbent,
    ) as run:
        bids, network, rule = _read(run, pairing, netting, len(shares))
        elements = network.elements
        induced = induced_flows(bids, elements, netting)

        def settle(limit: tuple[float, float] | None) -> tuple[list[AuctionRound], Floats, Floats]:
            """The rounds, each bid's MW, and its charge on each element."""
            rounds = hold_auction(bids, elements, induced, shares, limit)
            charges = sum(
                np.einsum("de,deb,b->eb", one.shadow_prices, induced, one.allocated)
                if rule is None
                else _paired_charges(run.case, bids, network, one, rule, generator_share)
                for one in rounds
            )
            return rounds, np.sum([one.allocated for one in rounds], axis=0), np.asarray(charges)

        def payments(won: Floats, charges: Floats) -> Floats:
            return (
                won * bids.price if settlement == "pay-as-bid" else np.asarray(charges.sum(axis=0))
            )

        try:
            rounds, won, charges = settle(limit)
        except Infeasible as stop:
            return run.finish(Outcome("infeasible", str(stop), None), {})
        paid = payments(won, charges)
        tables = _tables(run.case, bids, network, rounds, shares, charges, paid)
        tables["bidders"] = _by_bidder(bids, won, paid)
        if limit is not None:
            _, free_won, free_charges = settle(None)
            free = _by_bidder(bids, free_won, payments(free_won, free_charges))
            tables["bidders"] = {
                **tables["bidders"],
                **{f"{k}_without_cap": free[k] for k in ("allocated", "surplus")},
            }
        if limit is not None and incumbent is not None:
            tables["incumbent"] = incumbent_profits(limit, *incumbent)
        values = {
            "value": float(bids.price @ won),
            "revenue": float(paid.sum()),
            "congestion_rent": float(charges.sum()),
        }
        return run.finish(Outcome("converged", "", None), tables, **values)


def _checked_slices(slices: int | Sequence[float]) -> Floats:
    if isinstance(slices, int):
        slices = [1 / slices] * slices if 1 <= slices <= 1000 else []
    shares = np.array(slices, np.float64)
    if not (shares > 0).all() or not 0 < shares.sum() <= 1 + 1e-9:
        raise InputError(
            "slices must be a number of rounds, or positive shares that sum to at most 1."
        )
    return shares


def _checked_cap(
    cap: Sequence[float] | None, incumbent: Sequence[float] | None
) -> tuple[float, float] | None:
    if cap is not None and not (len(cap) == 2 and all(0 <= value < np.inf for value in cap)):
        raise InputError("cap must be b and a, neither negative: a bidder wins at most b - a p MW.")
    if incumbent is not None and not (
        cap is not None
        and len(incumbent) == 4
        and np.isfinite(incumbent).all()
        and 0 <= incumbent[2] <= 1
    ):
        raise InputError(
            "incumbent needs a cap, and four numbers: the price abroad, the competitive price at "
            "home, theta from 0 to 1, and MW."
        )
    return None if cap is None else (cap[0], cap[1])


def _read(
    run: Run[Any], pairing: str | None, netting: bool, rounds: int
) -> tuple[Bids, ExchangeNetwork, tuple[str, int] | None]:
    """The bids, the network, and the pairing with its zone or -1. A hub makes bids bilateral."""
    if pairing is None:
        return *read_bilateral(run.case, rounds, run.notices), None
    rule, _, zone = pairing.partition(":")
    if (rule, bool(zone)) not in {
        ("proportional", False),
        ("min-charge", False),
        ("hub", True),
    } and rule != "zbus":
        raise InputError(
            "pairing must be proportional, hub:ZONE, zbus, zbus:ZONE or min-charge, not "
            f"{pairing!r}"
        )
    bids, network = read_unilateral(run.case, run.notices)
    if zone and zone not in network.zones:
        raise InputError(
            f"pairing: {zone!r} is not a zone. The zones are {listed(network.zones, most=20)}."
        )
    if rule == "hub":
        source, sink = (
            np.where(end < 0, network.zones.index(zone), end) for end in (bids.source, bids.sink)
        )
        return replace(bids, source=source, sink=sink), network, None
    if not netting:
        raise InputError("Without netting each bid needs a path: give bilateral bids, or a hub.")
    grid = run.case.optional_grid
    if rule == "zbus" and (grid is None or not len(grid.lines)):
        raise InputError("The zbus pairing needs lines with reactances.")
    return bids, network, (rule, network.zones.index(zone) if zone else -1)


def _paired_charges(
    case: Case,
    bids: Bids,
    network: ExchangeNetwork,
    one: AuctionRound,
    rule: tuple[str, int],
    share: float | None,
) -> Floats:
    """By element and bid. A pair splits each line's charge as it splits the sum."""
    sell, buy = (
        np.flatnonzero((end >= 0) & (one.allocated > 0)) for end in (bids.source, bids.sink)
    )
    if len(sell) * len(buy) > _MOST_PAIRS:
        raise InputError("There are too many accepted bids to pair them. Use a hub.")
    injected, withdrawn, source, sink = (
        one.allocated[sell],
        one.allocated[buy],
        bids.source[sell],
        bids.sink[buy],
    )
    by_line = np.subtract(*one.shadow_prices)[:, np.newaxis] * network.elements.ptdf
    owed = by_line.sum(axis=0)[source, np.newaxis] - by_line.sum(axis=0)[sink]
    parts = pairings.generator_parts(owed, bids.price[sell], bids.price[buy], share)
    if rule[0] == "zbus":
        count = len(network.zones)
        imports = np.bincount(sink, withdrawn, count) - np.bincount(source, injected, count)
        reference = int(imports.argmax()) if rule[1] < 0 else rule[1]
        closeness = pairings.zonal_impedances(case.grid, network.zones, reference)[
            np.ix_(source, sink)
        ]
        pairs = pairings.by_closeness(injected, withdrawn, closeness)
    elif rule[0] == "min-charge":
        curtailed = (one.allocated < bids.quantity - 1e-6)[np.r_[sell, buy]]
        pairs = pairings.least_charge(injected, withdrawn, (parts, owed - parts), curtailed)
    else:
        pairs = pairings.proportional(injected, withdrawn)
    charged = np.abs(owed) > 1e-9
    own = pairs * np.where(charged, parts / np.where(charged, owed, 1), 0.5)
    other = pairs - own
    # One more row holds what sides pay each other where their pair owes nothing.
    charges, between = np.zeros((len(by_line) + 1, len(bids))), pairs * parts * ~charged
    charges[:-1, sell] = by_line[:, source] * own.sum(axis=1) - by_line[:, sink] @ own.T
    charges[:-1, buy] = by_line[:, source] @ other - by_line[:, sink] * other.sum(axis=0)
    charges[-1, sell], charges[-1, buy] = between.sum(axis=1), -between.sum(axis=0)
    return charges


def _tables(
    case: Case,
    bids: Bids,
    network: ExchangeNetwork,
    rounds: list[AuctionRound],
    shares: Floats,
    charges: Floats,
    paid: Floats,
) -> dict[str, Columns]:
    elements, zones = network.elements, np.array([*network.zones, ""])
    names = np.array(elements.names, np.str_)
    by_round = np.array([one.allocated for one in rounds])
    won, prices = by_round.sum(axis=0), np.array([one.shadow_prices for one in rounds])
    mean_prices = np.tensordot(shares / shares.sum(), prices, 1)
    flows = elements.base + induced_flows(bids, elements, True)[0] @ won
    line, bid = np.nonzero(np.abs(charges[: len(names)]) > 1e-9)
    zone_prices = -np.subtract(*mean_prices) @ elements.ptdf
    zone_prices += shares / shares.sum() @ [one.balance_price for one in rounds]
    net = np.bincount(bids.source + 1, won, len(zones)) - np.bincount(
        bids.sink + 1, won, len(zones)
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
            **line_ends(case.optional_grid, network, names),
            "mw": flows,
            "capacity": np.where(flows < 0, -elements.lower, elements.upper),
            "shadow_price": mean_prices.sum(axis=0),
            "congestion_rent": charges[: len(names)].sum(axis=1),
        },
        "charges": {"bid": bids.ids[bid], "line": names[line], "charge": charges[line, bid]},
        "zones": {"zone": network.zones, "net_position": net[1:], "price": zone_prices},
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
            "allocated": by_round.ravel(),
        }
        tables["round_prices"] = {
            "round": np.repeat(number, len(names)),
            "line": np.tile(names, len(rounds)),
            "shadow_price": prices.sum(axis=1).ravel(),
        }
    return tables


def _by_bidder(bids: Bids, won: Floats, paid: Floats) -> Columns:
    bidders, owner = np.unique(bids.bidder, return_inverse=True)
    sums = {"allocated": won, "payment": paid, "surplus": bids.price * won - paid}
    return {"bidder": bidders, **{name: np.bincount(owner, own) for name, own in sums.items()}}
