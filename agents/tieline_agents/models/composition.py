"""The problems, composed from the builders. One zone and the whole system use the same ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tieline_agents.data.base_case import Moves
from tieline_agents.data.grid import Grid
from tieline_agents.data.period_grids import periods_of
from tieline_agents.data.watchlist import Watchlist
from tieline_agents.models import day_ahead, outage_limits, real_time
from tieline_agents.models.algebra import (
    FIRST_STAGE,
    Block,
    add_slacks,
    building,
    compile_model,
    pyo,
)
from tieline_agents.models.linked_periods import LinkedGrid, add_linked_variables, period_figures
from tieline_agents.models.linking import linking_rows
from tieline_numerics.solvers import Program
from tieline_numerics.solvers.two_stage import RowRoles, TwoStage
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.model import Model
from tieline_protocol.periods import averaging_weights

_MIN_REACTANCE = 1e-5
"""Floor on the reactance that turns a voltage law's error into MW, since a coupler has none."""


@dataclass(frozen=True, eq=False, kw_only=True)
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
    watchlist: Watchlist | None = None
    moves: Moves | None = None

    @cached_property
    def linked(self) -> LinkedGrid | None:
        return None if self.grid.periods is None else LinkedGrid.of(self.grid, self.midpoints)

    @property
    def template(self) -> Grid:
        """The grid from which one block is built."""
        return self.linked.template if self.linked else self.grid

    @staticmethod
    def whole(grid: Grid, border: Border) -> "Scope":
        references = np.unique(grid.islands(), return_index=True)[1]
        return Scope(grid=grid, border=border, zones=border.zones, references=references)


def sheddable_loads(grid: Grid, model: Model) -> Ints:
    """Return the loads with a value of lost load, or none in a dispatch, which serves all."""
    may_shed = np.isfinite(grid.loads.voll) & (grid.loads.demand > 0)
    return np.flatnonzero(may_shed & model.day_ahead)


def build(
    scope: Scope,
    problem: Model,
    extend: Callable[[Block], None] | None = None,
    slacks: bool = False,
) -> TwoStage:
    """Build and compile a problem. `extend` may add to the Pyomo model first.

    With `slacks` every row is an equation, as the Newton steps need.
    """
    grid, linked = scope.template, scope.linked
    probabilities, available = grid.scenarios.probability, grid.scenarios.available
    if not problem.day_ahead:
        probabilities, available = np.ones(1), (probabilities @ available)[np.newaxis]
    sheddable = sheddable_loads(grid, problem)

    with building() as model:
        cost = real_time.add_generation(model, grid)
        real_time.add_renewables(model, available[0])
        cost += real_time.add_load_shedding(model, grid, sheddable)
        real_time.add_lines(model, grid, scope.references)
        cost += real_time.add_dc_lines(model, grid, scope.border.loss_charge)
        real_time.add_tie_exports(model, len(scope.midpoints))
        storage = add_linked_variables(model, linked) if linked else []
        real_time.add_nodal_balance(model, grid, sheddable, scope.midpoints, storage)
        real_time.add_ward_injections(model, scope.midpoints, scope.susceptance)
        if problem.day_ahead:
            day_ahead.add_day_ahead_market(model, grid, scope.border, scope.zones)
            cost += day_ahead.add_regulation(model, grid)
        if scope.watchlist is not None:
            cost += outage_limits.add_outage_limits(model, grid, scope.watchlist)
        if scope.moves is not None:
            paid = outage_limits.paid_producers(scope.grid, scope.moves)
            cost += outage_limits.add_moves(model, grid, scope.moves, paid)
        if extend is not None:
            extend(model)
        if slacks:
            add_slacks(model)
        model.objective = pyo.Objective(expr=cost)
        template = compile_model(model)

    figures = period_figures(linked, template, scope.border.loss_charge) if linked else None
    if figures is not None:
        outage_limits.put_period_figures(
            figures, template, scope.grid, scope.watchlist, scope.moves
        )
        weightless = averaging_weights(periods_of(scope.grid).weights) == 0
        for costs in (figures.cost, figures.curvature, figures.constant):
            costs[weightless] = 0
    return TwoStage(
        template=template,
        roles=_row_roles(template, grid),
        first_names=frozenset(
            name for name in (*template.columns, *template.rows) if name.startswith(FIRST_STAGE)
        ),
        first_columns=_first_stage_size(template.columns),
        first_rows=_first_stage_size(template.rows),
        probabilities=problem.probabilities(scope.border) if linked else probabilities,
        varying=template.columns["renewable"],
        varying_upper=available,
        figures=figures,
        linking=linking_rows(linked, template) if linked else None,
    )


def _row_roles(template: Program, grid: Grid) -> RowRoles:
    """Pair each flow with its voltage law and each angle with its balance, as a power flow does."""
    columns, rows = template.columns, template.rows
    error_units = np.ones(len(template.row_lower))
    error_units[rows["voltage_law"]] = np.clip(np.abs(grid.lines.reactance), _MIN_REACTANCE, 1)
    return RowRoles(
        bus_balances=rows["balance"],
        zone_balances=rows.get("day_ahead.balance", np.empty(0, np.int64)),
        pivots=np.array(
            [np.r_[columns["flow"], columns["angle"]], np.r_[rows["voltage_law"], rows["balance"]]]
        ),
        error_units=error_units,
    )


def _first_stage_size(groups: dict[str, Ints]) -> int:
    return sum(len(members) for name, members in groups.items() if name.startswith(FIRST_STAGE))
