"""The tables that `couple` and `split` share."""

import numpy as np

from tieline.central.coupling import Markets
from tieline.central.exchange_checks import stopped_early
from tieline.tables.stacking import stacked
from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.markets.coupling.answer import Coupled
from tieline_protocol.arrays import Names
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed

_PUBLIC_COLUMNS = ("period", "zone", "price", "price_low", "price_high", "net_position")


def exchange_tables(
    grid: Grid | None, network: ExchangeNetwork, answer: Coupled, notices: list[str]
) -> dict[str, Columns]:
    """A price that is not finite does not exist. A range may have no end on either side."""
    assert answer.price_ranges is not None
    unknowns, prices, cleared = answer.unknowns, answer.prices, answer.cleared
    early = stopped_early(answer)
    lowest, highest = np.where(early[:, np.newaxis], np.nan, answer.price_ranges)
    links, elements = network.links, network.elements
    periods, zones = np.array(network.periods, object), np.array(network.zones, object)
    prices = np.where(np.isfinite(prices), prices, np.nan)
    if np.isnan(prices).any():
        notices.append(
            f"No order sets a price in zone {listed(zones[np.isnan(prices).any(axis=0)])}, in "
            f"period {listed(periods[np.isnan(prices).any(axis=1)], most=3)}. It is left empty."
        )
    if early.any():
        notices.append(
            "The run stopped at the tolerance, where prices do not suit every order. So they have "
            f"no range in period {listed(periods[early], most=3)}."
        )
    flows, positions = np.hsplit(unknowns, [len(links.names)])
    always = np.flatnonzero(elements.period < 0)
    row = np.r_[np.tile(always, len(periods)), np.flatnonzero(elements.period >= 0)]
    when = np.r_[
        np.repeat(np.arange(len(periods)), len(always)), elements.period[elements.period >= 0]
    ]
    on_elements = elements.base[row] + np.einsum("rz,rz->r", elements.ptdf[row], positions[when])
    limits = np.where(
        (on_elements < 0) & np.isfinite(elements.lower[row]),
        -elements.lower[row],
        elements.upper[row],
    )
    when = np.r_[np.repeat(np.arange(len(periods)), len(links.names)), when]
    order = np.argsort(when, kind="stable")
    names = np.r_[
        np.tile(np.array(links.names, object), len(periods)), np.array(elements.names, object)[row]
    ]
    rent = np.where(flows != 0, flows * (prices[:, links.to_zone] - prices[:, links.from_zone]), 0)
    columns = {
        "period": periods[when],
        "line": names,
        **line_ends(grid, network, names),
        "mw": np.r_[flows.ravel(), on_elements],
        "capacity": np.r_[np.where(flows < 0, links.backward, links.forward).ravel(), limits],
        "congestion_rent": np.r_[rent.ravel(), np.full(len(row), np.nan)],
    }
    payments = np.nan_to_num(prices) * answer.exports
    overall: dict[str, Columns] = {}
    if len(periods) > 1:
        known = np.ma.masked_invalid(prices)
        figures = {
            "mean_price": known.mean(0),
            "lowest_price": known.min(0),
            "highest_price": known.max(0),
        }
        overall["over_all_periods"] = {
            "zone": zones,
            **{name: values.filled(np.nan) for name, values in figures.items()},
            "mean_net_position": answer.exports.mean(axis=0),
        }
    return overall | {
        "zones": {
            "period": np.repeat(periods, len(zones)),
            "zone": np.tile(zones, len(periods)),
            "price": prices.ravel(),
            "price_low": lowest.ravel(),
            "price_high": highest.ravel(),
            "net_position": answer.exports.ravel(),
            "sold": cleared.sold.ravel(),
            "bought": cleared.bought.ravel(),
            "surplus": (cleared.welfare + payments).ravel(),
        },
        "flows": {name: values[order] for name, values in columns.items()},
        "periods": {
            "period": periods,
            "welfare": cleared.welfare.sum(axis=1),
            "congestion_rent": -payments.sum(axis=1),
        },
    }


def public_part(zones: Columns) -> Columns:
    """The zones' table of a partitioned case, whose volumes and surpluses stay at home."""
    return {name: zones[name] for name in _PUBLIC_COLUMNS}


def settlement_tables(markets: Markets, answer: Coupled) -> dict[str, Columns]:
    """The markets' own tables, where no agents hold them."""
    assert answer.rounding is not None
    prices = np.where(np.isfinite(answer.prices), answer.prices, np.nan)
    return stacked(
        [
            market.settle(answer.exports[:, zone], prices[:, zone], answer.rounding)
            for zone, market in enumerate(markets)
        ]
    )


def line_ends(grid: Grid | None, network: ExchangeNetwork, names: Names) -> Columns:
    """The zones at the ends of each link or line. A domain's elements have none."""
    links, zones = network.links, np.array(network.zones)
    ends = dict(
        zip(
            links.names, zip(zones[links.from_zone], zones[links.to_zone], strict=True), strict=True
        )
    )
    if grid is not None:
        lines, zone = grid.lines, grid.buses.zone
        ends |= zip(
            lines.ids, zip(zone[lines.from_bus], zone[lines.to_bus], strict=True), strict=True
        )
    pairs = np.array([ends.get(name, ("", "")) for name in names.tolist()], np.str_).reshape(-1, 2)
    return {"from_zone": pairs[:, 0], "to_zone": pairs[:, 1]}
