"""A DC power flow of a reported schedule on the whole grid: the check on every answer."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline_agents.grid import BASE_MVA, Grid
from tieline_agents.schedule import Schedule
from tieline_protocol.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PowerFlow:
    flows: Floats
    """MW on each AC line, by scenario."""
    max_overload_mw: float
    imbalance_mw: float
    """The largest gap between injections and withdrawals in any island and scenario."""


def power_flow(grid: Grid, schedule: Schedule) -> PowerFlow:
    """The first bus of each island takes up its imbalance."""
    injections = _injections(grid, schedule)
    lines, incidence, islands = grid.lines, grid.incidence(), grid.islands()
    others = np.delete(np.arange(len(islands)), np.unique(islands, return_index=True)[1])
    flows = schedule.flow
    if len(lines):
        # Solving for a correction to the scheduled flows settles loops of zero reactance, where
        # physics leaves the split open, as the schedule did. Elsewhere the start has no effect.
        reactance = sparse.diags_array(np.where(lines.reactance == 0, 1e-10, lines.reactance))
        ends = incidence[:, others]
        system = sparse.block_array([[reactance, -ends], [ends.T, None]], format="csc")
        voltage_error = -BASE_MVA * lines.shift - lines.reactance * flows
        balance_error = (injections - flows @ incidence)[:, others]
        try:
            factors = splu(system)
        except RuntimeError:  # Reactances that cancel round a loop leave its flow open too.
            factors = splu((system + 1e-10 * sparse.eye_array(system.shape[0])).tocsc())
        correction = factors.solve(np.hstack([voltage_error, balance_error]).T)
        flows = flows + correction[: len(lines)].T
    imbalances = injections @ _placement(islands, int(islands.max()) + 1)
    return PowerFlow(
        flows,
        float((np.abs(flows) - lines.capacity).max(initial=0.0)),
        float(np.abs(imbalances).max()),
    )


def _injections(grid: Grid, schedule: Schedule) -> Floats:
    dc = grid.dc_lines
    parts = (
        (grid.generators.bus, schedule.output),
        (grid.renewables.bus, schedule.renewable),
        (grid.loads.bus, schedule.shed - grid.loads.demand),
        (dc.from_bus, -schedule.dc_flow),
        (dc.to_bus, schedule.dc_flow * (1 - dc.loss_rate) - dc.loss_fixed),
    )
    return np.asarray(sum(mw @ _placement(bus, len(grid.buses)) for bus, mw in parts))


def _placement(owner: Ints, count: int) -> sparse.csr_array:
    rows = np.arange(len(owner))
    return sparse.csr_array((np.ones(len(owner)), (rows, owner)), shape=(len(owner), count))
