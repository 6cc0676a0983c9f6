"""A `pypsa.Network` as tables, and PyPSA's netCDF file as such a network.

Only the netCDF file needs PyPSA to be imported.
"""

import importlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tieline_agents.files.pypsa.attributes import CURVE, KINDS
from tieline_agents.files.tables.sheet import Sheet
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_INDEXES = ("snapshots", "investment_periods", "scenario", "breakpoint")
"""The variables of a netCDF file that belong to no component start with one of these."""


class Frames:
    """Reads the network's own data frames, and changes nothing in them.

    PyPSA's CSV export would be slow for a long series, and omits one that is at the default even
    where it overrides another static value.
    """

    has_standard_types = True

    def __init__(self, network: Any, version: str = "", unread: Sequence[str] = ()) -> None:
        """`version` is that of the network's file, and `unread` what PyPSA did not take from it."""
        if network.has_scenarios:
            names = network.scenarios.tolist()
            raise InputError(
                f"The PyPSA network has scenarios ({listed(names)}), and a stochastic network "
                f"cannot be read. Give one of them: `n.get_scenario({names[0]!r})`, or its export."
            )
        self._network, self._version = network, version
        self._frames = {"snapshots": network.snapshot_weightings.reset_index()}
        for component in network.components.values():
            name = component.list_name
            self._frames[name] = _static(component)
            varying = {f"{name}-{key}": frame for key, frame in component.dynamic.items()}
            for key, frame in getattr(component, "piecewise", {}).items():
                varying[f"{name}-{key}{CURVE}"] = frame
            self._frames |= varying
        self._frames = {name: frame for name, frame in self._frames.items() if not frame.empty}
        self.names = [*self._frames, *unread]

    def sheet(self, name: str) -> Sheet:
        if name == "network":
            objective = repr(self._network.objective) if self._network.is_solved else ""
            row = [self._version or self._network.pypsa_version, objective]
            return _sheet(name, ["pypsa_version", "_objective"], [row])
        if (frame := self._frames.get(name)) is None:
            return _sheet(name, [], [])
        if name.endswith(CURVE):
            owners, attributes = zip(*frame.columns, strict=True)
            rows = [["attribute", *attributes], *(["0", *row] for row in _text(frame))]
            return _sheet(name, ["name", *owners], rows)
        return _sheet(name, frame.columns, _text(frame))

    def series(self, name: str, ids: Sequence[str], position: int) -> Sheet:
        row = self._frames[name].reindex(self._network.snapshots[[position]])
        return _sheet(name, ["snapshot", *row.columns], [[str(position), *_text(row)[0]]])

    def place(self, name: str, row: int | None = None) -> str:
        return name


def read_netcdf(path: Path) -> Frames:
    with quiet():
        try:
            pypsa, netcdf = map(importlib.import_module, ("pypsa", "netCDF4"))
        except ImportError:
            raise InputError(
                f"{path}: a .nc file is read through PyPSA, which is not installed. Install it "
                "with `pip install '.[pypsa]'`, or give the network's CSV folder."
            ) from None
        try:
            # An absolute path, as both libraries would fetch one that looks like an address.
            with netcdf.Dataset(path.resolve()) as file:
                variables = list(file.variables)
                version = str(getattr(file, "network_pypsa_version", ""))
            if "buses_i" not in variables:
                raise InputError(
                    f"{path}: this netCDF file holds no PyPSA network, as it has no buses. Give "
                    "one that `n.export_to_netcdf()` wrote."
                )
            # Otherwise PyPSA asks the internet for its latest version at each import of a file.
            with pypsa.option_context("general.allow_network_requests", False):
                network = pypsa.Network()
                network.import_from_netcdf(path.resolve())
        except InputError:
            raise
        except Exception as error:  # The libraries raise many kinds for a file they cannot follow.
            raise InputError(
                f"{path}: PyPSA cannot read this file, which is damaged or not its netCDF "
                f"({type(error).__name__}: {error!s:.200}). Export the network again."
            ) from None
        # PyPSA passes in silence over the components of a later version.
        known = (*_INDEXES, *(f"{each.list_name}_" for each in network.components.values()))
        unread = [name for name in variables if not name.startswith(known)]
        return Frames(network, version, unread)


@contextmanager
def quiet() -> Iterator[None]:
    """Keeps PyPSA from logging and warning, and from setting up the user's root logger."""
    root, own, placeholder = logging.getLogger(), logging.getLogger("pypsa"), logging.NullHandler()
    level = own.level
    root.addHandler(placeholder)
    own.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        own.setLevel(level)
        root.removeHandler(placeholder)


def _static(component: Any) -> Any:
    """With the names as a column, and without a later PyPSA's attributes that nobody has set."""
    frame, defaults = component.static, component.defaults["default"]
    used = KINDS[component.list_name].defaults() if component.list_name in KINDS else {}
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


def _sheet(name: str, header: Sequence[object], rows: list[list[str]]) -> Sheet:
    return Sheet.from_rows(name, list(map(str, header)), 1, ",", enumerate(rows, 2))
