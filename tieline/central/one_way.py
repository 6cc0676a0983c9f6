"""The central optimum in which no DC line runs both ways at once, by branching on directions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline_agents.data.grid import Grid
from tieline_agents.models.circulating_flow import circulating_mw, opposed_columns, volume_mw
from tieline_coordinator.loop.outcome import Infeasible, Stop
from tieline_numerics.solvers import solve_convex
from tieline_numerics.solvers.program import Program, Solution
from tieline_numerics.tree_search import Node, TreeSearch
from tieline_protocol.arrays import Ints
from tieline_protocol.errors import listed
from tieline_protocol.messages.dc_lines import CIRCULATION_NOISE

_GAP = 1e-8
"""Gap as a share of the money that changes hands. Two solves of a problem agree to about this."""
_MAX_BRANCHINGS = 300

_Branch = tuple[Ints, Solution]
"""The columns that a node holds at zero, and its optimum."""


class OnlyByCirculation(Infeasible):
    """The problem has solutions, but each runs a DC line both ways at once."""


def one_way(grid: Grid, program: Program, relaxed: Solution) -> Solution:
    """Return the one-way optimum, or raise `Stop`. `relaxed` is the optimum of `program` itself."""
    noise = CIRCULATION_NOISE * volume_mw(grid, program, relaxed.x)
    circulating = circulating_mw(grid, program, relaxed.x)
    if not (circulating > noise).any():
        return relaxed
    forward, reverse = (columns.ravel() for columns in opposed_columns(grid, program))
    names = listed(grid.dc_lines.ids[grid.dc_lines.two_way][(circulating > noise).any(axis=0)])
    bound = program.objective(relaxed.x)
    turnover = np.abs(program.cost * relaxed.x).sum() + program.curvature @ relaxed.x**2
    # Where all power is free, only the solver's noise on the idle offers is left.
    slack = _GAP * turnover + _GAP * noise * np.abs(program.cost).max()
    tree = TreeSearch[_Branch, Solution](Node((forward[:0], relaxed), bound), oldest_first=True)

    def solve(closed: Ints) -> Solution | None:
        return solve_convex(program.bounded(closed, program.lower[closed], 0.0))

    def expand(node: Node[_Branch]) -> Iterator[Node[_Branch]]:
        closed, solution = node.state
        remaining = circulating_mw(grid, program, solution.x).ravel()
        if remaining.max() <= noise:
            tree.offer(solution, node.bound, slack)
            return
        for direction in (forward, reverse):
            narrower = np.r_[closed, direction[remaining.argmax()]]
            if child := solve(narrower):
                yield Node((narrower, child), program.objective(child.x))

    # The first incumbent holds every line to the direction of its net flow.
    if rounded := solve(np.where(relaxed.x[forward] >= relaxed.x[reverse], reverse, forward)):
        tree.offer(rounded, program.objective(rounded.x), slack)
    tree.run(expand, lambda: tree.nodes == _MAX_BRANCHINGS)
    if tree.nodes == _MAX_BRANCHINGS:
        raise Stop(
            "stalled",
            f"DC line {names} would waste up to {2 * circulating.max():.6g} MW by running both "
            f"ways at once, and {_MAX_BRANCHINGS} branchings did not settle the best directions. "
            "Give it one direction, with a minimum or a capacity of 0.",
        )
    if tree.best is None:
        raise OnlyByCirculation(
            f"Infeasible: there is surplus power that only DC line {names} could take, by running "
            "both ways at once."
        )
    # If circulation gained nothing, the first prices hold, and no closed direction affects them.
    return replace(tree.best, duals=relaxed.duals) if tree.objective <= bound + slack else tree.best
