"""Checks sequential ATCs against the market that they are meant for."""

from typing import Any

import numpy as np

from tieline.output.results.grid_results import AtcResult
from tieline.runs.zonal import ZonalRun
from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.methods.agreement import Agreement


def check_atcs(study: ZonalRun[AtcResult], agreement: Agreement) -> dict[str, Any]:
    """Clear the market under the ATCs found, and balance every scenario."""
    notices = study.run.notices
    if study.nonconvex:
        notices.append(
            "ADMM on a nonconvex model proves nothing: these ATCs may not be the best. "
            "The methods admm and newton prove a bound."
        )
    if study.partitioned:
        notices.append(
            "The zones' price intervals support these ATCs. Clearing and balancing under them as "
            "a further check needs the whole case."
        )
        return {}
    checks = study.checks(agreement)
    slack = checks.allowed_mw / 4  # To which a method finds the flow on one link.
    try:
        cleared = study.market.evaluate_reported(agreement.link_flows, slack)
    except Stop as stop:
        _report(study, f"these ATCs cannot be used. {str(stop).strip().rstrip('.')}")
        return {}
    cost = cleared.agreement.total_cost
    _report(study, checks.same_cost(cost, "clearing and balancing under these ATCs"))
    others = study.market.other_clearings(cleared, slack)
    return {"checked_cost": cost, "ambiguous": say_if_ambiguous(study, others)}


def _report(study: ZonalRun[AtcResult], finding: str) -> None:
    if not study.known_to_be_off:
        study.failed_checks.append(finding)
    elif finding:
        study.run.notices.append(f"The answer fails its check: {finding}.")


def say_if_ambiguous(study: ZonalRun[AtcResult], costs: list[float]) -> bool:
    if costs:
        worst = f"costs {max(costs):,.8g}" if max(costs) < np.inf else "cannot be balanced"
        study.run.notices.append(
            "Equal offers make the day-ahead clearing ambiguous. The result assumes the most "
            f"favourable split; the worse of two extreme splits {worst}."
        )
    return bool(costs)
