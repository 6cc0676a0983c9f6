"""Choose the blocks to accept, with every order in view. This is the reference method."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tieline.central.blocks.block_search import BlockTree
from tieline.central.blocks.relaxation import RelaxedDay
from tieline.central.blocks.search_lp import OutOfTimeError
from tieline.central.blocks.tangents import corners_by_period
from tieline.central.welfare_lp import with_inner_areas
from tieline_agents.data.block_orders import Blocks
from tieline_agents.market.block_market import joined_periods
from tieline_agents.market.national import OrderMarket
from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.markets.coupling.blocks.days import days_of
from tieline_coordinator.markets.coupling.exchanges import Exchanges, stall_on_solver_error
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import listed
from tieline_protocol.exchange_network import ExchangeNetwork

_MIN_WORK = 5_000_000
"""A day is searched for this much `SearchLP.work`, a few seconds, whatever the tolerance."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockSelection:
    ratios: Floats
    accepted: Bools
    """A parent with a minimum ratio of 0 may be accepted at a ratio of 0."""
    gap: float
    """No valid answer has more welfare than this one by more than this much money."""
    finished: bool
    """A finished search has its gap within the tolerance."""


@stall_on_solver_error()
def select_blocks(
    network: ExchangeNetwork,
    markets: list[OrderMarket],
    blocks: Blocks,
    tolerance: float,
    seconds: float,
) -> BlockSelection:
    """Return the selection of greatest welfare that some prices support, or raise `Stop`.
    `tolerance` is a share of the welfare."""
    deadline = time.monotonic() + seconds
    exchanges, corners = Exchanges(with_inner_areas(network, markets)), corners_by_period(markets)
    searches: list[tuple[Ints, BlockTree]] = []
    settled, failed = 0.0, []
    for periods, rows in _parts(blocks):
        day_blocks = blocks.take(rows)
        curves = [curve for period in periods for curve in corners[period]]
        relaxation = RelaxedDay(exchanges, periods, curves, day_blocks, deadline)
        search = BlockTree(relaxation, np.sqrt(day_blocks.quantity.power(2).sum(axis=1)))
        _find_any(search, seconds)
        if search.best is None:
            failed += periods.tolist()
        elif len(rows):
            searches.append((rows, search))
        else:
            settled += search.objective
        settled += relaxation.anchor_welfare
    if failed:
        raise Infeasible(
            f"Infeasible in period {listed(network.periods[p] for p in sorted(failed))}: the "
            "markets can reach no net positions within the network's limits, unless a block is "
            "accepted at a loss or against its terms."
        )

    parts = [search for _, search in searches]
    with suppress(OutOfTimeError):
        while waiting := [part for part in parts if part.gap > 0]:
            # Easy parts go first, or one that never ends would keep them from their optimum.
            easy = [part for part in waiting if part.relaxation.lp.work <= _MIN_WORK]
            if not easy and _within(parts, settled, tolerance):
                break
            max(easy or waiting, key=lambda part: part.gap).advance()

    ratios, accepted = np.zeros(len(blocks)), np.zeros(len(blocks), bool)
    for rows, search in searches:
        assert search.best
        ratios[rows], accepted[rows] = search.best.ratios, search.best.accepted
    return BlockSelection(
        ratios=ratios,
        accepted=accepted,
        gap=float(sum(part.gap for part in parts)),
        finished=_within(parts, settled, tolerance),
    )


def _find_any(search: BlockTree, seconds: float) -> None:
    try:
        while search.best is None and search.gap > 0:
            search.advance()
    except OutOfTimeError:
        raise Stop(
            "round_limit",
            f"No valid selection of blocks was found in {seconds:g} s. Raise the time limit.",
        ) from None


def _within(parts: list[BlockTree], settled: float, tolerance: float) -> bool:
    welfare = settled + sum(part.objective for part in parts)
    return bool(sum(part.gap for part in parts) <= tolerance * abs(welfare))


def _parts(blocks: Blocks) -> Iterator[tuple[Ints, Ints]]:
    """Yield the periods and the blocks of each day, and each period without blocks by itself."""
    day = days_of([joined_periods(blocks)])
    day = np.where(day < 0, np.arange(len(day)), day)
    for first in np.unique(day):
        yield np.flatnonzero(day == first), np.flatnonzero(day[blocks.first_periods] == first)
