"""Read lines, paired X-nodes and transformers, as pypowsybl's DC load flow models them."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import BASE_MVA, Lines
from tieline_agents.files.powsybl.buses import LiveBuses, names, numbers
from tieline_agents.files.powsybl.library import Frame, Network
from tieline_agents.files.tables import value_limits
from tieline_protocol.arrays import Floats, Ints, Names

_SIDES = {1: "ONE", 2: "TWO", 3: "THREE"}
_NO_REACTANCE = 1e-8
"""The per-unit reactance below which pypowsybl holds both ends at one angle."""
_PERMANENT = -1
"""The acceptable duration of a permanent limit."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches:
    lines: Lines
    solved_flow: Floats
    """The MW on each line in pypowsybl's DC load flow."""
    star_points: Names
    """One further bus for each three-winding transformer, numbered after the live buses."""
    disconnected: Names
    bypassed: Names
    """The branches with both ends on one bus."""


class _Ratings:
    """The permanent (PATL) and temporary (TATL) limits in force at the ends of branches."""

    def __init__(self, network: Network) -> None:
        table = network.get_loading_limits(all_attributes=True).reset_index()
        table = table[(table["value"] > 0) & (table["value"] < value_limits.INFINITE)]
        table = table[~table["fictitious"].astype(bool)]
        duration, keys = table["acceptable_duration"], ["element_id", "side", "type"]
        self._permanent = table[duration == _PERMANENT].groupby(keys)["value"].min().to_dict()
        # The lowest temporary limit is the one that may be held longest.
        self._temporary = table[duration > 0].groupby(keys)["value"].min().to_dict()

    def in_mw(self, ids: Frame, side: str, kv: Floats) -> Floats:
        """Return a row of permanent and one of emergency limits, at nominal kV and cos phi = 1."""
        lowest = np.full((2, len(kv)), np.inf)
        mw_per_unit = {
            "CURRENT": np.sqrt(3) * kv / 1000,
            "APPARENT_POWER": 1.0,
            "ACTIVE_POWER": 1.0,
        }
        for kind, mw in mw_per_unit.items():
            permanent, temporary = (
                np.array([stated.get((name, side, kind), np.nan) for name in ids], np.float64)
                for stated in (self._permanent, self._temporary)
            )
            lowest = np.fmin(lowest, np.stack([permanent, np.fmax(permanent, temporary)]) * mw)
        return lowest


def read_branches(network: Network, buses: LiveBuses) -> Branches:
    ratings = _Ratings(network)
    stars = network.get_3_windings_transformers(all_attributes=True)
    live = np.any([buses.rows(stars[f"bus{leg}_id"]) >= 0 for leg in _SIDES], axis=0)
    star_bus = np.where(live, len(buses) + np.cumsum(live) - 1, -1)
    parts = [
        _two_ended(network.get_lines(all_attributes=True), buses, ratings),
        _tie_lines(network, buses, ratings),
        _two_ended(network.get_2_windings_transformers(all_attributes=True), buses, ratings),
        *(_winding(stars, leg, star_bus, buses, ratings) for leg in _SIDES),
    ]
    lines = Lines.join(*(part for part, _ in parts))
    connected = (lines.from_bus >= 0) & (lines.to_bus >= 0)
    kept = connected & (lines.from_bus != lines.to_bus)
    return Branches(
        lines=lines.take(kept),
        solved_flow=np.concatenate([numbers(flow) for _, flow in parts])[kept],
        star_points=np.strings.add(names(stars.index[live]), " star"),
        disconnected=lines.ids[~connected],
        bypassed=lines.ids[connected & ~kept],
    )


def _two_ended(table: Frame, buses: LiveBuses, ratings: _Ratings) -> tuple[Lines, Frame]:
    kv1, kv2 = (buses.nominal_kv(table[f"voltage_level{end}_id"]) for end in (1, 2))
    lines = _lines(
        names(table.index),
        (buses.rows(table["bus1_id"]), buses.rows(table["bus2_id"])),
        _series_ohms(table, "") / (kv1 * kv2),
        np.minimum(ratings.in_mw(table.index, "ONE", kv1), ratings.in_mw(table.index, "TWO", kv2)),
        alpha=table.get("alpha", 0.0),
    )
    return lines, table["p1"]


def _tie_lines(network: Network, buses: LiveBuses, ratings: _Ratings) -> tuple[Lines, Frame]:
    """Make one line of the two halves that meet at each X-node."""
    # pypowsybl pairs them in another order each time, which would stop a run from resuming.
    table, boundary = network.get_tie_lines().sort_index(), network.get_boundary_lines()
    half1, half2 = (boundary.loc[table[f"boundary_line{end}_id"]] for end in (1, 2))
    kv1, kv2 = (buses.nominal_kv(half["voltage_level_id"]) for half in (half1, half2))
    limits1 = ratings.in_mw(half1.index, "NONE", kv1)
    limits2 = ratings.in_mw(half2.index, "NONE", kv2)
    lines = _lines(
        names(table.index),
        (buses.rows(half1["bus_id"]), buses.rows(half2["bus_id"])),
        (numbers(half1["x"]) + numbers(half2["x"])) / (kv1 * kv2),
        np.minimum(limits1, limits2),
    )
    return lines, half1["p"]


def _winding(
    table: Frame, leg: int, star_bus: Ints, buses: LiveBuses, ratings: _Ratings
) -> tuple[Lines, Frame]:
    kv = buses.nominal_kv(table[f"voltage_level{leg}_id"])
    lines = _lines(
        np.strings.add(names(table.index), f" winding {leg}"),
        (buses.rows(table[f"bus{leg}_id"]), star_bus),
        _series_ohms(table, str(leg)) / (kv * numbers(table["rated_u0"])),
        ratings.in_mw(table.index, _SIDES[leg], kv),
        alpha=table.get(f"alpha{leg}", 0.0),
    )
    return lines, table[f"p{leg}"]


def _series_ohms(table: Frame, leg: str) -> Floats:
    """Return the reactance in ohms, divided by a transformer's voltage ratio rho = V2 / V1."""
    if f"rho{leg}" not in table:
        return numbers(table["x"])
    return numbers(table[f"x{leg}_at_current_tap"]) / numbers(table[f"rho{leg}"])


def _lines(
    ids: Names, ends: tuple[Ints, Ints], ohms_per_kv2: Floats, ratings: Floats, alpha: Frame = 0.0
) -> Lines:
    """Build lines. pypowsybl adds `alpha`, in degrees, to the angle difference. We subtract."""
    reactance = ohms_per_kv2 * BASE_MVA
    permanent, emergency = ratings
    return Lines(
        ids=ids,
        from_bus=ends[0],
        to_bus=ends[1],
        reactance=np.where(abs(reactance) < _NO_REACTANCE, 0.0, reactance),
        capacity=permanent,
        emergency_capacity=np.where(emergency == permanent, np.nan, emergency),
        shift=np.zeros(len(ids)) - np.radians(numbers(alpha)),
    )
