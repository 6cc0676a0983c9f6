"""Find day-ahead flows that are consistent with some zonal prices.

A schedule is a market outcome for ATC = |flow| exactly when each zone has a price within its
interval, and every flow runs to an equal or higher price. A link has two directions: arrays over
them hold the forward one in row 0 and the backward one in row 1.
"""

from typing import Any

import numpy as np

from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.scale import power_of_two

NO_MARKET_OUTCOME = "Infeasible: under no ATCs can the merit order be balanced in every scenario."
_SOLVER_MW = 256.0
"""The size of flow that the solver's absolute tolerances suit."""


def direction_ends(border: Border) -> tuple[Ints, Ints]:
    """Return the zone that each direction leaves, and the one that it enters."""
    rank = {zone: row for row, zone in enumerate(border.zones)}
    ends = np.array([[rank[zone] for zone in link] for link in border.links], np.int64)
    ends = ends.reshape(-1, 2).T
    return ends, ends[::-1]


def least_flows(border: Border, flows: Floats, closed: Bools | None = None) -> Floats:
    """Return the least flows that give the same net positions, off the closed directions."""
    routed = _route(border, flows, closed, None, 0.0)
    return flows if routed is None else routed


def market_flows(
    border: Border, flows: Floats, intervals: Floats, negligible_mw: float
) -> Floats | None:
    """Return the least flows for the same net positions that some prices support, or None.

    `intervals` holds each zone's lowest price in row 0, and its highest in row 1.
    """
    if (intervals[0] > intervals[1]).any():
        return None
    # Only the order of the prices matters, and ranks keep the problem well scaled.
    ranks = np.unique(intervals, return_inverse=True)[1].reshape(2, -1).astype(np.float64)
    return _route(border, flows, None, ranks, negligible_mw)


def _route(
    border: Border, flows: Floats, closed: Bools | None, ranks: Floats | None, negligible_mw: float
) -> Floats | None:
    """Solve for the flow in each direction, whether it is open, and the rank of each price.

        minimise    the sum of the flows
        subject to  the same net positions
                    flow <= volume * open + negligible_mw
                    rank at the start - rank at the end <= spread * (1 - open)

    The last two are there only with `ranks`, which are the bounds on each zone's.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    if not len(flows):
        return flows
    unit = power_of_two(max(np.abs(flows).max(), negligible_mw) / _SOLVER_MW) or 1.0
    flows, negligible_mw = flows / unit, negligible_mw / unit
    incidence, size, zones = border.link_incidence(), 2 * len(flows), len(border.zones)
    positions, net = incidence @ flows, np.hstack([incidence, -incidence])
    identity, zero = np.eye(size), np.zeros((size, size))
    rules: list[Any] = [(np.hstack([net, 0 * net, np.zeros((zones, zones))]), positions, positions)]
    if ranks is not None:
        volume, spread = np.abs(positions).sum(), ranks.max()
        rules.append((np.hstack([identity, -volume * identity, 0 * net.T]), -np.inf, negligible_mw))
        rules.append((np.hstack([zero, spread * identity, net.T]), -np.inf, spread))
    lower, upper = np.zeros((2, zones)) if ranks is None else ranks
    max_flows = np.where(np.zeros(size) if closed is None else closed.ravel(), 0.0, np.inf)
    solved = milp(
        np.r_[np.ones(size), np.zeros(size + zones)],
        constraints=[LinearConstraint(*rule) for rule in rules],
        integrality=np.r_[np.zeros(size), np.ones(size), np.zeros(zones)],
        bounds=Bounds(np.r_[np.zeros(2 * size), lower], np.r_[max_flows, np.ones(size), upper]),
    )
    if solved.x is None:
        return None
    return np.asarray(unit * np.subtract(*solved.x[:size].reshape(2, -1)))
