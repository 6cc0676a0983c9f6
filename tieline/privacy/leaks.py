"""The tables of all zones' estimates, and their errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from tieline.privacy.estimates import CurvePoint, Injection, ZoneEstimates
from tieline.privacy.observations import Observer
from tieline.privacy.truth import OperatorData
from tieline_agents.data.schedule_tables import Columns


class Leaks:
    def __init__(self, observers: Mapping[str, Observer], data: Mapping[str, OperatorData]) -> None:
        """Estimate every zone, and score those whose data are in `data`."""
        self._scored = bool(data)
        self._zones = {
            name: ZoneEstimates(name, observer, data.get(name))
            for name, observer in observers.items()
        }
        self._curve = [point for zone in self._zones.values() for point in zone.curve]
        self._injections = [row for zone in self._zones.values() for row in zone.injections]
        self.notices = [notice for zone in self._zones.values() for notice in zone.notices]

    def errors(self) -> dict[str, float]:
        """Return the errors over all zones together, or {} without their data."""
        return _errors(self._curve, self._injections) if self._scored else {}

    def tables(self) -> dict[str, Columns]:
        zones = {name: zone for name, zone in self._zones.items() if zone.curve or zone.injections}
        tables = {
            "estimates": _by_zone({name: _ranges(zone) for name, zone in zones.items()}),
            "cost_curves": self._columns(self._curve, CurvePoint._fields),
            "injections": self._columns(self._injections, Injection._fields),
        }
        if self._scored:
            errors = {name: _errors(zone.curve, zone.injections) for name, zone in zones.items()}
            tables["zone_errors"] = _by_zone(errors)
        return tables

    def _columns(self, rows: Sequence[tuple[object, ...]], names: tuple[str, ...]) -> Columns:
        return {
            name: [row[k] for row in rows]
            for k, name in enumerate(names)
            if self._scored or name != "truth"
        }


def _errors(curve: Sequence[CurvePoint], injections: Sequence[Injection]) -> dict[str, float]:
    """Return each subject's summed absolute error, over the sum of its absolute true values."""
    subjects: dict[str, Sequence[CurvePoint | Injection]] = {
        "curve": [point for point in curve if point.stretch == "visited"],
        "near": [point for point in curve if point.stretch == "near"],
        "injection": injections,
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
