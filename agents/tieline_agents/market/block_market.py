"""A national market with block orders beside its simple ones."""

import hashlib
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_agents.data.block_orders import Blocks
from tieline_agents.data.rows import in_range
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.market.block_choice import BlockChoice, relations
from tieline_agents.market.block_table import block_table
from tieline_agents.market.national import OrderMarket
from tieline_numerics.trade.export_curves import ROUNDING, Curve
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.blocks import (
    CURTAILED,
    IN_FULL,
    REJECTED,
    AcceptBlocks,
    Select,
    Selection,
)
from tieline_protocol.messages.markets import Cleared, ExportRange
from tieline_protocol.scale import power_of_two, typical


def with_its_blocks(simple: OrderMarket, blocks: Blocks) -> "OrderMarket | BlockMarket":
    return BlockMarket(simple, blocks) if len(blocks) else simple


def joined_periods(blocks: Blocks) -> Ints:
    """Return `ExportRange.joined`. A block joins all the periods that it names, even for 0 MW."""
    mw = blocks.quantity
    named = sparse.csr_array((np.ones(mw.nnz), mw.indices, mw.indptr), mw.shape)
    graph = sparse.block_array([[None, named.T], [named, relations(blocks.terms)]])
    labels = connected_components(graph, directed=False)[1][: mw.shape[1]]
    return np.where(named.sum(axis=0) > 0, labels, -1).astype(np.int64)


class FixedBlocks:
    """A `Clearer` of the simple orders, beside volumes that no price moves."""

    def __init__(self, simple: OrderMarket, sold: Floats, bought: Floats, value: Floats) -> None:
        """`sold` and `bought` are in MW and `value` in currency per hour, each by period."""
        self._simple, self._sold, self._bought, self._value = simple, sold, bought, value
        self.volumes = sold - bought

    def export_range(self) -> ExportRange:
        simple = self._simple.export_range()
        return replace(simple, least=simple.least + self.volumes, most=simple.most + self.volumes)

    def clear(self, periods: Ints, exports: Floats, rounding: Floats) -> Cleared:
        sold, bought = self._sold[periods], self._bought[periods]
        rounding = np.maximum(rounding, ROUNDING * (sold + bought))
        simple = self._simple.clear(periods, exports - self.volumes[periods], rounding)
        return replace(
            simple,
            welfare=simple.welfare + self._value[periods],
            sold=simple.sold + sold,
            bought=simple.bought + bought,
            turnover=simple.volume() + sold + bought,
        )

    def settle(self, exports: Floats, prices: Floats, rounding: Floats) -> dict[str, Columns]:
        return self._simple.settle(exports - self.volumes, prices, rounding)


class AcceptedBlocks(FixedBlocks):
    def __init__(self, simple: OrderMarket, blocks: Blocks, ratios: Floats) -> None:
        self._blocks, self._ratios, terms = blocks, ratios, blocks.terms
        sold, bought = ((ratios * side) @ blocks.quantity for side in (~terms.buy, terms.buy))
        super().__init__(simple, sold, bought, -(ratios * terms.price) @ blocks.supply)
        self.areas, self.links = simple.areas, simple.links
        self.traded_alone = simple.traded_alone + sold + bought

    def curves(self, period: int) -> list[Curve]:
        """Return each area's curve. Blocks lie in the area where the ties land."""
        first, *others = self._simple.curves(period)
        return [replace(first, edges=first.edges + self.volumes[period]), *others]

    def settle(self, exports: Floats, prices: Floats, rounding: Floats) -> dict[str, Columns]:
        name, periods = self._simple.name, self._simple.periods
        table = block_table(self._blocks, name, periods, self._ratios, prices)
        return super().settle(exports, prices, rounding) | {"blocks": table}


