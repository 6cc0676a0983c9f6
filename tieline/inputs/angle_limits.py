"""Report on a MATPOWER file's angle limits, which are in force only on request."""

import numpy as np

from tieline.inputs.case import Case
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed

_TOLERANCE = 1e-3
"""Share of a limit by which a distributed method may pass it when it binds."""
_ADVICE = "Give --angle-limits to enforce them."


def angle_limit_notices(case: Case, flows: Floats) -> list[str]:
    """Return a notice on the AC lines whose `flows` break unenforced angle limits, worst first."""
    if case.unenforced_angles is None:
        return []
    lines = case.grid.lines
    angles = lines.angle_differences(np.atleast_2d(flows))
    allowed = np.clip(angles, *case.unenforced_angles)
    excess = np.abs(angles - allowed)
    # A limit of zero gives no scale, so the largest angle serves as one.
    size = np.where(allowed == 0, np.abs(angles).max(initial=0.0), np.abs(allowed))
    broken = np.flatnonzero((excess > _TOLERANCE * size).any(axis=0))
    if not len(broken):
        return []
    worst = excess.argmax(axis=0)
    findings = [
        f"{lines.ids[k]} ({np.degrees(angles[worst[k], k]):.4g} degrees, limit "
        f"{np.degrees(allowed[worst[k], k]):.4g})"
        for k in sorted(broken.tolist(), key=lambda k: -excess[worst[k], k])
    ]
    return [f"This result breaks the angle limits of line {listed(findings)}. {_ADVICE}"]


def partition_angle_notices(case: Case) -> list[str]:
    """Return a notice on unenforced angle limits, which a partitioned run cannot check."""
    if case.unenforced_angles is None:
        return []
    return [f"The file's angle limits are left out of the partitioned case. {_ADVICE}"]
