"""Rids a distributed solution of DC lines that run both ways at once.

The first solve may burn power, so it bounds the cost from below. Further solves put a small charge
on reverse losses, which makes burning a loss. One that burns nothing, and without the charge costs
no more than the first, is optimal.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.burning import NOISE, Burning
from tieline_agents.schedule import Schedule
from tieline_coordinator.outcome import Agreement, Outcome
from tieline_protocol.text import listed

_FIRST_CHARGE = 1e-3
"""Of a typical offer's price: too little to change a schedule that has a reason to be as it is."""
_FACTOR = 30.0
"""By which the charge rises while power is burnt, or falls while it changes the cost."""
_MOST_SOLVES = 4
_SAME_COST = 1e-6
"""Of the cost, beyond the gaps that the two solves report."""


@dataclass(frozen=True, eq=False)
class Attempt:
    outcome: Outcome
    schedule: Schedule | None
    reports: dict[str, Burning]
    """From the zones that have two-way lines, if the run has converged."""

    @property
    def agreement(self) -> Agreement:
        assert isinstance(self.outcome.answer, Agreement)
        return self.outcome.answer

    @property
    def volume_mw(self) -> float:
        own = (report.volume_mw for report in self.reports.values())
        return max(float(np.abs(self.agreement.tie_flows).max(initial=0.0)), *own)

    @property
    def burning(self) -> dict[str, Burning]:
        """A zone in which nothing else happens cannot tell noise from burning by itself."""
        return {zone: r for zone, r in self.reports.items() if r.mw > NOISE * self.volume_mw}

    @property
    def cost(self) -> float:
        return self.agreement.total_cost - sum(report.charges for report in self.reports.values())

    @property
    def gap(self) -> float:
        return abs(self.agreement.total_cost - self.agreement.lower_bound)


def without_burning(solve: Callable[[float, int], Attempt]) -> Attempt:
    """`solve` takes the charge, and the number of rounds that earlier solves have used."""
    first = latest = solve(0.0, 0)
    if not first.burning:
        return first
    price = max(report.price for report in first.reports.values())
    price = price or abs(first.cost) / first.volume_mw or 1.0
    same = _SAME_COST * (abs(first.cost) + _FIRST_CHARGE * price * first.volume_mw)
    outcomes, charge, factor = [first.outcome], _FIRST_CHARGE * price, None
    while len(outcomes) < _MOST_SOLVES:
        latest = solve(charge, sum(outcome.rounds for outcome in outcomes))
        outcomes.append(latest.outcome)
        if latest.outcome.status != "converged":
            return Attempt(replace(_chained(outcomes), answer=None), None, {})
        if not latest.burning and latest.cost <= first.cost + first.gap + latest.gap + same:
            return _accepted(first, latest, _chained(outcomes))
        wanted = _FACTOR if latest.burning else 1 / _FACTOR
        if factor not in (None, wanted):
            break
        factor, charge = wanted, charge * wanted
    outcome = replace(_chained(outcomes), status="stalled", message=_why(first), answer=None)
    return Attempt(outcome, None, {})


def _accepted(first: Attempt, last: Attempt, outcome: Outcome) -> Attempt:
    bound = min(first.agreement.lower_bound, last.cost)
    answer = replace(last.agreement, total_cost=last.cost, lower_bound=bound)
    schedule = last.schedule
    if schedule and first.schedule and answer.price_intervals is None:
        # All optima of a convex model share their prices, and the first ones bear no charge.
        prices = first.schedule
        schedule = replace(schedule, price=prices.price, schedule_value=prices.schedule_value)
    return Attempt(replace(outcome, answer=answer), schedule, last.reports)


def _chained(outcomes: list[Outcome]) -> Outcome:
    """The last outcome, with the rounds of all."""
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


def _why(attempt: Attempt) -> str:
    reports = attempt.burning
    names = [name for report in reports.values() for name in report.ties]
    names += [f"{name} (zone {zone})" for zone, r in reports.items() for name in r.inner_lines]
    return (
        f"DC line {listed(dict.fromkeys(names))} would run both ways at once, to burn up to "
        f"{max(report.mw for report in reports.values()):.6g} MW at one end. No schedule without "
        "that was found to cost as little, as happens at negative prices. Use the method central, "
        "which chooses each line's direction, or give the line one, with a minimum or a capacity "
        "of 0."
    )
