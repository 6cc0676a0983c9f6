"""A DC power flow of a reported schedule, on the whole grid or on one zone's."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule import Schedule
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerFlow:
    flows: Floats
    """MW on each AC line, by scenario."""
    angles: Floats
    """The angle at each bus in radians times BASE_MVA, by scenario."""
    max_overload_mw: float
    """The largest flow beyond a line's capacity, or beyond what its angle limits allow."""
    imbalance_mw: float
    """The largest gap between injections and withdrawals in any island and scenario."""


def power_flow(grid: Grid, schedule: Schedule, net: Floats | None = None) -> PowerFlow:
    """Run a DC power flow, in which the first bus of each island is the slack.

    `net` takes the place of the schedule's own `injections`.
    """
    net = injections(grid, schedule) if net is None else net
    network = grid.network()
    (flows, angles), islands = network.flows_and_angles(net, schedule.flow), network.islands
    imbalances = net @ _placement(islands, int(islands.max()) + 1)
    lower, upper = grid.lines.flow_limits()
    return PowerFlow(
        flows=flows,
        angles=angles,
        max_overload_mw=float(np.maximum(flows - upper, lower - flows).max(initial=0.0)),
        imbalance_mw=float(np.abs(imbalances).max()),
    )


def injections(grid: Grid, schedule: Schedule) -> Floats:
    """Return the MW injected into the AC network, by scenario and bus."""
    dc = grid.dc_lines
    at_start, at_end = dc.injections(schedule.dc_flow)
    parts = (
        (grid.generators.bus, schedule.output),
        (grid.renewables.bus, schedule.renewable),
        (grid.storage.bus[: schedule.discharge.shape[1]], schedule.discharge - schedule.charge),
        (grid.loads.bus, schedule.shed - grid.loads.demand),
        (dc.from_bus, at_start),
        (dc.to_bus, at_end),
    )
    return np.asarray(sum(mw @ _placement(bus, len(grid.buses)) for bus, mw in parts))


def _placement(owner: Ints, count: int) -> sparse.csr_array:
    """Return a matrix that sums columns by their owner when it multiplies from the right."""
    rows = np.arange(len(owner))
    return sparse.csr_array((np.ones(len(owner)), (rows, owner)), shape=(len(owner), count))
