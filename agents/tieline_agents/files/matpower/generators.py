"""Read mpc.gen, and cost rows: `model, startup, shutdown, n`, then coefficients or points."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.costs import nonconvex_points
from tieline_agents.data.grid import CostPoints, Generators
from tieline_agents.files.matpower.case_matrices import CaseMatrices, as_names
from tieline_agents.files.matpower.matlab_matrices import Matrix
from tieline_agents.files.tables import Problems
from tieline_protocol.arrays import Bools, Floats, Ints

_PIECEWISE, _POLYNOMIAL = 1, 2
_MODEL, _COUNT, _DATA = 0, 3, 4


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


@dataclass(frozen=True)
class Costs:
    """Cost coefficients with one entry per unit in service. `points` numbers the units alike."""

    constant: Floats
    linear: Floats
    quadratic: Floats
    points: CostPoints


def read_costs(matrix: Matrix, in_service: Bools, problems: Problems) -> Costs:
    """Return the costs of the marked rows. Rows past the end of the mask price reactive power."""
    values = matrix.values[: len(in_service)]
    model, count, data = values[:, _MODEL], values[:, _COUNT], values[:, _DATA:]
    known = np.isin(model, (_PIECEWISE, _POLYNOMIAL))
    why = "the cost model is neither 1 (piecewise linear) nor 2 (polynomial). Use one of these."
    matrix.reject(problems, in_service & ~known, why)
    needed = np.where(model == _PIECEWISE, 2 * count, count)
    given = np.cumprod(np.isfinite(data), axis=1).sum(axis=1)
    fits = (count >= 0) & (count == np.floor(count)) & (needed <= given)
    matrix.reject(
        problems,
        in_service & known & ~fits,
        lambda row: (
            f"NCOST is {count[row]:g}, which does not fit the {given[row]} finite values after it. "
            "Give NCOST coefficients, or NCOST pairs of MW and cost."
        ),
    )
    usable = in_service & known & fits
    size = np.where(usable, count, 0).astype(np.int64)

    # Coefficients run from the highest power down, and padding follows them.
    power = np.where(model == _POLYNOMIAL, size, 0)[:, np.newaxis] - 1 - np.arange(data.shape[1])
    constant, linear, quadratic = (np.where(power == p, data, 0).sum(axis=1) for p in range(3))
    why = "the cost is cubic or higher. Use a quadratic or a piecewise linear cost."
    matrix.reject(problems, ((power > 2) & (data != 0)).any(axis=1), why)
    why = "the quadratic coefficient is negative, so the cost is nonconvex. Use zero or more."
    matrix.reject(problems, quadratic < 0, why)

    points = _read_points(matrix, data, np.where(model == _PIECEWISE, size, 0), problems)
    # A unit that runs at one output only may have a curve of one point.
    single = np.bincount(points.generator, minlength=len(values))[points.generator] == 1
    constant[points.generator[single]] = points.cost[single]
    unit = np.cumsum(in_service)[points.generator] - 1
    curves = CostPoints(generator=unit, mw=points.mw, cost=points.cost).take(~single)
    return Costs(
        constant=constant[in_service],
        linear=linear[in_service],
        quadratic=quadratic[in_service],
        points=curves,
    )


def _read_points(matrix: Matrix, data: Floats, size: Ints, problems: Problems) -> CostPoints:
    row, pair = np.nonzero(np.arange(data.shape[1] // 2) < size[:, np.newaxis])
    points = CostPoints(generator=row, mw=data[row, 2 * pair], cost=data[row, 2 * pair + 1])
    rising = np.ones(len(points), bool)
    rising[1:] = (np.diff(row) != 0) | (np.diff(points.mw) > 0)
    # Some writers count their padding, which is zeros to the end or copies of the last point.
    copies = np.zeros(len(points), bool)
    copies[1:] = (np.diff(points.mw) == 0) & (np.diff(points.cost) == 0)
    last = np.zeros(len(data), np.int64)
    np.maximum.at(last, row, np.where((points.mw != 0) | (points.cost != 0), pair, 0))
    padding = copies | (pair > last[row])

    rows = np.arange(len(data))
    disordered = np.isin(rows, row[~rising & ~padding])
    why = "the MW values of the cost curve do not increase. List the points from left to right."
    matrix.reject(problems, disordered, why)
    points = points.take(rising & ~disordered[row])
    why = "the cost curve is nonconvex: the cost per MWh falls as output rises. Make it rise."
    matrix.reject(problems, np.isin(rows, points.generator[nonconvex_points(points)]), why)
    return points
