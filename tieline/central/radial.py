"""Represent a radial network as trees of links, for market splitting."""

from dataclasses import replace

import numpy as np

from tieline.inputs import Case
from tieline_agents.files.market_tables.domain_table import no_elements
from tieline_agents.market.books import safe_ratio
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork, Links


def as_links(case: Case) -> ExchangeNetwork:
    """Return the case's network with its lines as links, which is exact if it is radial."""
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
    links, lines = network.links, grid.lines
    capacity = np.tile(lines.capacity, (len(network.periods), 1))
    joined = Links(
        names=(*links.names, *network.elements.names),
        from_zone=np.r_[links.from_zone, lines.from_bus],
        to_zone=np.r_[links.to_zone, lines.to_bus],
        forward=np.hstack([links.forward, capacity]),
        backward=np.hstack([links.backward, capacity]),
    )
    elements, area = no_elements(len(network.zones))
    return replace(network, links=joined, elements=elements, area=area)


class Forest:
    """Trees of zones. `up` and `down` are the MW of capacity to and from each zone's parent.

    Both are by period and zone. Parallel links act as one, and share its flow by capacity. A flow
    that a negative capacity forces is taken out first, and the capacities are what it leaves.
    """

    def __init__(self, zones: tuple[str, ...], links: Links) -> None:
        self.parent = np.full(len(zones), -1)
        self.children: list[int] = []
        """All zones but the roots, parents first."""
        neighbours: list[set[int]] = [set() for _ in zones]
        for a, b in zip(links.from_zone.tolist(), links.to_zone.tolist(), strict=True):
            neighbours[a].add(b)
            neighbours[b].add(a)
        seen = set()
        for root in range(len(zones)):
            waiting = [] if root in seen else [root]
            seen.add(root)
            for zone in waiting:
                for other in sorted(neighbours[zone] - {self.parent[zone]}):
                    if other in seen:
                        raise InputError(
                            f"The network is meshed: zones {zones[zone]} and {zones[other]} are "
                            "on a loop. Market splitting needs a radial one. Use `tieline couple`."
                        )
                    seen.add(other)
                    self.parent[other] = zone
                    waiting.append(other)
            self.children += waiting[1:]
        self._upward = self.parent[links.from_zone] == links.to_zone
        self._child = np.where(self._upward, links.from_zone, links.to_zone)
        self._forced = links.forced()
        left = np.array([links.forward - self._forced, links.backward + self._forced])
        self._capacities = np.where(self._upward, left, left[::-1])
        self.up, self.down = map(self._by_child, self._capacities)
        self.forced = self._by_child(np.where(self._upward, self._forced, -self._forced))
        """The forced flow up to each zone's parent."""

    def link_flows(self, upward: Floats) -> Floats:
        """Return each link's flow, given the flows to the parents on top of the forced ones."""
        weights = np.where(upward[:, self._child] > 0, self._capacities[0], self._capacities[1])
        unlimited = np.isinf(weights)
        weights = np.where(self._by_child(unlimited)[:, self._child] > 0, unlimited, weights)
        flows = upward[:, self._child] * safe_ratio(
            weights, self._by_child(weights)[:, self._child]
        )
        return np.asarray(self._forced + np.where(self._upward, flows, -flows))

    def _by_child(self, by_link: Floats) -> Floats:
        totals = np.zeros((len(by_link), len(self.parent)))
        np.add.at(totals.T, self._child, by_link.T)
        return totals

    def leaving(self, upward: Floats) -> Floats:
        """Return each zone's net export under these flows to the parents."""
        exports = upward.copy()
        for child in self.children:
            exports[:, self.parent[child]] -= upward[:, child]
        return exports
