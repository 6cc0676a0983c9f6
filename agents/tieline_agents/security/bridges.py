"""The edges of a graph whose loss would split it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from tieline_protocol.arrays import Bools, Ints


def bridges(starts: Ints, ends: Ints, node_count: int) -> Bools:
    """Mark bridges by Tarjan's rule: depth-first tree edges that no edge from below bypasses."""
    graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(node_count,) * 2)
    # One more node joins the components, so that a single search finds them all.
    roots = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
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
