"""Read mpc.gen and mpc.gencost."""

import numpy as np

from tieline_agents.data.grid import CostPoints, Generators
from tieline_agents.files.matpower.case_matrices import CaseMatrices, as_names
from tieline_agents.files.matpower.gencost import read_costs
from tieline_protocol.arrays import Bools, Floats, Ints


def read_generators(case: CaseMatrices, import_limits: Floats) -> tuple[Generators, CostPoints]:
    """Read the units. `import_limits` bound the MW that can reach each bus from elsewhere."""
    on, (bus,) = case.connected("gen", "GEN_STATUS", "GEN_BUS")
    case.check_range("gen", on)
    costs = read_costs(case.matrices["gencost"], on, case.problems)
    capacity = case.values("gen", "PMAX", on, np.inf)
    generators = Generators(
        ids=as_names(np.flatnonzero(on) + 1),
        bus=bus,
        minimum=_finite_minimum(case, on, bus, capacity, import_limits),
        capacity=capacity,
        cost=costs.linear,
        cost_quadratic=costs.quadratic,
        cost_constant=costs.constant,
        reserve_up=np.full(len(bus), np.inf),
        reserve_down=np.full(len(bus), np.inf),
        premium_up=np.zeros(len(bus)),
        premium_down=np.zeros(len(bus)),
    )
    return generators, costs.points


def _finite_minimum(
    case: CaseMatrices, on: Bools, bus: Ints, capacity: Floats, import_limits: Floats
) -> Floats:
    """Return PMIN in MW, with -Inf replaced by a finite value that the unit cannot reach."""
    minimum = case.values("gen", "PMIN", on, -np.inf)
    finite = minimum.copy()
    for unit in np.flatnonzero(np.isinf(minimum)).tolist():
        others = (bus == bus[unit]) & (np.arange(len(bus)) != unit)
        max_supply = import_limits[bus[unit]] + np.abs(capacity[others]).sum()
        # Twice the bound, so that the minimum never binds and has no shadow price.
        finite[unit] = min(capacity[unit], 0) - 2 * max_supply
    unbounded = np.zeros(len(on), bool)
    unbounded[on] = np.isinf(finite)
    why = "cannot be used, as nothing limits what can reach this bus. Give a finite number."
    case.reject("gen", unbounded, "PMIN", why)
    if count := np.isinf(minimum).sum():
        case.problems.notice(
            f"{case.path}: PMIN is -Inf for {count:,} of the generators. Each gets a minimum "
            "beyond what can reach its bus, which a dispatch never meets."
        )
    return finite
