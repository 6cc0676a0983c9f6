"""The outermost stage of a solve, which keeps DC lines from running both ways at once.

A lossy line that does so has a circulating flow, which wastes power and pays at negative prices.
The first solve allows it, and so bounds the cost from below. With one scenario, further solves
branch on the lines' directions. With several, or over periods, there are too many directions, so
further solves put a small charge on reverse losses. One that has no circulating flow, and without
the charge costs no more than the first, is optimal.
"""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tieline.runs.backends.agent_backends import JobResult
from tieline_coordinator.job import CapacityJob, GridJob
from tieline_coordinator.loop.outcome import Outcome, Status, Stop
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.stages.final_check import circulating_zones, moved_mw
from tieline_coordinator.stages.security.domains import dispatch_in
from tieline_numerics.tree_search import Node, TreeSearch
from tieline_protocol.border import Border, Direction
from tieline_protocol.errors import listed
from tieline_protocol.messages.dc_lines import CirculatingFlow

_FIRST_CHARGE = 1e-3
"""First charge on reverse losses, as a share of a typical offer's price. It is meant only to break
ties between equally cheap schedules."""
_CHARGE_FACTOR = 30.0
"""Factor by which the charge rises while flow circulates, or falls while it changes the cost."""
_MAX_CHARGES = 3
_MAX_NODES = 64
_SAME_COST = 1e-6
"""Relative difference up to which two costs are equal, beyond the gaps that their solves report."""
_ASSUMED_GAP = 1e-4
"""Relative gap that is assumed for a method that reports no bound."""

Held = frozenset[Direction]


@dataclass(frozen=True, eq=False)
class _Solve:
    zones: tuple[str, ...]
    outcome: Outcome
    results: dict[str, Any]
    """Each zone's private results, if they were collected."""

    @cached_property
    def reports(self) -> dict[str, CirculatingFlow]:
        """The reports of the zones with two-way lines: collected, or sent from their homes."""
        sent = zip(self.zones, self.outcome.dc_lines, strict=False)
        reports = {zone: result.circulation for zone, result in self.results.items()}
        reports |= {zone: reply.burning for zone, reply in sent}
        return {zone: report for zone, report in reports.items() if report}

    @property
    def feasible(self) -> bool:
        return self.outcome.status != "infeasible"

    @property
    def agreement(self) -> Agreement:
        agreement = dispatch_in(self.outcome.answer)
        assert agreement is not None
        return agreement

    @property
    def volume_mw(self) -> float:
        return moved_mw(self.agreement, self.reports)

    @property
    def circulating(self) -> dict[str, CirculatingFlow]:
        return circulating_zones(self.agreement, self.reports) if self.reports else {}

    @property
    def directions(self) -> list[Direction]:
        """The directions of the net flows on the lines with circulating flow, the worst first."""
        reports = sorted(self.circulating.values(), key=lambda report: -report.mw)
        return [direction for report in reports for direction in report.directions]

    @property
    def cost(self) -> float:
        return self.agreement.total_cost - sum(report.charges for report in self.reports.values())

    @property
    def gap(self) -> float:
        gap = abs(self.agreement.total_cost - self.agreement.lower_bound)
        return gap if np.isfinite(gap) else _ASSUMED_GAP * abs(self.cost)


RunJob = Callable[[GridJob], JobResult]


def without_circulation(run_job: RunJob, job: GridJob) -> JobResult:
    """Run the job, and then variants of it for as long as flow circulates in a DC line."""
    first = _Solve(job.operators, *run_job(job))
    if not first.circulating:
        return first.outcome, first.results
    search = _Search(run_job, job, first)
    try:
        if len(job.border.probabilities) * len(job.calendar.periods) == 1:
            return search.branch()
        return search.charge()
    except Stop as stop:
        return replace(_after(search.outcomes, Outcome.of(stop)), cause="dc_directions"), {}


