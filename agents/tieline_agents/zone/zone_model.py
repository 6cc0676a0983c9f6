"""The interface between a zone's agent and its optimisation model.

The agent and the zone's sides of ADMM and of the Newton method know a model only as a `ZoneModel`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from tieline_agents.agent import InfeasibleError
from tieline_agents.data.base_case import Moves
from tieline_agents.data.grid import Grid
from tieline_agents.data.schedule import Schedule
from tieline_agents.data.watchlist import Watchlist
from tieline_agents.zone.zone_data import Zone
from tieline_numerics.solvers import Program, QuadraticSolver, Solution
from tieline_numerics.solvers.mixed_quadratic import MixedQuadraticSolver
from tieline_numerics.solvers.two_stage import TwoStage
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages.zones import Equivalent, Open
from tieline_protocol.scale import Scale

PenalisedSolver = Callable[[Floats], Solution]
"""A solver takes the linear term on the coupling vector, and may raise `InfeasibleError`."""


@dataclass(frozen=True, eq=False)
class Slot:
    """Variables of one kind, such as tie exports, on which a zone agrees with its neighbours."""

    columns: Ints
    """Columns of the program: a vector in the day-ahead stage, and otherwise a row per block."""
    signs: Floats | float = 1.0
    """The coupling vector holds the variables times these signs."""
    is_export: bool = True
    """A limit on all exports, such as that of `ReportBound`, holds for these variables."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoneModel(ABC):
    """A zone's problem for one solve, with the place of its coupling vector in it."""

    slots: Mapping[str, Slot]
    """The slots fill `layout` in this order: day-ahead ones its head, the others each block."""
    layout: CouplingLayout
    program: Program
    stages: TwoStage
    """The block structure of `program`, which the Newton steps use."""
    grid: Grid
    """The grid to which schedules refer. Its last buses are the midpoints of the ties."""
    scale: Scale
    equivalent: Equivalent
    """The reply to `Open`, which is all that the model discloses before the first round."""

    @abstractmethod
    def schedule(self, solution: Solution) -> Schedule: ...

    def penalised_solver(
        self, penalty: sparse.sparray, power: float, ignore_costs: bool
    ) -> PenalisedSolver:
        """Return a solver for cost + linear . v + 1/2 v . penalty . v, with v the coupling vector.

        `power` is a typical MW of the solution.
        """
        program, select = self.program, self.selection
        curvature = np.zeros(len(program.cost)) if ignore_costs else program.curvature
        hessian = sparse.diags_array(curvature) + select.T @ penalty @ select
        kind = MixedQuadraticSolver if program.integer.any() else QuadraticSolver
        solver = kind(program, hessian, power)

        def solve(linear: Floats) -> Solution:
            cost = select.T @ linear
            solution = solver.solve(cost if ignore_costs else cost + program.cost)
            if solution is None:
                raise InfeasibleError("it cannot balance, whatever flows on its ties")
            return solution

        return solve

    @cached_property
    def coupling(self) -> Ints:
        """The column of each value of the coupling vector, which is signs * x[coupling]."""
        return self._in_layout([slot.columns for slot in self.slots.values()]).astype(np.int64)

    @cached_property
    def signs(self) -> Floats:
        signs = [np.broadcast_to(slot.signs, slot.columns.shape) for slot in self.slots.values()]
        return self._in_layout(signs)

    @cached_property
    def selection(self) -> sparse.csr_array:
        """The matrix that takes the program's variables to the coupling vector."""
        entries = self.signs, (np.arange(len(self.coupling)), self.coupling)
        return sparse.csr_array(entries, shape=(len(self.coupling), len(self.program.cost)))

    @property
    def exports(self) -> Ints:
        """The columns of the slots that hold exports."""
        columns = [slot.columns.ravel() for slot in self.slots.values() if slot.is_export]
        return np.concatenate([np.empty(0, np.int64), *columns])

    def _in_layout(self, by_slot: list[Floats] | list[Ints]) -> Floats:
        day_ahead = [np.empty(0), *(values for values in by_slot if values.ndim == 1)]
        blocks = [values for values in by_slot if values.ndim == 2]
        return self.layout.join(np.concatenate(day_ahead), np.hstack(blocks))


class ModelBuilder(Protocol):
    def __call__(
        self,
        zone: Zone,
        request: Open,
        watchlist: Watchlist | None = None,
        moves: Moves | None = None,
    ) -> ZoneModel:
        """Build the model that `request` asks for, from the zone as it is in those periods.

        A security-constrained solve adds limits after outages and the premiums of a redispatch.
        """
