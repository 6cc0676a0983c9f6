"""Lines, paired X-nodes and transformers, as pypowsybl's DC load flow models them."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tieline_agents.data.grid import BASE_MVA, Lines
from tieline_agents.files.powsybl.buses import LiveBuses, names, numbers
from tieline_agents.files.powsybl.library import Frame, Network
from tieline_agents.files.powsybl.ratings import Ratings
from tieline_protocol.arrays import Floats, Ints, Names

_SIDES = {1: "ONE", 2: "TWO", 3: "THREE"}
_NO_REACTANCE = 1e-8
"""Per unit. Below it, pypowsybl holds both ends at one angle."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches:
    lines: Lines
    solved_flow: Floats
    """Of each line, in pypowsybl's DC load flow."""
    star_points: Names
    """A further bus, after the live ones, for each three-winding transformer."""
    disconnected: Names
    bypassed: Names
    """Both their ends are on one bus."""


def read_branches(network: Network, buses: LiveBuses) -> Branches:
    ratings = Ratings(network)
    stars = network.get_3_windings_transformers(all_attributes=True)
    live = np.any([buses.rows(stars[f"bus{leg}_id"]) >= 0 for leg in _SIDES], axis=0)
    star_bus = np.where(live, len(buses) + np.cumsum(live) - 1, -1)
    parts = [
        _two_ended(network.get_lines(all_attributes=True), buses, ratings),
        _tie_lines(network, buses, ratings),
        _two_ended(network.get_2_windings_transformers(all_attributes=True), buses, ratings),
        *(_winding(stars, leg, star_bus, buses, ratings) for leg in _SIDES),
    ]
    lines = reduce(Lines.join, (part for part, _ in parts))
    connected = (lines.from_bus >= 0) & (lines.to_bus >= 0)
    kept = connected & (lines.from_bus != lines.to_bus)
    return Branches(
        lines=lines.take(kept),
        solved_flow=np.concatenate([numbers(flow) for _, flow in parts])[kept],
        star_points=np.strings.add(names(stars.index[live]), " star"),
        disconnected=lines.ids[~connected],
        bypassed=lines.ids[connected & ~kept],
    )


def _two_ended(table: Frame, buses: LiveBuses, ratings: Ratings) -> tuple[Lines, Frame]:
    kv1, kv2 = (buses.nominal_kv(table[f"voltage_level{end}_id"]) for end in (1, 2))
    lines = _lines(
        names(table.index),
        (buses.rows(table["bus1_id"]), buses.rows(table["bus2_id"])),
        _series_ohms(table, "") / (kv1 * kv2),
        np.minimum(ratings.in_mw(table.index, "ONE", kv1), ratings.in_mw(table.index, "TWO", kv2)),
    )
    return _shifted(lines, table, ""), table["p1"]


def _tie_lines(network: Network, buses: LiveBuses, ratings: Ratings) -> tuple[Lines, Frame]:
    """The two halves that meet at an X-node are one line."""
    # pypowsybl pairs them in another order each time, which would stop a run from resuming.
    table, boundary = network.get_tie_lines().sort_index(), network.get_boundary_lines()
    one, two = (boundary.loc[table[f"boundary_line{end}_id"]] for end in (1, 2))
    kv1, kv2 = (buses.nominal_kv(half["voltage_level_id"]) for half in (one, two))
    lines = _lines(
        names(table.index),
        (buses.rows(one["bus_id"]), buses.rows(two["bus_id"])),
        (numbers(one["x"]) + numbers(two["x"])) / (kv1 * kv2),
        np.minimum(ratings.in_mw(one.index, "NONE", kv1), ratings.in_mw(two.index, "NONE", kv2)),
    )
    return lines, one["p"]


def _winding(
    table: Frame, leg: int, star_bus: Ints, buses: LiveBuses, ratings: Ratings
) -> tuple[Lines, Frame]:
    kv = buses.nominal_kv(table[f"voltage_level{leg}_id"])
    lines = _lines(
        np.strings.add(names(table.index), f" winding {leg}"),
        (buses.rows(table[f"bus{leg}_id"]), star_bus),
        _series_ohms(table, str(leg)) / (kv * numbers(table["rated_u0"])),
        ratings.in_mw(table.index, _SIDES[leg], kv),
    )
    return _shifted(lines, table, str(leg)), table[f"p{leg}"]


def _series_ohms(table: Frame, leg: str) -> Floats:
    """A transformer's are on its second side, and rho is that side's voltage over the first's."""
    if f"rho{leg}" not in table:
        return numbers(table["x"])
    return numbers(table[f"x{leg}_at_current_tap"]) / numbers(table[f"rho{leg}"])


def _shifted(lines: Lines, table: Frame, leg: str) -> Lines:
    """Alpha adds to the angle difference, and our shift is taken from it."""
    if f"alpha{leg}" not in table:
        return lines
    return replace(lines, shift=0.0 - np.radians(numbers(table[f"alpha{leg}"])))


def _lines(ids: Names, ends: tuple[Ints, Ints], ohms_per_kv2: Floats, ratings: Floats) -> Lines:
    reactance, (permanent, emergency) = ohms_per_kv2 * BASE_MVA, ratings
    return Lines(
        ids=ids,
        from_bus=ends[0],
        to_bus=ends[1],
        reactance=np.where(abs(reactance) < _NO_REACTANCE, 0.0, reactance),
        capacity=permanent,
        emergency_capacity=np.where(emergency == permanent, np.nan, emergency),
        shift=np.zeros(len(ids)),
    )
