"""Line outage distribution factors (LODFs) on a zone's lines, for its own and others' outages.

After an outage, line l carries f[l] + factor[l, outage] * the outage's lost flow.

Losing a line is like putting in series with it the voltage that stops its flow. So the factors are
the flows that such a voltage drives round, over the flow in the line itself. That needs no
difference of near-equal numbers, and so holds for a coupler without reactance too.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from tieline_agents.security.reduction import ZoneReduction
from tieline_numerics.power_flow import LineNetwork, find_islands
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.messages.security import OutageChoice

_BLOCK_ENTRIES = 500_000
"""Cap on the number of LODFs in memory at one time."""
NO_EFFECT = 1e-10
"""A smaller factor is rounding."""


def selected_outages(choice: OutageChoice, ids: Names, is_tie: Bools, listed: Names) -> Bools:
    """Mark the lines that may fail."""
    if choice == "listed":
        return np.isin(ids, listed)
    return is_tie if choice == "ties" else np.full(len(ids), choice == "all")


class OutageFactors:
    """Outages are counted through the zone's own `lines`, and then the rows of `foreign`."""

    def __init__(
        self, reduction: ZoneReduction, admittance: Floats, outside: Ints, may_fail: Bools
    ) -> None:
        """`admittance` and `outside` come from `SetExternalEquivalent`. `may_fail` is by line."""
        self._network = network = reduction.network
        self._tie_factors, self._admittance = reduction.tie_factors, admittance
        # A node for each piece of the outside stands for the paths through other zones.
        splits = bridges(
            np.r_[network.from_bus, reduction.midpoints],
            np.r_[network.to_bus, network.bus_count + outside],
            network.bus_count + len(outside),
        )[: len(may_fail)]
        self.lines = np.flatnonzero(may_fail & ~splits)
        """The lines whose outage is analysed. Losing a `skipped` one would split the grid."""
        self.skipped = np.flatnonzero(may_fail & splits)
        self.foreign: Floats = np.empty((0, len(outside)))
        """The changes on the ties per MW lost, for other zones' outages (`SetForeignOutages`)."""

        changes = np.zeros((len(self.lines), len(outside)))
        for part in self._parts(len(self.lines) if len(outside) else 0):
            own_flow = self._circulation(self.lines[part])[self.lines[part], np.arange(len(part))]
            changes[part] = self._tie_factors[self.lines[part]] @ admittance / own_flow[:, None]
        scales = np.abs(changes).max(axis=1, initial=0)
        felt = scales > NO_EFFECT
        numbered = np.r_[np.flatnonzero(felt), np.flatnonzero(~felt)[:1]]
        self.numbered_lines: Ints = self.lines[numbered]
        """The lines whose loss changes some tie flow, and one more that stands for all others."""
        self.scales: Floats = (scales * felt)[numbered]
        """Factors from the flow on each of `numbered_lines` to the lost flow sent to others."""
        self.changes: Floats = changes[numbered] / np.where(felt, scales, np.inf)[numbered, None]
        """The changes on the ties per MW of those lost flows (`OutageEffects`)."""

    @staticmethod
    def whole(network: LineNetwork, may_fail: Bools) -> "OutageFactors":
        none = np.empty(0, np.int64)
        return OutageFactors(ZoneReduction(network, none), np.empty((0, 0)), none, may_fail)

    def __len__(self) -> int:
        return len(self.lines) + len(self.foreign)

    def numbered_flows(self, flows: Floats) -> Floats:
        """Return the lost flows that are sent to other zones, for each row of `flows`."""
        return flows[:, self.numbered_lines] * self.scales

    def lost_flows(self, flows: Floats, foreign: Floats | None = None) -> Floats:
        """Return every outage's lost flow by row of `flows`, with the `foreign` ones last."""
        lost = flows[:, self.lines]
        return lost if foreign is None else np.hstack([lost, foreign])

    def blocks(self, lines: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield some outages at a time, and their LODFs with a row for each of `lines`."""
        for part in self._parts(len(self.lines)):
            flows = self._circulation(self.lines[part])
            yield part, flows[lines] / -flows[self.lines[part], np.arange(len(part))]
        response = -self._tie_factors[lines]
        for part in self._parts(len(self.foreign)):
            yield len(self.lines) + part, response @ self.foreign[part].T

    def _circulation(self, lines: Ints) -> Floats:
        """Return, in a column for each of `lines`, the flows that a unit voltage in it drives."""
        voltages = np.zeros((len(lines), len(self._network.names)))
        voltages[np.arange(len(lines)), lines] = 1
        flows = self._network.circulation(voltages).T
        if not len(self._admittance):
            return flows
        return flows + self._tie_factors @ (self._admittance @ self._tie_factors[lines].T)

    def _parts(self, count: int) -> Iterator[Ints]:
        width = max(1, _BLOCK_ENTRIES // max(len(self._network.names), 1))
        return (np.arange(start, min(start + width, count)) for start in range(0, count, width))


def bridges(starts: Ints, ends: Ints, node_count: int) -> Bools:
    """Mark bridges by Tarjan's rule: depth-first tree edges that no edge from below bypasses."""
    # One more node joins the components, so that a single search finds them all.
    roots = np.unique(find_islands(node_count, starts, ends), return_index=True)[1]
    first, second = np.r_[starts, roots], np.r_[ends, np.full(len(roots), node_count)]
    graph = sparse.csr_array(
        (np.ones(2 * len(first)), (np.r_[first, second], np.r_[second, first])),
        shape=(node_count + 1,) * 2,
    )
    order, parent = depth_first_order(graph, node_count)
    rank = np.argsort(order)
    # In a depth-first tree, every edge joins a node (`lower`) to one of its ancestors (`upper`).
    lower = np.where(rank[starts] > rank[ends], starts, ends)
    upper = starts + ends - lower
    # Of parallel edges to a parent, only the first is the tree's.
    candidates = np.flatnonzero(parent[lower] == upper)
    in_tree = np.zeros(len(starts), np.bool_)
    in_tree[candidates[np.unique(lower[candidates], return_index=True)[1]]] = True
    # A node's low-link is the least rank that an edge outside the tree reaches from its subtree.
    direct = rank.copy()
    np.minimum.at(direct, lower[~in_tree], rank[upper[~in_tree]])
    low_link, parents = direct.tolist(), parent.tolist()
    for node in order[:0:-1].tolist():
        low_link[parents[node]] = min(low_link[parents[node]], low_link[node])
    return np.asarray(in_tree & (np.array(low_link)[lower] == rank[lower]))
