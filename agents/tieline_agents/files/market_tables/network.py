"""Read the network between zones: links, with a domain or the lines of a grid."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import connected_components

from tieline_agents.data.grid import Grid
from tieline_agents.data.rows import number_names
from tieline_agents.files.market_tables.domain_table import no_elements, read_domain
from tieline_agents.files.market_tables.links import LINKS, read_links
from tieline_agents.files.tables import TableSet
from tieline_agents.files.tables.ids import respelt
from tieline_agents.files.tables.spelling import lookalikes
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import Elements, ExchangeNetwork, Links

_PTDF_ROUNDING = 1e-11
"""PTDFs below this are rounding noise, which a solver would take for a real dependence."""


def read_network(
    tables: TableSet,
    grid: Grid | None,
    zones: list[str],
    periods: tuple[str, ...],
    for_grid: bool = False,
) -> ExchangeNetwork:
    """Read a market's network, and add to `zones` those that only the network names.

    With `for_grid`, the zones and periods are a grid's, and the network must fit them.
    """
    table = tables.read(LINKS, required=False)
    from_zone = number_names(respelt(table.text("from_zone"), zones), zones)
    to_zone = number_names(respelt(table.text("to_zone"), zones), zones)
    ends = np.array([from_zone, to_zone])
    links = read_links(table, periods, ends, np.ones(len(table), bool), for_grid)
    if "domain" in tables:
        if grid is not None and len(grid.lines):
            tables.problems.add(f"{tables.path}: it has both lines and a domain. Keep one.")
        elements, area = read_domain(tables, zones, periods, for_grid)
    elif grid is not None:
        elements, area = _line_elements(tables, grid, zones)
        links = _with_dc_lines(links, grid, zones)
    else:
        elements, area = no_elements(len(zones))
    for first, second in lookalikes(zones):
        if grid is None or second not in grid.zones:  # A grid's are reported as it is loaded.
            tables.problems.notice(
                f"Zones {first} and {second} differ only in letter case or width, and are taken as "
                "two. If they are one, spell them alike."
            )
    if twice := set(elements.names) & set(links.names):
        tables.problems.add(
            f"{tables.path}: {listed(sorted(twice))} names both a link and a line. Rename one."
        )
    return ExchangeNetwork(
        zones=tuple(zones), periods=periods, links=links, elements=elements, area=area
    )


def with_link_role(
    network: ExchangeNetwork, role: Literal["auto", "limit", "extra"]
) -> tuple[ExchangeNetwork, list[str]]:
    """Decide if links inside a domain limit its trade or add to it, and return any notice."""
    links, inside = network.links, network.area >= 0
    inner = inside[links.from_zone] & inside[links.to_zone]
    if not inner.any():
        return network, []
    if role != "auto":
        return replace(network, links_carry_area=role == "limit"), []
    ends = np.abs(links.incidence(len(inside))[inside][:, inner])
    # A domain's rows are one-sided, whereas lines have a limit each way.
    is_domain = np.isinf(network.elements.lower).all() and len(network.elements.names) > 0
    if is_domain and connected_components(ends @ ends.T)[0] == 1:
        notice = (
            "The links carry all trade, and the domain limits it too. If they are DC links on top "
            "of the domain, give the link role extra."
        )
        return replace(network, links_carry_area=True), [notice]
    return network, ["The links add capacity to the AC network, as DC links do."]


def flat_shift_keys(grid: Grid, zones: list[str] | tuple[str, ...]) -> Floats:
    """Return flat GSKs by zone and bus, which spread a zone's net position evenly."""
    members = np.array(zones)[:, np.newaxis] == grid.buses.zone
    return np.asarray(members / np.maximum(members.sum(axis=1, keepdims=True), 1))


def _line_elements(tables: TableSet, grid: Grid, zones: list[str]) -> tuple[Elements, Ints]:
    """Return the lines with their zonal PTDFs, and each zone's AC area: its island, or -1."""
    network, keys = grid.network(), flat_shift_keys(grid, zones)
    area = np.full(len(zones), -1)
    for zone, buses in enumerate(keys > 0):
        if len(islands := np.unique(network.islands[buses])) > 1:
            tables.problems.add(
                f"Zone {zones[zone]} lies in several islands. Give each its own zone."
            )
        area[zone] = islands[0] if len(islands) else -1
    if len(grid.buses) > len(grid.zones):
        tables.problems.notice("A zone's net position is spread evenly over its buses.")
    ptdf = network.contributions(keys).T
    ptdf[np.abs(ptdf) < _PTDF_ROUNDING] = 0
    base = network.flows(np.zeros_like(keys[:1]))[0]  # Flows from the phase shifts alone.
    always, limit = np.full(len(ptdf), -1), network.capacity
    elements = Elements(
        names=network.names, period=always, ptdf=ptdf, base=base, lower=-limit, upper=limit
    )
    return elements, area


def _with_dc_lines(links: Links, grid: Grid, zones: list[str]) -> Links:
    dc, zone = grid.dc_lines, number_names(grid.buses.zone, zones)
    dc = dc.take(zone[dc.from_bus] != zone[dc.to_bus])
    if np.any([dc.loss_fixed, dc.loss_rate, dc.cost]):
        raise InputError("A market's DC lines can have no losses or cost. Use links.")
    by_period = np.ones((len(links.forward), 1))
    return Links(
        names=(*links.names, *dc.ids.tolist()),
        from_zone=np.r_[links.from_zone, zone[dc.from_bus]],
        to_zone=np.r_[links.to_zone, zone[dc.to_bus]],
        forward=np.hstack([links.forward, by_period * dc.capacity]),
        backward=np.hstack([links.backward, by_period * -dc.minimum]),
    )
