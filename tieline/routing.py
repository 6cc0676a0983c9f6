"""From day-ahead flows to ATCs. Many flows give the same net positions; the least are reported."""

import numpy as np
from scipy import sparse

from tieline_agents.program import Program
from tieline_agents.schedule_tables import Columns
from tieline_agents.solvers import solve_linear
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border


def least_flows(border: Border, link_flows: Floats) -> Floats:
    """The link flows of least total size that leave every zone's net position as it is."""
    count, incidence = len(border.links), border.link_incidence()
    positions = incidence @ link_flows
    none = np.zeros(2 * count)
    matrix = sparse.csr_array(np.hstack([incidence, -incidence]))
    program = Program(
        none + 1, none, 0, matrix, positions, positions, none, none + np.inf, none > 0
    )
    solution = solve_linear(program)
    return link_flows if solution is None else solution.x[:count] - solution.x[count:]


def atc_table(border: Border, link_flows: Floats) -> Columns:
    """Each link, pointing the way of its flow, beside the capacity of its ties that way."""
    forward = link_flows > -1e-6
    capacity = np.zeros(len(border.links))
    for tie in border.ties:
        link, sign = border.link_of(tie)
        capacity[link] += tie.capacity if (sign > 0) == forward[link] else -tie.minimum
    pairs = [pair if way else pair[::-1] for pair, way in zip(border.links, forward, strict=True)]
    return {
        "from_zone": [pair[0] for pair in pairs],
        "to_zone": [pair[1] for pair in pairs],
        "mw": np.abs(link_flows),
        "tie_capacity": capacity,
    }
