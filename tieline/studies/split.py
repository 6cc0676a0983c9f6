"""Market splitting."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from tieline.central.splitting import Split, Splitting, split_market
from tieline.inputs import Case, Source
from tieline.results.base import Columns
from tieline.results.markets import SplittingResult
from tieline.runs.options import Options
from tieline.runs.run import Run
from tieline.studies.couple import checked
from tieline.tables.exchange import exchange_tables, stacked
from tieline_agents.files.market_tables.orders import Orders
from tieline_agents.market.national import order_table
from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.markets.coupling.markets import Coupled
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import Elements, ExchangeNetwork, Links
from tieline_protocol.messages.markets import Cleared


def split(case: Source, **options: Unpack[Options]) -> SplittingResult:
    """One exchange, which sees all the orders, clears a radial network."""
    with Run(SplittingResult, case, "split", options) as run:
        read = run.case.order_case
        run.notices += read.notices
        orders, network = read.orders, _as_links(run.case)
        if (orders.area != "").any():
            raise InputError("Market splitting has no areas within zones. Use `tieline couple`.")
        try:
            found = split_market(orders, network)
        except Stop as stop:
            return run.finish(Outcome(stop.status, str(stop), None), {})
        answer, every_zone = _as_coupled(orders, found), np.ones(len(network.zones), np.bool_)
        outcome, values = checked(run, Outcome("converged", "", answer), network, every_zone)
        if outcome.answer is None:
            return run.finish(outcome, {})
        tables = exchange_tables(run.case.optional_grid, network, answer, run.notices)
        tables |= stacked(
            [{"splits": _split_table(network, n, one)} for n, one in enumerate(found.splits, 1)]
        )
        tables["orders"] = order_table(orders, network.periods, read.zone_names, found.accepted)
        return run.finish(outcome, tables, **values)


def _as_coupled(orders: Orders, found: Splitting) -> Coupled:
    """The volumes and the welfare are summed from the accepted orders."""
    shape = found.exports.shape
    book, bought = orders.period * shape[1] + orders.zone, found.accepted * orders.buy
    sold = found.accepted - bought

    def summed(values: Floats) -> Floats:
        return np.bincount(book, values, found.exports.size).astype(np.float64).reshape(shape)

    # Counted from the zone's price, the marginal orders add nothing, however large they are.
    prices = np.nan_to_num(found.prices)
    surplus = summed((orders.price - prices.ravel()[book]) * (bought - sold))
    cleared = Cleared(
        welfare=surplus - prices * found.exports,
        low=found.price_ranges[0],
        high=found.price_ranges[1],
        sold=summed(sold),
        bought=summed(bought),
        turnover=found.turnover,
    )
    return Coupled(
        unknowns=np.hstack([found.flows, np.zeros(shape)]),
        exports=found.exports,
        prices=found.prices,
        cleared=cleared,
        bound=cleared.welfare.sum(axis=1),
        price_ranges=found.price_ranges,
    )


def _as_links(case: Case) -> ExchangeNetwork:
    """On a radial network a line is a link."""
    network, grid = case.order_case.network, case.optional_grid
    if not network.elements.names:
        return network
    if (
        grid is None
        or len(grid.lines) > len(grid.buses) - grid.islands().max() - 1
        or len(grid.buses) > len(grid.zones)
        or not len(grid.lines)
    ):
        raise InputError(
            "Market splitting needs a radial network, of links or of lines with one bus per zone. "
            "For a meshed or flow-based one, use `tieline couple`."
        )
    links, lines, none = network.links, grid.lines, np.empty(0)
    capacity = np.tile(lines.capacity, (len(network.periods), 1))
    joined = Links(
        (*links.names, *network.elements.names),
        np.r_[links.from_zone, lines.from_bus],
        np.r_[links.to_zone, lines.to_bus],
        np.hstack([links.forward, capacity]),
        np.hstack([links.backward, capacity]),
    )
    elements = Elements((), network.area[:0], network.elements.ptdf[:0], none, none, none)
    return replace(network, links=joined, elements=elements, area=np.full(len(network.zones), -1))


def _split_table(network: ExchangeNetwork, number: int, one: Split) -> Columns:
    period, zone = at = np.nonzero(one.divided)
    zones, types = (
        np.array(network.zones, object),
        np.array(["neutral", "export", "import"], object),
    )
    return {
        "period": np.array(network.periods, object)[period],
        "split": np.full(len(zone), number),
        "sub_market": zones[one.part[at]],
        "zone": zones[zone],
        "price": one.price[at],
        "net_position": one.net_position[at],
        "congestion_index": one.congestion_index[at],
        "area_type": types[np.sign(one.congestion_index[at]).astype(np.int64)],
        "virtual_bid": np.maximum(one.virtual_order[at], 0),
        "virtual_offer": np.maximum(-one.virtual_order[at], 0),
    }
