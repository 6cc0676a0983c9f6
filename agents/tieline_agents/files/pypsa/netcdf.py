"""Read PyPSA's netCDF file as tables, without PyPSA, which takes seconds to import.

The variable `generators_p_nom` is a column along the names in `generators_i`. The series
`generators_t_p_set` and the curves `generators_pw_marginal_cost` have names of their own, in a
variable that ends in `_i` likewise.
"""

import importlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tieline_agents.files.pypsa.attributes import CURVE, HARMLESS_TABLES, KINDS, LEFT_OUT, STORAGE
from tieline_agents.files.pypsa.pypsa_files import Tables, TimeSeries, scenarios_error, sheet_of
from tieline_agents.files.tables.sheet import Sheet, check_extent
from tieline_protocol.errors import InputError

_COMPONENTS = (*KINDS, *STORAGE, *LEFT_OUT, *HARMLESS_TABLES, "snapshots")
_VARIABLE = re.compile(rf"({'|'.join(_COMPONENTS)})_(?:(t|pw)_)?(.+)")
_INDEXES = ("snapshots", "investment_periods", "breakpoint")
_NANOSECONDS = {
    "days": 86_400 * 10**9,
    "hours": 3_600 * 10**9,
    "minutes": 60 * 10**9,
    "seconds": 10**9,
    "milliseconds": 10**6,
    "microseconds": 10**3,
    "nanoseconds": 1,
}


@contextmanager
def open_netcdf(path: Path) -> Iterator["NetcdfFile"]:
    try:
        library = importlib.import_module("netCDF4")
    except ImportError:
        raise InputError(
            f"{path}: a .nc file needs the netCDF4 library, which comes with PyPSA. Install it "
            "with `pip install '.[pypsa]'`, or give the network's CSV folder."
        ) from None
    with _reading(path):
        # An absolute path, as the library would fetch one that looks like an address.
        dataset = library.Dataset(path.resolve())
    with dataset:
        with _reading(path):
            file = NetcdfFile(path, dataset)
        yield file


class NetcdfFile(Tables):
    """A file whose variables are read on demand, so a solved network's results are never read."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._dataset, self._variables = path, dataset, dataset.variables
        if "buses_i" not in self._variables:
            raise InputError(
                f"{path}: this netCDF file holds no PyPSA network, as it has no buses. Give one "
                "that `n.export_to_netcdf()` wrote."
            )
        if "scenario" in self._variables:
            raise scenarios_error(self._text("scenario"))
        self._columns: dict[str, dict[str, str]] = {}
        self._arrays: dict[str, str] = {}
        unread = []
        for variable in self._variables:
            if (parts := _VARIABLE.fullmatch(variable)) is None:
                if variable not in _INDEXES:
                    unread.append(variable)
                continue
            component, form, attribute = parts.groups()
            if form is None:
                column = "name" if attribute == "i" else attribute
                if attribute != "name":
                    self._columns.setdefault(component, {})[column] = variable
            elif variable not in dataset.dimensions and self._variables[variable].size:
                self._arrays[f"{component}-{attribute}{CURVE if form == 'pw' else ''}"] = variable
        snapshots = self._columns.setdefault("snapshots", {})
        # Older files have the snapshots' names as the index.
        if "snapshots" in self._variables and not {"snapshot", "timestep"} & set(snapshots):
            snapshots["snapshot"] = "snapshots"
        self.names = [*self._columns, *self._arrays, *unread]

    def sheet(self, name: str) -> Sheet:
        with _reading(self._path):
            if name == "network":
                header = ["pypsa_version", "_objective", "objective"]
                row = [str(getattr(self._dataset, f"network_{key}", "")) for key in header]
                return sheet_of(name, header, [row])
            if name in self._arrays:
                return self._curves(name)
            columns = self._columns.get(name, {})
            rows = zip(*map(self._text, columns.values()), strict=True)
            return sheet_of(name, list(columns), map(list, rows))

    def series(self, name: str, ids: Sequence[str], rows: range, *, all_rows: bool) -> TimeSeries:
        with _reading(self._path):
            variable = self._arrays[name]
            owners = self._text(f"{variable}_i")
            check_extent(name, len(rows), len(rows) * len(owners))
            values = self._numbers(variable, "snapshots", slice(rows.start, rows.stop))
            return TimeSeries.of(name, owners, values.reshape(len(rows), len(owners)))

    def _curves(self, name: str) -> Sheet:
        variable = self._arrays[name]
        owners, attributes = self._text(f"{variable}_i"), self._text(f"{variable}_attr_i")
        points = self._numbers(variable, "breakpoint", slice(None))
        rows = [["0", *map(str, point.ravel().tolist())] for point in points]
        header = ["name", *(owner for owner in owners for _ in attributes)]
        return sheet_of(name, header, [["attribute", *attributes * len(owners)], *rows])

    def _numbers(self, name: str, along: str, rows: slice) -> Any:
        """Return some rows along one dimension, which becomes the first axis."""
        variable = self._variables[name]
        part = variable[tuple(rows if d == along else slice(None) for d in variable.dimensions)]
        values = np.ma.filled(part.astype(np.float64), np.nan)
        return np.moveaxis(values, variable.dimensions.index(along), 0)

    def _text(self, name: str) -> list[str]:
        """Return the cells as in PyPSA's CSV files, but with all digits of single precision."""
        variable = self._variables[name]
        check_extent(name, len(variable), variable.size)
        values = variable[:]
        if " since " in (units := str(getattr(variable, "units", ""))):
            return _times(np.asarray(values), units)
        if getattr(variable, "__dict__", {}).get("dtype") == "bool":
            values = values.astype(bool)
        # A masked value becomes None, and only NaN differs from itself.
        return ["" if cell is None or cell != cell else str(cell) for cell in values.tolist()]


def _times(counts: Any, units: str) -> list[str]:
    """Format times that count in `units` such as "hours since 2030-01-01 00:00:00"."""
    unit, _, origin = units.partition(" since ")
    offsets = np.round(counts.astype(np.result_type(counts, np.int64)) * _NANOSECONDS[unit])
    times = np.datetime64(origin.strip(), "us") + (offsets // 1000).astype("timedelta64[us]")
    # Like pandas, write no more digits than some time needs.
    digits = next(u for u in ("D", "s", "ms", "us") if (times == times.astype(f"M8[{u}]")).all())
    return [str(time).replace("T", " ") for time in times.astype(f"M8[{digits}]")]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The library raises many kinds for a file it cannot follow.
        raise InputError(
            f"{path}: PyPSA's tables cannot be read from this file, which is damaged or not its "
            f"netCDF ({type(error).__name__}: {error!s:.200}). Export the network again."
        ) from None
