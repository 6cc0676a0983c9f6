"""The tables of all zones' estimates, and their errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from tieline.privacy.estimates import CurvePoint, Injection, ZoneEstimates
from tieline.privacy.inspection import as_columns
from tieline_agents.data.schedule_tables import Columns


def leak_tables(zones: Sequence[ZoneEstimates], *, scored: bool) -> dict[str, Columns]:
    """Return the tables of estimates and, if they are `scored`, of true values and errors."""
    zones = [zone for zone in zones if zone.curve or zone.injections]
    curves = [point for zone in zones for point in zone.curve]
    injections = [row for zone in zones for row in zone.injections]
    columns = slice(None if scored else -1)  # The last field is the true value.
    tables = {
        "estimates": _by_zone({zone.name: _ranges(zone) for zone in zones}),
        "cost_curves": as_columns(curves, CurvePoint._fields[columns]),
        "injections": as_columns(injections, Injection._fields[columns]),
    }
    if scored:
        tables["zone_errors"] = _by_zone({zone.name: relative_errors([zone]) for zone in zones})
    return tables


def relative_errors(zones: Sequence[ZoneEstimates]) -> dict[str, float]:
    """Return each subject's summed absolute error, over the sum of its absolute true values."""
    curves = [point for zone in zones for point in zone.curve]
    subjects: dict[str, Sequence[CurvePoint | Injection]] = {
        "curve": [point for point in curves if point.stretch == "visited"],
        "near": [point for point in curves if point.stretch == "near"],
        "injection": [row for zone in zones for row in zone.injections],
    }
    errors = {}
    for name, rows in subjects.items():
        figures = np.array([(row.estimate, row.guess, row.truth) for row in rows]).reshape(-1, 3)
        estimate, guess, truth = figures[np.isfinite(figures[:, 2])].T
        size = float(np.abs(truth).sum()) or np.nan
        errors[f"{name}_error"] = float(np.abs(estimate - truth).sum()) / size
        errors[f"{name}_guess_error"] = float(np.abs(guess - truth).sum()) / size
    return errors


def _ranges(zone: ZoneEstimates) -> dict[str, float]:
    exports = [point.net_export for point in zone.curve]
    prices = [point.estimate for point in zone.curve]
    injections = [row.estimate for row in zone.injections]
    return {
        "least_export": min(exports, default=np.nan),
        "most_export": max(exports, default=np.nan),
        "lowest_price": min(prices, default=np.nan),
        "highest_price": max(prices, default=np.nan),
        "largest_injection": max(injections, key=abs, default=np.nan),
    }


def _by_zone(rows: Mapping[str, Mapping[str, float]]) -> Columns:
    names = next(iter(rows.values()), {})
    return {"zone": list(rows)} | {name: [row[name] for row in rows.values()] for name in names}
