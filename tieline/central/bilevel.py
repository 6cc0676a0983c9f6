"""Find the optimal ATCs of the sequential model, a bilevel problem, as one MILP."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from tieline.central.one_way import OnlyByCirculation
from tieline.central.sequential_market import SequentialMarket
from tieline.choices import Formulation
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_agents.data.offers import market_range
from tieline_agents.data.schedule import Schedule
from tieline_agents.models.composition import Scope, build
from tieline_agents.models.merit_order import add_fill_order, add_kkt_conditions
from tieline_agents.models.solutions import schedule_columns
from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.methods.market_outcome import NO_MARKET_OUTCOME, market_flows
from tieline_numerics.solvers import solve_mixed
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed
from tieline_protocol.model import SEQUENTIAL

_MIN_GAP = 1e-7
"""The smallest relative gap that is asked of HiGHS, which holds its rows to about as much."""
_FLOW_GAP = 1e-6
"""Relative gap of the search among schedules of equal cost, which only makes the ATCs smaller."""
_SAME_COST = 1e-10
"""Share by which an equal cost may be higher, so that rounding does not cut off the optimum."""
_SEARCH_GAP = 1e-5
"""A MILP meets its rows only to a tolerance, so its bound may lie this share below its cost."""


def solve_bilevel(
    zoned: ZonedGrid, formulation: Formulation, gap: float | None, seconds: float
) -> tuple[Agreement, Schedule]:
    """Return the optimum. Raise `Stop` if there is none, or time runs out before it is proved.

    The search's bound allows circulating flow on DC lines, and its cost does not. If that keeps
    the two apart, other ATCs may be better, so this raises `Stop` too.
    """
    grid = zoned.grid
    names = listed(grid.dc_lines.ids[grid.dc_lines.two_way])
    why = (
        f"The search for ATCs lets DC line {names} waste power by running both ways at once, and "
        "its ATCs {} without that. Give the line one direction, with a minimum or a capacity of 0."
    )
    try:
        agreement, schedule = _search(zoned, formulation, gap, seconds)
    except OnlyByCirculation:
        raise Stop("stalled", why.replace("{}", "cannot be balanced")) from None
    excess = agreement.total_cost - agreement.lower_bound
    dearest_unit = np.abs(schedule.output * grid.generators.cost).max(initial=0)
    turnover = abs(agreement.total_cost) + dearest_unit
    if grid.dc_lines.two_way.any() and excess > max(gap or 0.0, _SEARCH_GAP) * turnover:
        raise Stop("stalled", why.replace("{}", f"cost {excess:.6g} more"), agreement)
    return agreement, schedule


def _search(
    zoned: ZonedGrid, formulation: Formulation, gap: float | None, seconds: float
) -> tuple[Agreement, Schedule]:
    grid, border, start = zoned.grid, zoned.border, time.perf_counter()
    rules = (
        add_fill_order
        if formulation == "fill-order"
        else partial(add_kkt_conditions, zones=border.zones)
    )
    extend = partial(rules, grid=grid, border=border, extent=market_range(grid))
    program = build(Scope.whole(grid, border), SEQUENTIAL, extend).expanded()
    search = solve_mixed(program, max(gap or 0.0, _MIN_GAP), seconds)
    overdue = f"No proof within the time limit of {seconds:g} s. Allow more time, or a larger gap."
    if search.x is None:
        if search.finished:
            raise Infeasible(NO_MARKET_OUTCOME)
        raise Stop("round_limit", overdue)

    x, spent = search.x, time.perf_counter() - start
    if search.finished and spent < seconds:
        # The cost is proved by now, so this may not take much longer than the proof did.
        allowed = min(seconds - spent, 5 + 2 * spent)
        least = solve_mixed(_least_flow(program, x), _FLOW_GAP, allowed)
        x = least.x if least.finished and least.x is not None else x
    clearing, flows = SequentialMarket(zoned), x[program.columns["day_ahead.flow"]]
    negligible_mw = 10 * zoned.scale.negligible
    intervals = clearing.intervals(x[schedule_columns(program)], negligible_mw)
    routed = market_flows(border, flows, intervals, 0.0)
    flows = flows if routed is None else routed
    # A MILP has no prices, and holds its constraints only to its tolerance.
    cleared = clearing.evaluate_flows(flows, negligible_mw)
    bound = min(search.bound, cleared.agreement.total_cost)
    agreement = replace(cleared.agreement, link_flows=flows, lower_bound=bound, nodes=search.nodes)
    if not search.finished:
        raise Stop("round_limit", overdue, agreement)
    return agreement, cleared.schedule


def _least_flow(program: Program, x: Floats) -> Program:
    """Return the MILP for the least total day-ahead flow at no more cost than that of `x`.

    A further column for each link holds the size of its flow: size + flow >= 0, size - flow >= 0.
    Prices are not marked as such, so every continuous column is scaled as a power.
    """
    flows = program.columns["day_ahead.flow"]
    picks, identity = sparse.eye_array(len(x), format="csr")[flows], sparse.eye_array(len(flows))
    zeros, cost = np.zeros(len(flows)), float(program.cost @ x)
    sizes = sparse.csr_array((len(program.row_lower), len(flows)))
    rows = [[sparse.csr_array([program.cost]), None], [picks, identity], [-picks, identity]]
    return (
        replace(program, cost=0 * x, constant=0.0, prices=program.prices[:0])
        .with_columns(sizes, lower=0.0, upper=np.inf, cost=1.0)
        .with_rows(
            sparse.block_array(rows, format="csr"),
            lower=np.r_[-np.inf, zeros, zeros],
            upper=np.r_[cost + _SAME_COST * abs(cost), zeros + np.inf, zeros + np.inf],
        )
    )
