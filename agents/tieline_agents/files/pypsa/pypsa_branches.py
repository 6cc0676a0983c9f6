"""Read PyPSA's lines and transformers, whose flows follow their impedances."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import BASE_MVA, Lines
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.sizes import capacity, share_of
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_agents.files.pypsa.types import (
    drop_open_circuits,
    line_impedances,
    transformer_figures,
)
from tieline_numerics.power_flow import find_islands
from tieline_protocol.arrays import Bools, Floats, Names


@dataclass(frozen=True)
class _Branches:
    """Lines or transformers, read as if all were AC and had no angle limits."""

    table: Component
    lines: SnapshotTable[Lines]
    resistance: Floats
    """The resistance in per unit, like the reactance."""
    angle_limited: Bools
    """The rows to which PyPSA applies v_ang_max."""


def read_branches(components: Mapping[str, Component]) -> list[SnapshotTable[Lines]]:
    """Return the lines and the transformers."""
    buses = components["buses"]
    lines = _lines(components["lines"], components["line_types"], buses)
    transformers = _transformers(components["transformers"], components["transformer_types"], buses)
    carrier = _sub_network_carriers(buses, lines.lines.rows.join(transformers.lines.rows))
    return [_apply_carriers(branches, carrier) for branches in (lines, transformers)]


def _lines(table: Component, types: Component, buses: Component) -> _Branches:
    drop_open_circuits(table)
    start, end = table.positions("bus0", buses), table.positions("bus1", buses)
    r_ohms, x_ohms = line_impedances(table, types)
    voltage = np.r_[buses.numbers("v_nom"), 1][start]
    table.reject(voltage == 0, "starts at a bus whose v_nom is 0. Give the bus its voltage.")
    base = np.where(voltage == 0, 1, voltage) ** 2
    reactance = BASE_MVA * x_ohms / base
    rating = _rating(table, table.numbers("s_nom", infinite=True))
    stated = table.text("carrier")
    carrier = np.where(stated == "", np.append(buses.text("carrier"), "")[start], stated)
    return _Branches(
        table=table,
        lines=SnapshotTable.of(
            Lines,
            ids=table.ids,
            from_bus=start,
            to_bus=end,
            reactance=reactance,
            capacity=rating,
            shift=0 * reactance,
        ),
        resistance=BASE_MVA * r_ohms / base,
        angle_limited=carrier == "AC",
    )


def _transformers(table: Component, types: Component, buses: Component) -> _Branches:
    drop_open_circuits(table)
    figures = transformer_figures(table, types)
    # The impedance stays based on s_nom, whatever was built.
    size = figures.s_nom
    table.reject(size == 0, "has no s_nom, on which its x is based. Give one.")
    base = np.where(size > 0, size, 1)
    lines = SnapshotTable.of(
        Lines,
        ids=table.ids,
        from_bus=table.positions("bus0", buses),
        to_bus=table.positions("bus1", buses),
        reactance=BASE_MVA * figures.x * figures.tap_ratio / base,
        capacity=_rating(table, size),
        shift=np.radians(figures.phase_shift),
    )
    return _Branches(
        table=table,
        lines=lines,
        resistance=BASE_MVA * figures.r * figures.tap_ratio / base,
        angle_limited=np.ones(len(table), bool),
    )


def _rating(table: Component, nominal: Floats) -> Floats:
    share = table.by_snapshot("s_max_pu", infinite=True)
    table.reject(share < 0, "has a negative s_max_pu. Use zero or more.")
    return share_of(capacity(table, "s_nom", nominal), share)


def _sub_network_carriers(buses: Component, lines: Lines) -> Names:
    """Return the carrier of the first bus in each bus's sub-network, then "AC" for bus -1."""
    lines = lines.take((lines.from_bus >= 0) & (lines.to_bus >= 0))
    island = find_islands(len(buses), lines.from_bus, lines.to_bus)
    first = np.unique(island, return_index=True)[1]
    return np.append(buses.text("carrier")[first[island]], "AC")


def _apply_carriers(branches: _Branches, carriers: Names) -> SnapshotTable[Lines]:
    """Set the angle limits, and make flows follow resistances in a sub-network that is not AC."""
    table, lines = branches.table, branches.lines.rows
    shift, rating = branches.lines.column("shift"), branches.lines.column("capacity")
    carrier = carriers[lines.from_bus]
    table.mention(
        ~np.isin(carrier, ["AC", "DC"]),
        "Flows follow r and not x, as in PyPSA, because the buses' carrier is not AC",
    )
    reactance = np.where(carrier == "AC", lines.reactance, branches.resistance)
    limit = _angle_limit(branches)
    # PyPSA bounds x * flow + shift even where the angle follows r, so that becomes a flow limit.
    capped = (carrier != "AC") & np.isfinite(limit)
    table.mention(
        capped & (shift != 0),
        "Held in both directions to the lesser flow that v_ang_max and phase_shift allow",
    )
    max_flow = BASE_MVA * (limit - abs(shift)) / np.where(capped, abs(lines.reactance), 1)
    rating = np.where(capped, np.clip(max_flow, 0, rating), rating)
    limit = np.where(capped, np.inf, limit)
    return branches.lines.with_columns(
        reactance=reactance, capacity=rating, angle_min=-limit, angle_max=limit
    )


def _angle_limit(branches: _Branches) -> Floats:
    """Return the limit on each angle difference, in radians, which holds in both directions."""
    table = branches.table
    lower, upper = (table.numbers(name, infinite=True) for name in ("v_ang_min", "v_ang_max"))
    table.reject(
        branches.angle_limited & np.isfinite(upper) & (upper < 0),
        "has a negative v_ang_max. Give the largest difference in either direction.",
    )
    table.mention(
        np.isfinite(lower) & (lower != -upper),
        "Without their v_ang_min, as PyPSA applies v_ang_max in both directions",
    )
    table.mention(
        np.isfinite(upper) & ~branches.angle_limited,
        "Without their v_ang_max, as PyPSA applies it only where the carrier is AC",
    )
    applies = np.isfinite(upper) & branches.angle_limited & (branches.lines.rows.reactance != 0)
    return np.where(applies, np.radians(upper), np.inf)
