"""Find circulating flows: DC lines that run both ways at once, and so waste power.

A line that loses power in both directions has a forward and a reverse flow, which keeps the model
convex. Where power is worth nothing or less, a solver may run both at once. No real line can.
"""

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.models.composition import Scope
from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Direction
from tieline_protocol.messages.dc_lines import CIRCULATION_NOISE, CirculatingFlow


def opposed_columns(grid: Grid, program: Program) -> tuple[Ints, Ints]:
    """Return the columns of the forward and reverse flows of the two-way lines, by scenario."""
    return program.columns["dc_flow"][:, grid.dc_lines.two_way], program.columns["dc_reverse"]


def circulating_mw(grid: Grid, program: Program, x: Floats) -> Floats:
    """Return the MW that each end loses to flows that cancel, by scenario and two-way line."""
    forward, reverse = opposed_columns(grid, program)
    return np.minimum(x[forward], x[reverse]) * grid.dc_lines.loss_rate[grid.dc_lines.two_way]


def volume_mw(grid: Grid, program: Program, x: Floats) -> float:
    """Return the MW that the solution moves in its busiest scenario."""
    moved = np.hstack([x[program.columns[name]] for name in ("output", "renewable", "export")])
    return float(np.abs(moved).sum(axis=1).max() + np.abs(grid.loads.demand).sum())


def circulation_of(
    scope: Scope, program: Program, x: Floats, probabilities: Floats
) -> CirculatingFlow | None:
    """Return the solution's circulating flows, or None if the scope has no two-way line."""
    grid, midpoints = scope.template, scope.midpoints
    if not len(lines := grid.dc_lines.take(grid.dc_lines.two_way)):
        return None
    reverse_losses = probabilities @ x[program.columns["dc_reverse"]] @ lines.loss_rate
    volume, mw = volume_mw(grid, program, x), circulating_mw(grid, program, x).max(axis=0)
    circulates = mw > CIRCULATION_NOISE * volume
    is_tie = np.isin(lines.from_bus, midpoints) | np.isin(lines.to_bus, midpoints)
    forward, reverse = (probabilities @ x[columns] for columns in opposed_columns(grid, program))
    rows = np.flatnonzero(grid.dc_lines.two_way).tolist()
    runs_forward = (forward >= reverse).tolist()
    directions = tuple(
        Direction(forward=runs_forward[k], tie=str(lines.ids[k]))
        if is_tie[k]
        else Direction(forward=runs_forward[k], zone=scope.zones[0], row=rows[k])
        for k in np.argsort(-mw, kind="stable")[: circulates.sum()]
    )
    offers = np.hstack([program.cost[program.columns[name]] for name in ("output", "step")])
    prices = np.abs(offers.sum(axis=0))  # The scenarios' weights sum to one.
    return CirculatingFlow(
        mw=float(mw[circulates].max(initial=0.0)),
        directions=directions,
        inner_lines=tuple(lines.ids[circulates & ~is_tie].tolist()),
        charges=scope.border.loss_charge * float(reverse_losses),
        volume_mw=_magnitude(volume),
        price=_magnitude(float(np.median(prices[prices > 0])) if prices.any() else 0.0),
    )


def _magnitude(value: float) -> float:
    """Return the nearest power of ten, which is all that the zone discloses."""
    return float(10 ** np.round(np.log10(value))) if value > 0 else 0.0
