"""The problems, composed from the builders. One zone and the whole system use the same ones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.models import day_ahead, real_time
from tieline_agents.models.algebra import Block, add_slacks, building, compile_model, pyo
from tieline_agents.solvers.program import FIRST_STAGE, TwoStage
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.messages.zones import Model


@dataclass(frozen=True, eq=False)
class Scope:
    """The part of the system that a problem covers."""

    grid: Grid
    border: Border
    zones: tuple[str, ...]
    references: Ints
    """The buses whose angle is zero."""
    midpoints: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The buses at which ties leave the scope."""
    susceptance: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The Ward equivalent on the AC midpoints, if Ward injections are wanted."""

    @staticmethod
    def whole(grid: Grid, border: Border) -> "Scope":
        return Scope(grid, border, border.zones, np.unique(grid.islands(), return_index=True)[1])


def sheddable_loads(grid: Grid, kind: Model) -> Ints:
    """A dispatch serves every load; real time may shed those that have a value of lost load."""
    may_shed = np.isfinite(grid.loads.voll) & (grid.loads.demand > 0)
    return np.flatnonzero(may_shed & (kind != "dispatch"))


def build(
    scope: Scope, kind: Model, extend: Callable[[Block], None] | None = None, slacks: bool = False
) -> TwoStage:
    """Build and compile a problem. `extend` may add to the Pyomo model first.

    With `slacks` every row is an equation, as the Newton steps need.
    A dispatch has one scenario, with renewables at their expected output, and no day-ahead stage.
    """
    grid = scope.grid
    probabilities, available = grid.scenarios.probability, grid.scenarios.available
    if kind == "dispatch":
        probabilities, available = np.ones(1), (probabilities @ available)[np.newaxis]
    sheddable = sheddable_loads(grid, kind)

    with building() as model:
        cost = real_time.add_generation(model, grid)
        real_time.add_renewables(model, available[0])
        cost += real_time.add_load_shedding(model, grid, sheddable)
        real_time.add_lines(model, grid, scope.references)
        cost += real_time.add_dc_lines(model, grid, scope.border.loss_charge)
        real_time.add_tie_exports(model, len(scope.midpoints))
        real_time.add_nodal_balance(model, grid, sheddable, scope.midpoints)
        real_time.add_ward_injections(model, scope.midpoints, scope.susceptance)
        if kind != "dispatch":
            day_ahead.add_day_ahead_market(model, grid, scope.border, scope.zones)
            cost += day_ahead.add_regulation(model, grid)
        if extend is not None:
            extend(model)
        if slacks:
            add_slacks(model)
        model.objective = pyo.Objective(expr=cost)
        template = compile_model(model)

    return TwoStage(
        template,
        first_columns=_first_stage_size(template.columns),
        first_rows=_first_stage_size(template.rows),
        probabilities=probabilities,
        varying=template.columns["renewable"],
        varying_upper=available,
    )


def _first_stage_size(groups: dict[str, Ints]) -> int:
    return sum(len(at) for name, at in groups.items() if name.startswith(FIRST_STAGE))
