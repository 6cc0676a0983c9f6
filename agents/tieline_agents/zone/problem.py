"""A zone's own problem, compiled, with the place of its coupling vector in it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.base_case import Moves
from tieline_agents.data.offers import stepped
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.sizing import grid_scale
from tieline_agents.data.watchlist import Watchlist
from tieline_agents.models.circulating_flow import circulation_of
from tieline_agents.models.composition import Scope, build
from tieline_agents.models.merit_order import add_kkt_conditions
from tieline_agents.models.solutions import read_schedule
from tieline_agents.zone.ward import ward_susceptance
from tieline_agents.zone.zone_data import Zone
from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.solvers.stages import TwoStage
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import ProtocolError
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages.zones import Equivalent, Open
from tieline_protocol.model import Model
from tieline_protocol.scale import Scale


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoneProblem:
    model: Model
    layout: CouplingLayout
    scope: Scope
    stages: TwoStage
    program: Program
    equivalent: Equivalent
    scale: Scale
    first_coupling: Ints
    """The day-ahead columns of the coupling vector."""
    scenario_coupling: Ints
    """The columns of one of its blocks, in the template."""
    signs: Floats
    """The coupling vector is signs * x[coupling]."""

    @property
    def coupling(self) -> Ints:
        """The columns of the coupling vector, in `program`."""
        return self.layout.join(self.first_coupling, self.stages.positions(self.scenario_coupling))

    @property
    def exports(self) -> Ints:
        """The columns of the coupling vector, without those of the voltage law."""
        day_ahead, blocks = self.layout.split(self.coupling)
        voltage_laws = slice(self.layout.ties, self.layout.tie_values)
        return np.concatenate([day_ahead, np.delete(blocks, voltage_laws, axis=1).ravel()])

    def schedule(self, solution: Solution) -> Schedule:
        """Over the zone's grid with its half ties."""
        weights = self.stages.probabilities
        schedule = read_schedule(self.scope, self.model, self.program, solution)
        return replace(
            schedule, burning=circulation_of(self.scope, self.program, solution.x, weights)
        )


def compile_zone(
    zone: Zone, request: Open, watchlist: Watchlist | None = None, moves: Moves | None = None
) -> ZoneProblem:
    border, coupling = request.border, request.coupling
    model = request.problem
    layout = request.layout.sharing(watchlist.lost_flow_count if watchlist else 0)
    grid, midpoints = zone.with_half_ties(border)
    if model.merit_order:
        grid = stepped(grid)
    ac, none = midpoints[: layout.voltage_laws], np.empty(0, np.int64)
    islands = grid.islands()
    references = np.unique(islands, return_index=True)[1]
    if coupling == "angle":
        # A piece with ties takes its angles from the shared ones.
        references = references[~np.isin(islands[references], islands[ac])]
    susceptance = ward_susceptance(grid, ac if coupling == "ward" else none)
    scope = Scope(
        grid=grid,
        border=border,
        zones=(zone.name,),
        references=references,
        midpoints=midpoints,
        susceptance=susceptance,
        watchlist=watchlist,
        moves=moves,
    )
    extend = None
    if model.kkt:
        if request.extent is None:
            raise ProtocolError("the KKT conditions need the range of the market")
        extend = partial(
            add_kkt_conditions, grid=grid, border=border, extent=request.extent, zones=scope.zones
        )
    stages = build(scope, model, extend, slacks=not model.kkt)
    program = stages.expanded()
    if program.has_crossed_bounds:
        raise InfeasibleError("one of its lower limits lies above the upper one")

    columns = stages.template.columns
    voltage_law = columns["angle"][ac] if coupling == "angle" else columns["ward"]
    lost_flows = columns.get("lost_flow", none)
    scenario_coupling = np.concatenate([columns["export"], voltage_law, lost_flows])
    first_coupling = np.concatenate(
        [columns.get(f"day_ahead.{name}", none) for name in ("flow", "atc", "link_price")]
    )
    scale = grid_scale(grid, moves)
    pieces = np.unique(islands[ac], return_inverse=True)[1]
    return ZoneProblem(
        model=model,
        layout=layout,
        scope=scope,
        stages=stages,
        program=program,
        equivalent=Equivalent(
            pieces=pieces,
            susceptance=susceptance,
            scale=scale.rounded(),
            linked=stages.linking is not None,
        ),
        scale=scale,
        first_coupling=first_coupling,
        scenario_coupling=scenario_coupling,
        signs=layout.join(border.link_ends(zone.name).sign[layout.link_of_value], 1.0),
    )
