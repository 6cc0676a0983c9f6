"""The coordinated capacity auction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from tieline.central.auction_accounts import AuctionRules, settle_auction
from tieline.central.auction_clearing import incumbent_profits, margin_notices
from tieline.central.pairings import PairingRule
from tieline.choices import Settlement, check_choice
from tieline.inputs import Source
from tieline.inputs.block_refusals import refuse_blocks
from tieline.output.results.market_results import AuctionResult
from tieline.output.tables.auction_tables import auction_tables, bidder_table
from tieline.runs.one_period import name_ignored_series
from tieline.runs.options import Options, check_share
from tieline.runs.run import Run
from tieline_agents.data.orders import Bids
from tieline_agents.files.market_tables.bid_table import read_bilateral, read_unilateral
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import ExchangeNetwork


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
        "generator_share": generator_share,
        "cap": cap,
        "incumbent": incumbent,
    }
    with Run(AuctionResult, case, "auction", options, **record) as run:
        name_ignored_series(run)
        refuse_blocks(run.case, "An auction")
        bids, network, pairing_rule = _read_bids(
            run, pairing, generator_share, netting, len(shares)
        )
        grid = run.case.optional_grid
        rules = AuctionRules(
            netting=netting, settlement=settlement, slices=shares, cap=limit, pairing=pairing_rule
        )
        try:
            accounts, uncapped = settle_auction(grid, bids, network, rules), None
            if limit is not None:
                uncapped = settle_auction(grid, bids, network, replace(rules, cap=None))
        except Stop as stop:
            return run.finish(Outcome.of(stop), {})
        run.notices += margin_notices(network.elements, accounts.taken, shares)
        tables = auction_tables(grid, bids, network, shares, accounts)
        tables["bidders"] = bidder_table(bids, accounts, uncapped)
        if limit is not None and incumbent is not None:
            tables["incumbent"] = incumbent_profits(limit, *incumbent)
        return run.finish(
            Outcome(status="converged", message="", answer=None),
            tables,
            value=float(bids.price @ accounts.allocated),
            revenue=float(accounts.payments.sum()),
            congestion_rent=float(accounts.charges.sum()),
        )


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


def _read_bids(
    run: Run[Any], pairing: str | None, generator_share: float | None, netting: bool, rounds: int
) -> tuple[Bids, ExchangeNetwork, PairingRule | None]:
    """Read the bids and the network. The rule is None for bilateral bids, as a hub makes them."""
    grid = run.case.optional_grid
    if pairing is None:
        tables = run.case.table_set("bids")
        bids, network = read_bilateral(run.case.name, tables, grid, rounds, run.notices)
        return bids, network, None
    rule, _, zone = pairing.partition(":")
    if rule not in (("hub", "zbus") if zone else ("proportional", "zbus", "min-charge")):
        raise InputError(
            "pairing must be proportional, hub:ZONE, zbus, zbus:ZONE or min-charge, not "
            f"{pairing!r}"
        )
    bids, network = read_unilateral(run.case.name, run.case.order_case, run.notices)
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
    if rule == "zbus" and (grid is None or not len(grid.lines)):
        raise InputError("The zbus pairing needs lines with reactances.")
    reference = network.zones.index(zone) if zone else None
    pairing_rule = PairingRule(name=rule, reference=reference, generator_share=generator_share)
    return bids, network, pairing_rule
