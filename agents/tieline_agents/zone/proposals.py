"""A zone's side of ADMM: its own cost plus the augmented Lagrangian terms (3.33, 3.38)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_agents.agent import InfeasibleError
from tieline_agents.zone.problem import ZoneProblem
from tieline_numerics.solvers import QuadraticSolver, least_objective
from tieline_numerics.solvers.mixed_quadratic import MixedQuadraticSolver
from tieline_numerics.solvers.program import Program, Solution
from tieline_protocol.codec import encode
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.admm import Bound, Proposal, Propose, ReportBound
from tieline_protocol.scale import power_of_two

_Solver = QuadraticSolver | MixedQuadraticSolver


class Proposer:
    def __init__(self, problem: ZoneProblem, program: Program) -> None:
        """`program` is the zone's, perhaps with tighter bounds."""
        self._problem, self._program, coupling = problem, program, problem.coupling
        self._prepared: dict[bytes, tuple[sparse.sparray, _Solver]] = {}
        self._power = 0.0
        self._select = sparse.csr_array(
            (problem.signs, (np.arange(len(coupling)), coupling)),
            shape=(len(coupling), len(program.cost)),
        )
        """Times the zone's variables, it gives the coupling vector."""

    def propose(self, request: Propose) -> tuple[Proposal, Solution]:
        program, select = self._program, self._select
        penalty, solver = self._prepare(request)
        cost = select.T @ (request.multipliers - penalty @ request.targets)
        solution = solver.solve(cost if request.ignore_costs else cost + program.cost)
        if solution is None:
            raise InfeasibleError("it cannot balance, whatever flows on its ties")
        return Proposal(select @ solution.x), solution

    def bound(self, request: ReportBound, latest: Solution) -> Bound:
        program, limit_mw = self._program, request.reach
        if request.multipliers.shape != self._problem.signs.shape or not limit_mw > 0:
            raise ProtocolError("the request does not fit the zone's coupling vector")
        exports = self._problem.exports
        priced = replace(program, cost=program.cost + self._select.T @ request.multipliers).bounded(
            exports,
            np.maximum(program.lower[exports], -limit_mw),
            np.minimum(program.upper[exports], limit_mw),
        )
        rents = np.abs(program.reduced_costs(latest) * latest.x)
        rents[self._problem.coupling] = 0
        return Bound(
            cost=program.objective(latest.x),
            bound=least_objective(priced, self._power, 4 * limit_mw),
            surplus=power_of_two(float(rents.sum())),
        )

    def _prepare(self, request: Propose) -> tuple[sparse.sparray, _Solver]:
        """The penalty matrix and a solver for it, which serve until the penalties change."""
        problem, program, select = self._problem, self._program, self._select
        vectors = (request.multipliers, request.targets, request.penalties)
        if any(vector.shape != problem.signs.shape for vector in vectors):
            raise ProtocolError("the request does not have the size of the zone's coupling vector")
        self._power = max(request.power, 0) or problem.scale.power
        key = encode(replace(request, multipliers=np.empty(0), targets=np.empty(0)))
        if key not in self._prepared:
            penalty = _penalty_matrix(problem, request)
            curvature = program.curvature * (not request.ignore_costs)
            hessian = sparse.diags_array(curvature) + select.T @ penalty @ select
            kind = MixedQuadraticSolver if program.integer.any() else QuadraticSolver
            self._prepared = {key: (penalty, kind(program, hessian, self._power))}
        return self._prepared[key]


def _penalty_matrix(problem: ZoneProblem, request: Propose) -> sparse.sparray:
    if (request.penalties < 0).any():
        raise ProtocolError("a penalty is negative")
    if request.metric is None:
        return sparse.diags_array(request.penalties)
    if request.metric.shape != (problem.layout.block_size,) * 2:
        raise ProtocolError("the metric does not have the size of a scenario's coupling")
    blocks = [np.eye(problem.layout.day_ahead_size)]
    blocks += [request.metric] * problem.layout.block_count
    root = sparse.diags_array(np.sqrt(request.penalties))
    return root @ sparse.block_diag(blocks, format="csr") @ root