class BlockMarket(FixedBlocks):
    """The market during a search. It clears its simple orders beside a secret offset.

    Without the offset, a selection of a single block would be that block's very profile and price.
    """

    def __init__(self, simple: OrderMarket, blocks: Blocks) -> None:
        self._blocks, self._joined = blocks, joined_periods(blocks)
        self._days: dict[bytes, tuple[Blocks, BlockChoice]] = {}
        # Seeded by private data: a restarted agent draws the same offset, and no one else can.
        secret = hashlib.sha256(repr(blocks.terms.ids.tolist()).encode())
        for figures in (blocks.terms.price, blocks.quantity.data, simple.orders.price):
            secret.update(figures.tobytes())
        rng = np.random.default_rng(list(secret.digest()))
        size = typical(blocks.quantity.data)
        sold, bought, value = size * rng.random((3, len(simple.periods))) * (self._joined >= 0)
        super().__init__(simple, sold, bought, value * typical(blocks.terms.price))

    def for_periods(self, periods: tuple[str, ...]) -> "BlockMarket":
        self._simple.for_periods(periods)
        return self

    def with_hours(self, hours: Floats) -> "BlockMarket":
        """Return this market over periods of these lengths."""
        if hours.shape != self.volumes.shape or (hours <= 0).any():
            raise ProtocolError("the hours are not those of the run's periods")
        return BlockMarket(self._simple, replace(self._blocks, hours=hours))

    def export_range(self) -> ExportRange:
        block_price = power_of_two(np.abs(self._blocks.terms.price).max())
        return replace(super().export_range(), joined=self._joined, block_price=block_price)

    def select(self, request: Select) -> Selection:
        periods, count = request.periods, len(self._simple.periods)
        if periods.shape != request.prices.shape or not in_range(periods, count):
            raise ProtocolError("the periods are not those of the run")
        blocks, choice = self._day(periods)
        for rows in (request.accepted, request.rejected):
            if not in_range(rows, len(blocks)):
                raise ProtocolError("there is no such block")
        accepted, rejected, undecided = np.zeros((3, len(blocks)), np.bool_)
        accepted[request.accepted] = rejected[request.rejected] = True
        gains, min_ratio = blocks.gains(request.prices), blocks.terms.min_ratio
        if request.fills is None:
            best = choice.best(gains, accepted, rejected, request.margin)
        else:
            given = _ratios(accepted, request.fills, min_ratio)
            best = choice.preferred(gains, accepted, given), undecided
        ratios, decided = best or (np.zeros(len(blocks)), undecided)
        chosen = accepted | (ratios > 0)
        fills = np.divide(
            ratios - min_ratio, 1 - min_ratio, out=1.0 * (gains > 0), where=min_ratio < 1
        )
        fills = np.where(chosen, fills, 0.0).clip(0, 1)
        return Selection(
            states=np.where(chosen, np.where(fills == 1, IN_FULL, CURTAILED), REJECTED),
            volumes=ratios @ blocks.supply - self.volumes[periods],
            value=float(ratios @ blocks.value - self._value[periods] @ blocks.hours),
            decided=np.flatnonzero(decided),
            possible=best is not None,
            fills=fills if ((fills > 0) & (fills < 1)).any() else None,
            shared_group=choice.has_shared_group,
        )

    def accept(self, request: AcceptBlocks) -> AcceptedBlocks:
        blocks = self._blocks
        if request.days.shape != self.volumes.shape:
            raise ProtocolError("the selection does not fit the market's blocks")
        rows = np.argsort(request.days[blocks.first_periods], kind="stable")
        ratios = np.zeros(len(blocks))
        ratios[rows] = _ratios(request.accepted > 0, request.fills, blocks.terms.min_ratio[rows])
        return AcceptedBlocks(self._simple, blocks, ratios)

    def _day(self, periods: Ints) -> tuple[Blocks, BlockChoice]:
        if (key := periods.tobytes()) not in self._days:
            inside = np.isin(self._blocks.first_periods, periods)
            blocks = self._blocks.take(np.flatnonzero(inside))
            quantity, hours = blocks.quantity[:, periods], blocks.hours[periods]
            blocks = replace(blocks, quantity=quantity, hours=hours)
            self._days[key] = blocks, BlockChoice(blocks.terms)
        return self._days[key]


def _ratios(accepted: Bools, fills: Floats, min_ratio: Floats) -> Floats:
    """Return the acceptance ratios that a request states by its fills."""
    if not accepted.shape == fills.shape == min_ratio.shape or (np.abs(fills - 0.5) > 0.5).any():
        raise ProtocolError("the selection does not fit the market's blocks")
    return np.asarray(accepted * (1 - (1 - fills) * (1 - min_ratio)))
