"""A zone's own problem, compiled, with the place of its coupling vector in it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tieline_agents.data.offers import stepped
from tieline_agents.data.schedule import Schedule, read_schedule
from tieline_agents.data.sizing import grid_scale
from tieline_agents.models.burning import Burning
from tieline_agents.models.merit_order import add_kkt_conditions
from tieline_agents.models.problems import Scope, build, sheddable_loads
from tieline_agents.solvers.program import Program, Solution, TwoStage
from tieline_agents.zone.data import Zone
from tieline_agents.zone.ward import ward_susceptance
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.zones import Equivalent, Model, Open
from tieline_protocol.scale import Scale


@dataclass(frozen=True, eq=False)
class ZoneProblem:
    model: Model
    scope: Scope
    stages: TwoStage
    program: Program
    equivalent: Equivalent
    scale: Scale
    first_coupling: Ints
    """The day-ahead columns of the coupling vector."""
    scenario_coupling: Ints
    """Its real-time columns, in the template."""
    signs: Floats
    """The coupling vector is signs * x[coupling]."""

    @property
    def coupling(self) -> Ints:
        scenarios = self.stages.positions(self.scenario_coupling)
        return np.concatenate([self.first_coupling, scenarios.ravel()])

    def schedule(self, solution: Solution) -> Schedule:
        """Over the zone's grid with its half ties."""
        grid = self.scope.grid
        sheddable = sheddable_loads(grid, self.model)
        weights = self.stages.probabilities
        schedule = read_schedule(grid, self.program, solution, weights, sheddable)
        return replace(schedule, burning=Burning.of(self.scope, self.program, solution.x, weights))


def compile_zone(zone: Zone, request: Open) -> ZoneProblem:
    border, coupling = request.border, request.coupling
    grid, midpoints = zone.with_half_ties(border)
    if request.model.startswith("sequential"):
        grid = stepped(grid)
    ac = midpoints[: border.ac_count if coupling != "flow" else 0]
    islands = grid.islands()
    references = np.unique(islands, return_index=True)[1]
    if coupling == "angle":
        # A piece with ties takes its angles from the shared ones.
        references = references[~np.isin(islands[references], islands[ac])]
    susceptance = ward_susceptance(grid, ac if coupling == "ward" else ac[:0])
    scope = Scope(grid, border, (zone.name,), references, midpoints, susceptance)
    extend = None
    if request.model == "sequential-kkt":
        if request.extent is None:
            raise ProtocolError("the KKT conditions need the range of the market")
        extend = partial(
            add_kkt_conditions, grid=grid, border=border, extent=request.extent, zones=scope.zones
        )
    stages = build(scope, request.model, extend, slacks=request.model != "sequential-kkt")

    columns = stages.template.columns
    voltage_law = columns["angle"][ac] if coupling == "angle" else columns["ward"]
    scenario_coupling = np.concatenate([columns["export"], voltage_law])
    first_coupling = np.concatenate(
        [columns.get(f"day_ahead.{name}", ac[:0]) for name in ("flow", "atc", "link_price")]
    )
    signs = np.ones(len(first_coupling) + len(stages.probabilities) * len(scenario_coupling))
    signs[: len(first_coupling)] = np.resize(border.link_ends(zone.name).sign, len(first_coupling))
    scale = grid_scale(grid)
    pieces = np.unique(islands[ac], return_inverse=True)[1]
    return ZoneProblem(
        request.model,
        scope,
        stages,
        stages.expanded(),
        Equivalent(pieces, susceptance, scale.rounded()),
        scale,
        first_coupling,
        scenario_coupling,
        signs,
    )
