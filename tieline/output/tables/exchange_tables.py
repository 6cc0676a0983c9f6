"""The tables of `couple` and `split`."""

import numpy as np

from tieline.central.exchange_checks import stopped_early
from tieline.central.splitting import Split
from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.markets.coupling.coupled import Coupled
from tieline_protocol.arrays import Floats, Names
from tieline_protocol.errors import listed
from tieline_protocol.exchange_network import ExchangeNetwork


def exchange_tables(
    grid: Grid | None, network: ExchangeNetwork, answer: Coupled, notices: list[str]
) -> dict[str, Columns]:
    """Return the public tables, and append to `notices` where prices or their ranges are missing.

    A missing price is NaN, and a range may be infinite on either side. Surplus, welfare and rent
    are for all the hours of their period.
    """
    assert answer.price_ranges is not None
    prices, cleared = answer.prices, answer.cleared
    early = stopped_early(answer)
    lowest, highest = np.where(early[:, np.newaxis], np.nan, answer.price_ranges)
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
    hours = network.hours[:, np.newaxis]
    welfare, payments = hours * cleared.welfare, hours * np.nan_to_num(prices) * answer.exports
    overall = {}
    if len(periods) > 1:
        overall["over_all_periods"] = _overall(zones, network.hours, prices, answer.exports)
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
            "surplus": (welfare + payments).ravel(),
        },
        "flows": _flow_table(grid, network, answer.unknowns, prices),
        "periods": {
            "period": periods,
            "welfare": welfare.sum(axis=1),
            "congestion_rent": -payments.sum(axis=1),
            "hours": network.hours,
        },
    }


def _overall(zones: Names, hours: Floats, prices: Floats, exports: Floats) -> Columns:
    """Summarise each zone over all periods. Means weigh by hours, and skip missing prices."""
    known = np.ma.masked_invalid(prices)
    return {
        "zone": zones,
        "mean_price": np.ma.filled(np.ma.average(known, axis=0, weights=hours), np.nan),
        "lowest_price": known.min(0).filled(np.nan),
        "highest_price": known.max(0).filled(np.nan),
        "mean_net_position": np.average(exports, axis=0, weights=hours),
    }


def _flow_table(
    grid: Grid | None, network: ExchangeNetwork, unknowns: Floats, prices: Floats
) -> Columns:
    """List each period's links and then its elements, with the capacity in the flow's direction."""
    links, elements = network.links, network.elements
    periods = np.array(network.periods, object)
    on_links, positions = np.hsplit(unknowns, [len(links.names)])
    link_capacity = np.where(on_links < 0, links.backward, links.forward)
    spread = prices[:, links.to_zone] - prices[:, links.from_zone]
    rent = np.where(on_links != 0, on_links * spread, 0) * network.hours[:, np.newaxis]

    # An element without a period of its own has a row in every period.
    always, dated = np.flatnonzero(elements.period < 0), np.flatnonzero(elements.period >= 0)
    row = np.r_[np.tile(always, len(periods)), dated]
    when = np.r_[np.repeat(np.arange(len(periods)), len(always)), elements.period[dated]]
    on_elements = elements.base[row] + np.einsum("rz,rz->r", elements.ptdf[row], positions[when])
    backward = (on_elements < 0) & np.isfinite(elements.lower[row])
    element_capacity = np.where(backward, -elements.lower[row], elements.upper[row])

    period = np.r_[np.repeat(np.arange(len(periods)), len(links.names)), when]
    link_names = np.tile(np.array(links.names, object), len(periods))
    names = np.r_[link_names, np.array(elements.names, object)[row]]
    columns = {
        "period": periods[period],
        "line": names,
        **line_ends(grid, network, names),
        "mw": np.r_[on_links.ravel(), on_elements],
        "capacity": np.r_[link_capacity.ravel(), element_capacity],
        "congestion_rent": np.r_[rent.ravel(), np.full(len(row), np.nan)],
    }
    order = np.argsort(period, kind="stable")
    return {name: values[order] for name, values in columns.items()}


def line_ends(grid: Grid | None, network: ExchangeNetwork, names: Names) -> Columns:
    """Return the zones at the ends of each link or line. They are blank for a domain's CNECs."""
    links, zones = network.links, np.array(network.zones)
    ends = dict(zip(links.names, np.c_[zones[links.from_zone], zones[links.to_zone]], strict=True))
    if grid is not None:
        lines, zone = grid.lines, grid.buses.zone
        ends |= dict(zip(lines.ids, np.c_[zone[lines.from_bus], zone[lines.to_bus]], strict=True))
    pairs = np.array([ends.get(name, ("", "")) for name in names.tolist()], np.str_).reshape(-1, 2)
    return {"from_zone": pairs[:, 0], "to_zone": pairs[:, 1]}


def split_table(network: ExchangeNetwork, number: int, split: Split) -> Columns:
    """Return one pass's rows of the table `splits`: the zones whose part it divided."""
    period, zone = divided = np.nonzero(split.divided)
    zones = np.array(network.zones, object)
    types = np.array(["neutral", "export", "import"], object)  # Indexed by a sign: 0, 1, -1.
    return {
        "period": np.array(network.periods, object)[period],
        "split": np.full(len(zone), number),
        "sub_market": zones[split.part[divided]],
        "zone": zones[zone],
        "price": split.price[divided],
        "net_position": split.net_position[divided],
        "congestion_index": split.congestion_index[divided],
        "area_type": types[np.sign(split.congestion_index[divided]).astype(np.int64)],
        "virtual_bid": np.maximum(split.virtual_order[divided], 0),
        "virtual_offer": np.maximum(-split.virtual_order[divided], 0),
    }
