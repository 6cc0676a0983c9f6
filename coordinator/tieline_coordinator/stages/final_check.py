"""The last stage of a partitioned run, in which each zone checks its own result."""

from collections.abc import Mapping

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.methods.agreement import Agreement
from tieline_protocol.border import Border
from tieline_protocol.errors import listed
from tieline_protocol.messages.dc_lines import CIRCULATION_NOISE, CirculatingFlow
from tieline_protocol.messages.zones import CHECK_LOG_HINT, CheckResult, CheckSchedule


def require_checks(rounds: Rounds, border: Border, agreement: Agreement) -> None:
    """Send each zone its part of the agreed border. Raise `Stop` unless every check passes."""
    requests = {}
    for zone in border.zones:
        if agreement.tie_angles is None:
            angles = np.empty((len(agreement.tie_flows), 0))
        else:
            angles = agreement.tie_angles[:, border.ac_rows(zone)]
        requests[zone] = CheckSchedule(
            tie_flows=agreement.tie_flows[:, border.tie_ends(zone).rows],
            angles=angles - angles[:, :1],  # A zone needs only the differences.
            allowed_mw=agreement.accuracy.allowed_mw,
        )
    replies = rounds.exchange(requests, CheckResult)
    if failed := [zone for zone, reply in replies.items() if not reply.passed]:
        raise Stop(
            "stalled",
            f"The answer fails its check in zone {listed(failed)}. {CHECK_LOG_HINT} Try a "
            "smaller tolerance, or another method.",
        )


def circulating_zones(
    agreement: Agreement, reports: Mapping[str, CirculatingFlow]
) -> dict[str, CirculatingFlow]:
    """Return the reports of the zones whose DC lines run both ways at once.

    A zone in which nothing else happens cannot tell such a circulating flow from noise by itself.
    """
    noise_mw = CIRCULATION_NOISE * moved_mw(agreement, reports)
    return {zone: report for zone, report in reports.items() if report.mw > noise_mw}


def moved_mw(agreement: Agreement, reports: Mapping[str, CirculatingFlow]) -> float:
    """Return the MW that a solution moves, as far as the border and the zones' reports show it."""
    largest_flow = float(np.abs(agreement.tie_flows).max(initial=0.0))
    return max([largest_flow, *(report.volume_mw for report in reports.values())])
