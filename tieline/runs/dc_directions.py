"""Rids a distributed solution of DC lines that run both ways at once.

The first solve may burn power, so it bounds the cost from below. With one scenario, further solves
branch on the lines' directions. With several, or over periods, a line has a direction in each,
which is too many. Further solves then put a small charge on reverse losses, which makes burning a
loss. One that burns nothing, and without the charge costs no more than the first, is optimal.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from tieline_coordinator.loop.outcome import Outcome, Stop
from tieline_coordinator.methods.agreement import Agreement
from tieline_coordinator.stages.final_check import circulating_zones, moved_mw
from tieline_numerics.tree_search import Node, TreeSearch
from tieline_protocol.border import Border, Direction
from tieline_protocol.messages.dc_lines import CirculatingFlow
from tieline_protocol.text import listed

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
class DcSolve:
    outcome: Outcome
    schedule: Any
    """A `Schedule`, or `PeriodSchedules`, if it was collected."""
    reports: dict[str, CirculatingFlow]
    """From the zones that have two-way lines, if the run has converged."""

    @property
    def feasible(self) -> bool:
        return self.outcome.status != "infeasible"

    @property
    def agreement(self) -> Agreement:
        assert isinstance(self.outcome.answer, Agreement)
        return self.outcome.answer

    @property
    def volume_mw(self) -> float:
        return moved_mw(self.agreement, self.reports)

    @property
    def burning(self) -> dict[str, CirculatingFlow]:
        return circulating_zones(self.agreement, self.reports) if self.reports else {}

    @property
    def directions(self) -> list[Direction]:
        """Of the net flows on the lines that burn power, the worst first."""
        reports = sorted(self.burning.values(), key=lambda report: -report.mw)
        return [direction for report in reports for direction in report.directions]

    @property
    def cost(self) -> float:
        return self.agreement.total_cost - sum(report.charges for report in self.reports.values())

    @property
    def gap(self) -> float:
        gap = abs(self.agreement.total_cost - self.agreement.lower_bound)
        return gap if np.isfinite(gap) else _ASSUMED_GAP * abs(self.cost)


Solve = Callable[[Border, int], DcSolve]
"""It also takes the number of rounds that earlier solves have used."""


def circulation_by_zone(
    border: Border, outcome: Outcome, collected: Mapping[str, CirculatingFlow | None]
) -> dict[str, CirculatingFlow]:
    """From the schedules that were collected, or the reports of zones that keep theirs."""
    sent = (report.burning for report in outcome.dc_lines)
    reports = {**collected, **dict(zip(border.zones, sent, strict=False))}
    return {zone: own for zone, own in reports.items() if own}


def without_circulation(solve: Solve, border: Border, periods: int = 1) -> DcSolve:
    first = solve(border, 0)
    if not first.burning:
        return first
    search = _Search(solve, border, first)
    try:
        return search.branch() if len(border.probabilities) * periods == 1 else search.charge()
    except Stop as stop:
        outcome = _chained(search.outcomes)
        return DcSolve(
            replace(outcome, status=stop.status, message=str(stop), answer=None), None, {}
        )


class _Search:
    def __init__(self, solve: Solve, border: Border, first: DcSolve) -> None:
        self._solve, self._border, self._first, self._latest = solve, border, first, first
        self.outcomes = [first.outcome]
        self._nodes: dict[Held, DcSolve] = {frozenset(): first}
        price = max(report.price for report in first.reports.values())
        self._price = price or abs(first.cost) / first.volume_mw or 1.0
        self._slack = _SAME_COST * (abs(first.cost) + _FIRST_CHARGE * self._price * first.volume_mw)

    def branch(self) -> DcSolve:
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
            if not cheapest.burning:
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

    def charge(self) -> DcSolve:
        """Look for a charge on reverse losses that stops the circulating flow at no extra cost."""
        charge, factor = _FIRST_CHARGE * self._price, None
        for _ in range(_MAX_CHARGES):
            latest = self._attempt(replace(self._border, loss_charge=charge))
            if not latest.burning and latest.feasible and self._no_dearer(latest, self._first):
                return self._accepted(self._first.agreement.lower_bound)
            wanted = _CHARGE_FACTOR if latest.burning else 1 / _CHARGE_FACTOR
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

    def _node(self, held: Held) -> DcSolve:
        if held not in self._nodes:
            if len(self._nodes) >= _MAX_NODES:
                raise self._stalled(f"{_MAX_NODES} solves did not settle the best directions")
            self._nodes[held] = self._attempt(_holding(self._border, held))
        return self._nodes[held]

    def _attempt(self, border: Border) -> DcSolve:
        self._latest = self._solve(border, sum(outcome.rounds for outcome in self.outcomes))
        self.outcomes.append(outcome := self._latest.outcome)
        if outcome.status not in ("converged", "infeasible"):
            why = f"DC line {_names(self._first)} ran both ways at once, so it was solved again."
            raise Stop(outcome.status, f"{why} {outcome.message}")
        return self._latest

    def _no_dearer(self, solve: DcSolve, other: DcSolve) -> bool:
        return solve.cost <= other.cost + solve.gap + other.gap + self._slack

    def _accepted(self, bound: float) -> DcSolve:
        first, last = self._first, self._latest
        answer = replace(last.agreement, total_cost=last.cost, lower_bound=min(bound, last.cost))
        schedule, prices = last.schedule, first.schedule
        if schedule and prices and answer.price_intervals is None and self._no_dearer(last, first):
            # All optima of a convex model share their prices. The first solve's are undistorted.
            schedule = schedule.with_prices_of(prices)
        return DcSolve(replace(_chained(self.outcomes), answer=answer), schedule, last.reports)

    def _stalled(self, finding: str) -> Stop:
        mw = max(report.mw for report in self._first.burning.values())
        return Stop(
            "stalled",
            f"DC line {_names(self._first)} would run both ways at once, to burn up to {mw:.6g} MW "
            f"at one end, as happens at negative prices. {finding}. Use the method central, or "
            "give the line one direction, with a minimum or a capacity of 0.",
        )


def _holding(border: Border, held: Held) -> Border:
    """Return the border with these directions, sorted so that a resumed run knows its jobs."""
    return replace(border, directions=tuple(sorted(held, key=astuple)))


def _chained(outcomes: list[Outcome]) -> Outcome:
    """Return the last outcome, with the rounds of all solves."""
    starts = np.cumsum([0, *(outcome.rounds for outcome in outcomes[:-1])]).tolist()
    return replace(
        Outcome.summed(outcomes),
        status=outcomes[-1].status,
        message=outcomes[-1].message,
        history=tuple(
            replace(step, round=start + step.round)
            for start, outcome in zip(starts, outcomes, strict=True)
            for step in outcome.history
        ),
    )


def _names(attempt: DcSolve) -> str:
    names = [direction.tie for direction in attempt.directions if direction.tie]
    for zone, report in attempt.burning.items():
        names += [f"{name} (zone {zone})" for name in report.inner_lines]
    return listed(dict.fromkeys(names))
