"""The real agent and coordinator serve a `ZoneModel` that has neither Pyomo nor a grid.

Each zone has one unit that costs slope * output^2, a fixed demand, and one tie.
"""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pytest
from scipy import sparse

from tieline.runtimes.start import LocalRuntime
from tieline_agents.data.grid import Buses, Generators, Grid, Lines, Loads
from tieline_agents.data.schedule import Schedule
from tieline_agents.zone.zone_agent import ZoneAgent
from tieline_agents.zone.zone_data import Zone
from tieline_agents.zone.zone_model import Slot, ZoneModel
from tieline_coordinator.job import GridJob
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.stages.windows import Calendar
from tieline_numerics.solvers import Program, Solution
from tieline_numerics.solvers.two_stage import RowRoles, TwoStage
from tieline_protocol.arrays import Floats
from tieline_protocol.border import Border, Tie
from tieline_protocol.messages.admm import Propose, ReportBound
from tieline_protocol.messages.zones import Equivalent, Open, ReportCost
from tieline_protocol.method_specs import checked_method
from tieline_protocol.scale import Scale

BORDER = Border(("A", "B"), (Tie("tie", "A", "B", -100.0, 100.0, controllable=True),), np.ones(1))
SLOPE_AND_DEMAND = {"A": (1.0, 10.0), "B": (2.0, 20.0)}
NO_GRID = Grid(
    buses=Buses.empty(), lines=Lines.empty(), generators=Generators.empty(), loads=Loads.empty()
)
NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneUnit(ZoneModel):
    """Its variables are the output and the export."""

    def schedule(self, solution):
        blank = {field.name: np.empty((1, 0)) for field in fields(Schedule) if field.type == Floats}
        return Schedule(**blank | {"output": solution.x[np.newaxis, :1]})


class OneUnitByHand(OneUnit):
    def penalised_solver(self, penalty, power, ignore_costs):
        curvature, demand = self.program.curvature[0], self.program.row_lower[0]

        def solve(linear):
            export = -(curvature * demand + linear[0]) / (curvature + penalty.diagonal()[0])
            output = demand + export
            return Solution(np.array([output, export]), np.array([curvature * output]))

        return solve


def build(kind, zone, request):
    slope, demand = SLOPE_AND_DEMAND[zone.name]
    stages = TwoStage(
        template=Program(
            cost=np.zeros(2),
            curvature=np.array([2 * slope, 0]),
            constant=0.0,
            matrix=sparse.csr_array([[1.0, -1.0]]),
            row_lower=np.array([demand]),
            row_upper=np.array([demand]),
            lower=np.array([0.0, -100]),
            upper=np.array([100.0, 100]),
            integer=np.zeros(2, bool),
        ),
        roles=RowRoles(
            bus_balances=np.array([0]),
            zone_balances=NONE,
            pivots=np.empty((2, 0), np.int64),
            error_units=np.ones(1),
        ),
        first_names=frozenset(),
        first_columns=0,
        first_rows=0,
        probabilities=np.ones(1),
        varying=NONE,
        varying_upper=np.empty((1, 0)),
    )
    scale = Scale(volume=demand, power=demand, smallest=demand, price=2 * slope * demand)
    return kind(
        slots={"trade": Slot(np.array([[1]]))},
        layout=request.layout,
        program=stages.expanded(),
        stages=stages,
        grid=NO_GRID,
        scale=scale,
        equivalent=Equivalent(NONE, np.empty((0, 0)), scale.rounded()),
    )


def agent(name, kind):
    return ZoneAgent(
        Zone(name, NO_GRID, np.zeros(len(BORDER.ties), np.int64), BORDER.ties),
        build_model=partial(build, kind),
    )


@pytest.mark.parametrize(("kind", "error"), [(OneUnit, 1e-7), (OneUnitByHand, 0)])
def test_the_agent_answers_admm_from_the_model(kind, error):
    zone, price = agent("A", kind), np.array([-40.0])
    zone.answer(Open("dispatch", "ward", BORDER))
    # (10 + v)^2 - 40 v + 3 (v - 2)^2 is lowest at v = 4, and without the penalty at v = 10.
    proposal = zone.answer(Propose(price, np.array([2.0]), np.array([6.0])))
    assert proposal.values == pytest.approx([4], rel=error, abs=0)
    assert zone.answer(ReportCost()).cost == pytest.approx(14**2, rel=error, abs=0)
    assert zone.answer(ReportBound(price, 50.0)).bound == pytest.approx(20**2 - 400, abs=1e-5)
    assert zone.answer(ReportBound(price, 5.0)).bound == pytest.approx(15**2 - 200, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "kind"), [("admm", OneUnit), ("admm", OneUnitByHand), ("newton", OneUnit)]
)
def test_two_such_zones_meet_at_equal_marginal_costs(method, kind):
    runtime = LocalRuntime({name: partial(agent, name, kind) for name in BORDER.zones})
    job = GridJob(
        method=checked_method(method, "grid"),
        settings=Settings(),
        model="dispatch",
        border=BORDER,
        calendar=Calendar.one_hour(),
    )
    outcome = runtime.run(job, None, lambda progress: None)
    assert outcome.status == "converged"
    assert outcome.answer.total_cost == pytest.approx(20**2 + 2 * 10**2, rel=1e-8)
    outputs = [schedule.output.item() for schedule in runtime.results(None).values()]
    assert outputs == pytest.approx([20, 10], rel=1e-8)
