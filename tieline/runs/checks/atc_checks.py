"""Check the sequential model's ATCs against the market that they are meant for."""

from typing import Any

import numpy as np

from tieline.runs.checks.period_review import PeriodReview, allowed_mw, cost_mismatch
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.methods.agreement import Agreement


def check_atcs(period: PeriodReview, agreement: Agreement) -> dict[str, Any]:
    """Clear the market under the agreement's ATCs, and balance every scenario."""
    if period.problem.nonconvex:
        period.notices.append(
            "ADMM on a nonconvex model proves nothing: these ATCs may not be the best. "
            "The methods admm and newton prove a bound."
        )
    if period.problem.partitioned:
        period.notices.append(
            "The zones' price intervals support these ATCs. Clearing and balancing under them as "
            "a further check needs the whole case."
        )
        return {}
    scale = period.zoned.scale
    slack_mw = allowed_mw(agreement, scale) / 4  # A method finds one link's flow this exactly.
    try:
        cleared = period.market.evaluate_flows(agreement.link_flows, slack_mw)
    except Stop as stop:
        _report(period, f"these ATCs cannot be used. {str(stop).strip().rstrip('.')}")
        return {}
    cost, what = cleared.agreement.total_cost, "clearing and balancing under these ATCs"
    _report(period, cost_mismatch(agreement, scale, cost, what))
    others = period.market.alternative_costs(cleared, slack_mw)
    return {"checked_cost": cost, "ambiguous": note_ambiguity(period, others)}


def note_ambiguity(period: PeriodReview, other_costs: list[float]) -> bool:
    """Give a notice if equal offers allow clearings with other costs, and tell whether they do."""
    if not other_costs:
        return False
    worst = f"costs {max(other_costs):,.8g}" if max(other_costs) < np.inf else "cannot be balanced"
    period.notices.append(
        "Equal offers make the day-ahead clearing ambiguous. The result assumes the most "
        f"favourable split; the worse of two extreme splits {worst}."
    )
    return True


def _report(period: PeriodReview, finding: str) -> None:
    if not period.problem.inexact_by_choice:
        period.failures.append(finding)
    elif finding:
        period.notices.append(f"The answer fails its check: {finding}.")
