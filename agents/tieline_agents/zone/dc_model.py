"""The DC model of a zone: its grid with half ties, built in Pyomo and compiled to matrices."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.base_case import Moves
from tieline_agents.data.offers import with_cost_steps
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.sizing import grid_scale
from tieline_agents.data.watchlist import Watchlist
from tieline_agents.models.circulating_flow import circulation_of
from tieline_agents.models.composition import Scope, build
from tieline_agents.models.merit_order import add_kkt_conditions
from tieline_agents.models.solutions import read_schedule
from tieline_agents.zone.ward import ward_susceptance
from tieline_agents.zone.zone_data import Zone
from tieline_agents.zone.zone_model import Slot, ZoneModel
from tieline_numerics.solvers.program import Solution
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.zones import Equivalent, Open
from tieline_protocol.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class DcModel(ZoneModel):
    problem: Model
    scope: Scope

    def schedule(self, solution: Solution) -> Schedule:
        schedule = read_schedule(self.scope, self.problem, self.program, solution)
        flow = circulation_of(self.scope, self.program, solution.x, self.stages.probabilities)
        return replace(schedule, circulation=flow)


def build_dc_model(
    zone: Zone, request: Open, watchlist: Watchlist | None = None, moves: Moves | None = None
) -> DcModel:
    """Build the zone's DC model. This is the default `ModelBuilder`."""
    border, coupling, problem = request.border, request.coupling, request.problem
    layout = request.layout.sharing(watchlist.lost_flow_count if watchlist else 0)
    grid, midpoints = zone.with_half_ties(border)
    if problem.merit_order:
        grid = with_cost_steps(grid)
    ac_midpoints, islands = midpoints[: layout.voltage_laws], grid.islands()
    references = np.unique(islands, return_index=True)[1]
    if coupling == "angle":
        # An island with ties takes its angles from the shared ones.
        references = references[~np.isin(islands[references], islands[ac_midpoints])]
    susceptance = ward_susceptance(grid, ac_midpoints) if coupling == "ward" else np.empty((0, 0))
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
    if problem.kkt:
        if request.extent is None:
            raise ProtocolError("the KKT conditions need the range of the market")
        extend = partial(
            add_kkt_conditions, grid=grid, border=border, extent=request.extent, zones=scope.zones
        )
    stages = build(scope, problem, extend, slacks=not problem.kkt)
    program = stages.expanded()
    if program.has_crossed_bounds:
        raise InfeasibleError("one of its lower limits lies above the upper one")

    columns, link_signs = program.columns, border.link_ends(zone.name).sign
    day_ahead = ("day_ahead.flow", "day_ahead.atc", "day_ahead.link_price")
    slots = {name: Slot(columns[name], link_signs) for name in day_ahead if name in columns}
    slots["export"] = Slot(columns["export"])
    voltage_law = columns["angle"][:, ac_midpoints] if coupling == "angle" else columns["ward"]
    slots["voltage_law"] = Slot(voltage_law, is_export=False)
    if watchlist is not None:
        slots["lost_flow"] = Slot(columns["lost_flow"])
    scale = grid_scale(grid, moves)
    return DcModel(
        slots=slots,
        layout=layout,
        program=program,
        stages=stages,
        grid=grid,
        scale=scale,
        equivalent=Equivalent(
            pieces=np.unique(islands[ac_midpoints], return_inverse=True)[1],
            susceptance=susceptance,
            scale=scale.rounded(),
            linked=stages.linking is not None,
        ),
        problem=problem,
        scope=scope,
    )
