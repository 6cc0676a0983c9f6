"""A MATPOWER file's angle limits, which hold only on request."""

from dataclasses import replace

import numpy as np

from tieline.inputs.case import Case
from tieline_agents.data.grid import Grid
from tieline_agents.files.grid_file import with_angle_limits
from tieline_protocol.arrays import Floats
from tieline_protocol.text import listed

_NOTICEABLE = 1e-3
"""Of the limit. A distributed method may pass a limit that binds by less than this."""
_OPTION = "Give --angle-limits to enforce them."


def enforce_angle_limits(case: Case) -> Case:
    """Limits that come from tables or from PyPSA hold in any case."""
    if case.unenforced_angles is None:
        return case
    grid = with_angle_limits(case.name, case.grid, case.unenforced_angles)
    return replace(case, optional_grid=grid, unenforced_angles=None)


def unenforced_limits_broken(case: Case, flows: Floats) -> list[str]:
    """A notice, if `flows` on the AC lines break limits that the file has and the run had not."""
    if case.unenforced_angles is None:
        return []
    return broken_limits(case.grid, flows, case.unenforced_angles, _OPTION)


def broken_limits(
    grid: Grid, flows: Floats, limits: tuple[Floats, Floats], advice: str
) -> list[str]:
    """A notice that names the lines beyond their angle limits, worst first, if there are any."""
    lines, (least, greatest) = grid.lines, limits
    angles = lines.angle_differences(np.atleast_2d(flows))
    allowed = np.clip(angles, least, greatest)
    excess = np.abs(angles - allowed)
    # A limit of zero has no size of its own.
    size = np.where(allowed == 0, np.abs(angles).max(initial=0.0), np.abs(allowed))
    broken = np.flatnonzero((excess > _NOTICEABLE * size).any(axis=0))
    if not len(broken):
        return []
    worst = excess.argmax(axis=0)
    findings = [
        f"{lines.ids[k]} ({np.degrees(angles[worst[k], k]):.4g} degrees, limit "
        f"{np.degrees(allowed[worst[k], k]):.4g})"
        for k in sorted(broken.tolist(), key=lambda k: -excess[worst[k], k])
    ]
    return [f"This result breaks the angle limits of line {listed(findings)}. {advice}"]


def left_out_of_partition(case: Case) -> list[str]:
    """Nobody who runs the partitioned case can check its result against them."""
    if case.unenforced_angles is None:
        return []
    return [f"The file's angle limits are left out of the partitioned case. {_OPTION}"]