class _Search:
    def __init__(self, run_job: RunJob, job: GridJob, first: _Solve) -> None:
        self._run_job, self._job, self._border = run_job, job, job.border
        self._first = self._latest = first
        self.outcomes = [first.outcome]
        self._nodes: dict[Held, _Solve] = {frozenset(): first}
        price = max(report.price for report in first.reports.values())
        self._price = price or abs(first.cost) / first.volume_mw or 1.0
        self._slack = _SAME_COST * (abs(first.cost) + _FIRST_CHARGE * self._price * first.volume_mw)

    def branch(self) -> JobResult:
        """Branch on the lines' directions. The first incumbent holds each line to its net flow."""
        best: Held = frozenset()
        while directions := self._node(best).directions:
            # The two halves of a tie agree on its direction, unless it carries nothing.
            best |= set({replace(half, forward=True): half for half in directions}.values())
        incumbent, root = self._node(best), Node[Held](frozenset(), self._first.cost)
        tree = TreeSearch[Held, None](root, oldest_first=True)
        while not tree.finished:
            cheapest = self._node(tree.next_node.state)
            # The tree cannot prune for us, since each solve has a gap of its own.
            if incumbent.feasible and self._no_dearer(incumbent, cheapest):
                break
            if not cheapest.circulating:
                best = tree.next_node.state
                break
            tree.step(self._children)
        else:
            raise Stop(
                "infeasible",
                f"Infeasible: there is surplus power that only DC line {_names(self._first)} "
                "could take, by running both ways at once.",
            )
        if self._node(best) is not self._latest:  # Operators keep the results of the last solve.
            self._attempt(_holding(self._border, best))
        leaves = [self._node(node.state) for node in tree.open_nodes]
        return self._accepted(min(leaf.agreement.lower_bound for leaf in leaves))

    def charge(self) -> JobResult:
        """Look for a charge on reverse losses that stops the circulating flow at no extra cost."""
        charge, factor = _FIRST_CHARGE * self._price, None
        for _ in range(_MAX_CHARGES):
            latest = self._attempt(replace(self._border, loss_charge=charge))
            if not latest.circulating and latest.feasible and self._no_dearer(latest, self._first):
                return self._accepted(self._first.agreement.lower_bound)
            wanted = _CHARGE_FACTOR if latest.circulating else 1 / _CHARGE_FACTOR
            if factor not in (None, wanted):
                break
            factor, charge = wanted, charge * wanted
        raise self._stalled("No schedule without that was found to cost as little")

    def _children(self, parent: Node[Held]) -> Iterator[Node[Held]]:
        worst = self._node(parent.state).directions[0]
        for forward in (True, False):
            held = parent.state | {replace(worst, forward=forward)}
            if (child := self._node(held)).feasible:
                yield Node(held, child.cost)

    def _node(self, held: Held) -> _Solve:
        if held not in self._nodes:
            if len(self._nodes) >= _MAX_NODES:
                raise self._stalled(f"{_MAX_NODES} solves did not settle the best directions")
            self._nodes[held] = self._attempt(_holding(self._border, held))
        return self._nodes[held]

    def _attempt(self, border: Border) -> _Solve:
        settings = self._job.settings
        if settings.max_rounds:
            left = settings.max_rounds - sum(outcome.rounds for outcome in self.outcomes)
            if left <= 0:
                message = "No round is left to stop DC lines running both ways. Allow more rounds."
                raise self._failed("round_limit", message)
            settings = replace(settings, max_rounds=left)
        job = replace(self._job, border=border, settings=settings)
        self._latest = _Solve(job.operators, *self._run_job(job))
        self.outcomes.append(outcome := self._latest.outcome)
        if outcome.status not in ("converged", "infeasible"):
            raise self._failed(outcome.status, outcome.message)
        return self._latest

    def _failed(self, status: Status, message: str) -> Stop:
        why = f"DC line {_names(self._first)} ran both ways at once, so it was solved again."
        return Stop(status, f"{why} {message}")

    def _no_dearer(self, solve: _Solve, other: _Solve) -> bool:
        return solve.cost <= other.cost + solve.gap + other.gap + self._slack

    def _accepted(self, bound: float) -> JobResult:
        first, last = self._first, self._latest
        answer, results = last.outcome.answer, last.results
        # A capacity calculation reports neither the cost nor the prices of its base case.
        if isinstance(answer, Agreement) and not isinstance(self._job, CapacityJob):
            answer = replace(answer, total_cost=last.cost, lower_bound=min(bound, last.cost))
            if answer.price_intervals is None and self._no_dearer(last, first):
                # All optima of a convex model share their prices, and the first are undistorted.
                results = {z: results[z].with_prices_of(first.results[z]) for z in results}
        return _after(self.outcomes, Outcome("converged", "", answer)), results

    def _stalled(self, finding: str) -> Stop:
        mw = max(report.mw for report in self._first.circulating.values())
        return Stop(
            "stalled",
            f"DC line {_names(self._first)} would run both ways at once, to waste up to {mw:.6g} "
            f"MW at one end, as happens at negative prices. {finding}. Use the method central, "
            "or give the line one direction, with a minimum or a capacity of 0.",
        )


def _holding(border: Border, held: Held) -> Border:
    """Return the border with these directions, sorted so that a resumed run knows its jobs."""
    return replace(border, directions=tuple(sorted(held, key=astuple)))


def _after(outcomes: list[Outcome], ending: Outcome) -> Outcome:
    """Return `ending`, with the rounds of all the solves."""
    starts = np.cumsum([0, *(outcome.rounds for outcome in outcomes[:-1])]).tolist()
    return replace(
        Outcome.summed(outcomes),
        status=ending.status,
        message=ending.message,
        answer=ending.answer,
        history=tuple(
            replace(step, round=start + step.round)
            for start, outcome in zip(starts, outcomes, strict=True)
            for step in outcome.history
        ),
    )


def _names(attempt: _Solve) -> str:
    names = [direction.tie for direction in attempt.directions if direction.tie]
    for zone, report in attempt.circulating.items():
        names += [f"{name} (zone {zone})" for name in report.inner_lines]
    return listed(dict.fromkeys(names))
