"""Read a `pypsa.Network` as tables."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from tieline_agents.files.pypsa.attributes import CURVE, KINDS_OVER_PERIODS
from tieline_agents.files.pypsa.pypsa_files import Tables, TimeSeries, scenarios_error, sheet_of
from tieline_agents.files.tables.sheet import Sheet


class Frames(Tables):
    """A network's own data frames, which are read and never changed.

    PyPSA's CSV export would be slow for a long series, and omits one that is at the default even
    where it overrides another static value.
    """

    has_standard_types = True

    def __init__(self, network: Any) -> None:
        if network.has_scenarios:
            raise scenarios_error(network.scenarios.tolist())
        self._network = network
        frames = {"snapshots": network.snapshot_weightings.reset_index()}
        for component in network.components.values():
            name = component.list_name
            frames[name] = _static(component)
            frames |= {f"{name}-{key}": frame for key, frame in component.dynamic.items()}
            for key, frame in getattr(component, "piecewise", {}).items():
                frames[f"{name}-{key}{CURVE}"] = frame
        self._frames = {name: frame for name, frame in frames.items() if not frame.empty}
        self.names = list(self._frames)

    def sheet(self, name: str) -> Sheet:
        if name == "network":
            objective = repr(self._network.objective) if self._network.is_solved else ""
            row = [self._network.pypsa_version, objective]
            return sheet_of(name, ["pypsa_version", "_objective"], [row])
        if (frame := self._frames.get(name)) is None:
            return sheet_of(name, [], [])
        if name.endswith(CURVE):
            owners, attributes = zip(*frame.columns, strict=True)
            rows = [["attribute", *attributes], *(["0", *row] for row in _text(frame))]
            return sheet_of(name, ["name", *owners], rows)
        return sheet_of(name, frame.columns, _text(frame))

    def series(self, name: str, ids: Sequence[str], rows: range, *, all_rows: bool) -> TimeSeries:
        frame, snapshots = self._frames[name], self._network.snapshots
        span = slice(rows.start, rows.stop)
        aligned = frame.index.equals(snapshots)
        frame = frame.iloc[span] if aligned else frame.reindex(snapshots[span])
        owners = [str(owner).strip() for owner in frame.columns]
        if all(dtype.kind in "fiu" for dtype in frame.dtypes):
            return TimeSeries.of(name, owners, frame.to_numpy(np.float64, na_value=np.nan))
        return TimeSeries.parsed(sheet_of(name, owners, []), owners, _text(frame))


@contextmanager
def quiet() -> Iterator[None]:
    """Keep PyPSA from logging and warning, and from setting up the user's root logger."""
    root, logger = logging.getLogger(), logging.getLogger("pypsa")
    level, placeholder = logger.level, logging.NullHandler()
    root.addHandler(placeholder)
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
        root.removeHandler(placeholder)


def _static(component: Any) -> Any:
    """Return the static table with a name column, and without unset attributes of a later PyPSA."""
    frame, defaults = component.static, component.defaults["default"]
    kind = KINDS_OVER_PERIODS.get(component.list_name)
    used = kind.defaults() if kind else {}
    unset = [
        column
        for column in frame.columns
        if column in defaults.index
        and column not in used
        and (frame[column] == defaults[column]).all()
    ]
    frame = frame.drop(columns=[*unset, "name", "geometry"], errors="ignore")
    return frame.rename_axis("name").reset_index()


def _text(frame: Any) -> list[list[str]]:
    # Times are written as in PyPSA's CSV files, and single precision gets all its digits.
    times = dict.fromkeys(frame.select_dtypes(["datetime", "datetimetz"]).columns, str)
    values = (frame.astype(times) if times else frame).astype(object).where(frame.notna(), "")
    return [list(map(str, row)) for row in values.to_numpy().tolist()]
