"""Turns one snapshot of a PyPSA network into a grid, and names all that the model leaves out."""

import os
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.inputs.case import Case
from tieline.inputs.pypsa_files import Component, cells, is_pypsa_folder, read_sheet
from tieline_agents.grid import BASE_MVA, Buses, DcLines, Generators, Grid, Lines, Loads
from tieline_agents.tables import Problems
from tieline_agents.tables.table import positions_in
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError
from tieline_protocol.text import listed

_LEFT_OUT = (
    "storage_units",
    "stores",
    "processes",
    "shunt_impedances",
    "global_constraints",
    "investment_periods",
)
_LINKING_SNAPSHOTS = ("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max")


def is_pypsa(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return is_pypsa_folder(Path(os.path.expanduser(source)))
    return hasattr(source, "export_to_csv_folder")


def read_pypsa(source: Any, snapshot: object) -> Case:
    if isinstance(source, str | os.PathLike):
        return _read_folder(Path(source).expanduser(), snapshot)
    return _read_object(source, snapshot)


def _read_object(network: Any, snapshot: object) -> Case:
    """By way of PyPSA's own export. Standard line types are worked out on a copy."""
    if (network.lines.type != "").any() or (network.transformers.type != "").any():
        # PyPSA will not copy a network with a solver attached, whose types are worked out anyway.
        with suppress(ValueError):
            network = network.copy()
            network.calculate_dependent_values()
    with tempfile.TemporaryDirectory() as folder:
        network.export_to_csv_folder(folder)
        return replace(_read_folder(Path(folder), snapshot), name=network.name or "network")


def _read_folder(folder: Path, snapshot: object) -> Case:
    problems = Problems()
    reader = _Reader(folder, _position(folder, snapshot, problems), problems)
    zone = reader.buses.text("country")
    if (zone == "").any():
        problems.notice(
            "Buses without a country make up the zone 'other': "
            f"{listed(reader.buses.ids[zone == ''])}."
        )
    lines = reader.lines()
    transformers = reader.transformers()
    lines = lines.join(_renamed(transformers, lines.ids, "transformer"))
    links = _renamed(reader.links(), lines.ids, "link")
    grid = Grid(
        Buses(reader.buses.ids, np.where(zone == "", "other", zone)),
        lines,
        reader.generators(),
        reader.loads(),
        links,
    )
    for name in _LEFT_OUT:
        if names := cells(read_sheet(folder / f"{name}.csv", ["name"], problems), "name", "period"):
            problems.notice(
                f"Left out, as the model has no {name.replace('_', ' ')}: {listed(names)}."
            )
    if not len(grid.buses):
        problems.add(f"{folder}: the network has no buses.")
    problems.check()
    return Case(folder.resolve().name, grid, None, problems.notices, {"zone": grid.buses.zone})


def _position(folder: Path, snapshot: object, problems: Problems) -> int:
    columns = ("snapshot", "timestep", "name")
    names = cells(read_sheet(folder / "snapshots.csv", columns, problems), *columns) or ["now"]
    if snapshot is None:
        if len(names) > 1:
            problems.notice(
                f"Using the first of {len(names)} snapshots, {names[0]}. Choose with --snapshot."
            )
        return 0
    word = str(snapshot).strip()
    spellings = [word.replace("T", " ") + rest for rest in ("", ":00", " 00:00:00")]
    if found := [k for k, name in enumerate(names) if name in (word, *spellings)]:
        return found[0]
    if word.isdecimal() and int(word) < len(names):
        return int(word)
    raise InputError(
        f"There is no snapshot {word!r}. Give one from {names[0]} to {names[-1]}, or a position "
        "from 0."
    )


def _renamed(rows: Any, taken: Any, kind: str) -> Any:
    """In PyPSA a line and a link may have the same name."""
    return replace(rows, ids=np.where(np.isin(rows.ids, taken), f"{kind} " + rows.ids, rows.ids))


class _Reader:
    def __init__(self, folder: Path, snapshot: int, problems: Problems) -> None:
        self._folder, self._snapshot, self._problems = folder, snapshot, problems
        self.buses = self._read("buses")

    def lines(self) -> Lines:
        """Between DC buses, flows follow the resistances."""
        table = self._read("lines")
        start, end = self._at(table, "bus0"), self._at(table, "bus1")
        direct = np.r_[self.buses.text("carrier") == "DC", False][start]
        ohms = np.where(direct, table.numbers("r", 0), table.numbers("x", 0))
        self._check_types(table, ohms)
        reactance = BASE_MVA * ohms / np.r_[self.buses.numbers("v_nom", 1), 1][start] ** 2
        return Lines(table.ids, start, end, reactance, self._rating(table), 0 * reactance)

    def transformers(self) -> Lines:
        table = self._read("transformers")
        size, x = table.numbers("s_nom", 0), table.numbers("x", 0)
        self._check_types(table, x)
        table.reject(~(size > 0), "has no s_nom, on which its x is based. Give one.")
        reactance = BASE_MVA * x * table.numbers("tap_ratio", 1) / np.where(size > 0, size, 1)
        shift = np.radians(table.numbers("phase_shift", 0))
        self._name(
            table,
            table.numbers("phase_shift_min", 0) < table.numbers("phase_shift_max", 0),
            "Held at their phase_shift, as the model does not optimise it",
        )
        return Lines(
            table.ids,
            self._at(table, "bus0"),
            self._at(table, "bus1"),
            reactance,
            self._rating(table),
            shift,
        )

    def links(self) -> DcLines:
        table = self._read("links")
        self._name(table, table.text("bus2") != "", "Taken as between bus0 and bus1 only")
        self._name(
            table,
            table.numbers("marginal_cost_quadratic", 0) != 0,
            "Taken without their quadratic cost",
        )
        losses = np.zeros(len(table)), 1 - table.numbers("efficiency", 1)
        ends = self._at(table, "bus0"), self._at(table, "bus1")
        return DcLines(
            table.ids, *ends, *self._range(table), *losses, table.numbers("marginal_cost", 0)
        )

    def generators(self) -> Generators:
        table = self._read("generators")
        sign, quadratic = table.numbers("sign", 1), table.numbers("marginal_cost_quadratic", 0)
        table.reject(
            (sign == 0) | (quadratic < 0), "has a sign of 0 or a concave cost. Correct it."
        )
        sign = np.where(sign == 0, 1, sign)
        least, most = np.sort(sign * self._range(table), axis=0)
        table.reject(np.isinf(least), "can consume without limit. Give it a finite p_nom.")
        costs = table.numbers("marginal_cost", 0) / sign, quadratic / sign**2
        none, endless = np.zeros(len(table)), np.full(len(table), np.inf)
        return Generators(
            table.ids,
            self._at(table, "bus"),
            least,
            most,
            *costs,
            none,
            endless,
            endless,
            none,
            none,
        )

    def loads(self) -> Loads:
        table = self._read("loads")
        demand = -table.numbers("sign", -1) * table.numbers("p_set", 0)
        table.reject(np.isinf(demand), "has an infinite p_set. Correct it.")
        return Loads(table.ids, self._at(table, "bus"), demand, np.full(len(table), np.inf))

    def _read(self, name: str) -> Component:
        return Component(self._folder, name, self._snapshot, self._problems)

    def _at(self, table: Component, column: str) -> Ints:
        bus = positions_in(self.buses.ids, table.text(column))
        table.reject(bus < 0, f"has a {column} that is not in buses.csv. Correct it.")
        return bus

    def _size(self, table: Component, column: str) -> Floats:
        self._name(
            table,
            table.flags(f"{column}_extendable"),
            f"Held at their {column}, as the model has no extendable capacity",
        )
        size = table.numbers(column, 0)
        table.reject(size < 0, f"has a negative {column}. Use zero or more.")
        return size

    def _rating(self, table: Component) -> Floats:
        return _times(self._size(table, "s_nom"), table.numbers("s_max_pu", 1))

    def _range(self, table: Component) -> tuple[Floats, Floats]:
        size, fixed = self._size(table, "p_nom"), table.numbers("p_set", np.nan)
        committable = table.flags("committable")
        self._name(table, committable, "Free to run from zero, as the model has no unit commitment")
        linked = np.isfinite([table.numbers(name, np.nan) for name in _LINKING_SNAPSHOTS]).any(
            axis=0
        )
        self._name(
            table,
            np.asarray(linked),
            "Without their ramp or energy limits, as the model has one snapshot",
        )
        least, most = (
            _times(size, table.numbers(*own)) for own in (("p_min_pu", 0), ("p_max_pu", 1))
        )
        least = np.where(committable, np.minimum(least, 0), least)
        table.reject(least > most, "has p_min_pu above p_max_pu. Correct one of them.")
        return np.where(np.isnan(fixed), least, fixed), np.where(np.isnan(fixed), most, fixed)

    def _check_types(self, table: Component, impedance: Floats) -> None:
        table.reject(
            (table.text("type") != "") & (impedance == 0),
            "has a type but no impedance. Call calculate_dependent_values() before exporting.",
        )

    def _name(self, table: Component, rows: Bools, treatment: str) -> None:
        if rows.any():
            self._problems.notice(f"{treatment}: {table.name} {listed(table.ids[rows])}.")


def _times(size: Floats, share: Floats) -> Floats:
    """No share of an infinite size is nothing."""
    return np.where(share == 0, 0, size) * share
