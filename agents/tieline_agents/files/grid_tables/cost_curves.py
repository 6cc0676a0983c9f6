"""Check that piecewise linear costs are convex."""

import numpy as np

from tieline_agents.data.grid import CostPoints
from tieline_protocol.arrays import Bools

_CONVEXITY_TOLERANCE = 1e-3
"""Cap on the rise from making a curve convex, as a fraction of its largest cost."""

NOT_CONVEX = "makes the curve nonconvex: the cost per MWh falls as output rises. Make it rise."


def dents(points: CostPoints) -> Bools:
    """Mark the sharpest downward bend of each curve that is less convex than rounding explains.

    The points must be sorted by generator, and then strictly by output.
    """
    marked = np.zeros(len(points), bool)
    same_curve = np.diff(points.generator) == 0
    with np.errstate(all="ignore"):
        slope = np.diff(points.cost) / np.where(same_curve, np.diff(points.mw), np.nan)
        bend = np.diff(slope)
        for generator in np.unique(points.generator[1:-1][bend < 0]):
            first, end = np.searchsorted(points.generator, [generator, generator + 1])
            mw, cost = points.mw[first:end], points.cost[first:end]
            # The convex curve is the highest of the segments' lines.
            rise = max(
                (cost[i] + slope[first + i] * (mw - mw[i]) - cost).max() for i in range(len(mw) - 1)
            )
            if rise > _CONVEXITY_TOLERANCE * abs(cost).max():
                marked[first + 1 + np.argmin(bend[first : end - 2])] = True
    return marked
