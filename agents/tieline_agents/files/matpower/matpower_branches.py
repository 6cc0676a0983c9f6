"""Read mpc.branch and mpc.dcline."""

import numpy as np

from tieline_agents.data.grid import BASE_MVA, DcLines, Lines
from tieline_agents.files.matpower.case_matrices import CaseMatrices, as_names
from tieline_agents.files.matpower.generators import read_costs
from tieline_protocol.arrays import Bools, Floats

_ANGLE_LIMITS = slice(11, 13)
"""The columns ANGMIN and ANGMAX, which a file need not have."""
_FULL_TURN = 360
_ROUNDING = 1e-9
"""Share of a curve's largest cost by which a point may lie off a straight line."""


def read_lines(case: CaseMatrices) -> Lines:
    on, (start, end) = case.connected("branch", "BR_STATUS", "F_BUS", "T_BUS")
    why = "is negative. Use a positive value, or 0 for none."
    for column in ("RATE_A", "TAP"):
        case.reject("branch", on & (case.raw("branch", column) < 0), column, why)
    rating = case.values("branch", "RATE_A", on, np.inf)
    tap = case.values("branch", "TAP", on)
    reactance = case.values("branch", "BR_X", on) * np.where(tap == 0, 1, tap)
    emergency = case.raw("branch", "RATE_C")[on]
    return Lines(
        ids=as_names(np.flatnonzero(on) + 1),
        from_bus=start,
        to_bus=end,
        reactance=reactance * (BASE_MVA / case.base_mva),
        capacity=np.where(rating == 0, np.inf, rating),
        shift=np.radians(case.values("branch", "SHIFT", on)),
        emergency_capacity=np.where(emergency > 0, emergency, np.nan),
    )


def read_angle_limits(case: CaseMatrices, lines: Lines) -> tuple[Floats, Floats] | None:
    """Return the angle limits in radians, as MATPOWER's makeAang does, or None if no line has any.

    Two zeros mean no limit, but one zero beside another value is a limit of zero.
    """
    degrees = case.matrices["branch"].values[lines.ids.astype(np.int64) - 1, _ANGLE_LIMITS]
    if degrees.shape[1] < 2:
        return None
    lower, upper = np.where(np.isnan(degrees), [-np.inf, np.inf], degrees).T
    limited = (lower > -_FULL_TURN) | (upper < _FULL_TURN)
    limited &= (lower != 0) | (upper != 0)
    if not limited.any():
        return None
    return (
        np.where(limited & (lower >= -_FULL_TURN), np.radians(lower), -np.inf),
        np.where(limited & (upper <= _FULL_TURN), np.radians(upper), np.inf),
    )


def read_dc_lines(case: CaseMatrices) -> DcLines:
    """Read the DC lines as MATPOWER's toggle_dcline does: a negative limit holds at the to end."""
    on, (start, end) = case.connected("dcline", "BR_STATUS", "F_BUS", "T_BUS")
    case.check_range("dcline", on)
    bad_rate = on & (abs(case.raw("dcline", "LOSS1")) >= 1)
    case.reject("dcline", bad_rate, "LOSS1", "is not below 1. Write 0.02 for 2%.")
    fixed, rate = case.values("dcline", "LOSS0", on), case.values("dcline", "LOSS1", on)
    pmin = case.values("dcline", "PMIN", on, -np.inf)
    pmax = case.values("dcline", "PMAX", on, np.inf)
    limits = np.array([pmin, pmax])
    efficiency = np.where(bad_rate[on], 1, 1 - rate)
    minimum, capacity = np.where(limits < 0, (limits + fixed) / efficiency, limits)
    crossed = np.zeros(len(on), bool)
    crossed[on] = (minimum > capacity) & (pmin <= pmax)
    why = "holds at the to end, and with the losses leaves no flow up to PMAX. Widen the range."
    case.reject("dcline", crossed, "PMIN", why)
    return DcLines(
        ids=np.strings.add("dc", as_names(np.flatnonzero(on) + 1)),
        from_bus=start,
        to_bus=end,
        minimum=minimum,
        capacity=capacity,
        loss_fixed=fixed,
        loss_rate=rate,
        cost=_dc_line_costs(case, on),
    )


def _dc_line_costs(case: CaseMatrices, on: Bools) -> Floats:
    matrix = case.matrices["dclinecost"]
    if not len(matrix):
        return np.zeros(on.sum())
    costs = read_costs(matrix, on, case.problems)
    price, points = costs.linear.copy(), costs.points
    nonlinear = (costs.quadratic != 0) | (costs.constant != 0)
    for line in np.unique(points.generator):
        curve = points.take(points.generator == line)
        with np.errstate(all="ignore"):
            price[line] = (curve.cost[-1] - curve.cost[0]) / (curve.mw[-1] - curve.mw[0])
            nonlinear[line] = not np.allclose(
                curve.cost, price[line] * curve.mw, atol=_ROUNDING * abs(curve.cost).max()
            )
    matrix.reject(
        case.problems,
        np.isin(np.arange(len(on)), np.flatnonzero(on)[nonlinear]),
        "a DC line's cost must be proportional to its flow. Write it as 2 0 0 2 PRICE 0.",
    )
    return price
