"""Read PyPSA's generators, loads and links."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import CostPoints, DcLines, Generators, Loads
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.piecewise_curves import CostCurve, read_curves
from tieline_agents.files.pypsa.pypsa_files import written_before
from tieline_agents.files.pypsa.sizes import Range, capacity, share_of
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_protocol.arrays import Floats


@dataclass(frozen=True)
class _Operation:
    """The data that generators and links share, in terms of PyPSA's own variable p."""

    size: Floats
    limits: Range
    cost: Floats
    """The cost per MWh by snapshot, or zero where a curve replaces it."""
    curves: dict[int, CostCurve]


def read_loads(table: Component, buses: Component) -> SnapshotTable[Loads]:
    return SnapshotTable.of(
        Loads,
        ids=table.ids,
        bus=table.positions("bus", buses),
        demand=-table.numbers("sign") * table.by_snapshot("p_set"),
    )


def read_generators(
    table: Component, buses: Component
) -> tuple[SnapshotTable[Generators], CostPoints]:
    """Read the generators. Our output is PyPSA's p times its `sign`."""
    sign, quadratic = table.numbers("sign"), table.by_snapshot("marginal_cost_quadratic")
    table.reject((sign == 0) | (quadratic < 0), "has a sign of 0 or a concave cost. Correct it.")
    sign = np.where(sign == 0, 1, sign)
    operation = _operation(table)
    output = operation.limits.times(sign)
    table.reject(np.isinf(output.lower), "can consume without limit. Give it a finite p_nom.")
    generators = SnapshotTable.of(
        Generators,
        ids=table.ids,
        bus=table.positions("bus", buses),
        minimum=output.lower,
        capacity=output.upper,
        cost=operation.cost / sign,
        cost_quadratic=quadratic / sign**2,
    )
    up, down, initial = _ramps(table, operation.size, sign)
    generators = generators.with_columns(ramp_up=up, ramp_down=down, initial_output=initial)
    if not (curves := operation.curves):
        return generators, CostPoints.empty()
    owner = np.repeat(list(curves), [len(curve.mw) for curve in curves.values()])
    points = CostPoints(
        generator=owner,
        mw=sign[owner] * np.concatenate([curve.mw for curve in curves.values()]),
        cost=np.concatenate([curve.cost for curve in curves.values()]),
    )
    return generators, points.take(np.lexsort((points.mw, owner)))


def read_links(table: Component, buses: Component) -> SnapshotTable[DcLines]:
    operation, efficiency = _operation(table), table.by_snapshot("efficiency")
    table.mention(
        (efficiency < 1) & (operation.limits.lower < 0),
        "With an efficiency below 1 they gain power when they run backwards, as in PyPSA",
    )
    links = SnapshotTable.of(
        DcLines,
        ids=table.ids,
        from_bus=table.positions("bus0", buses),
        to_bus=table.positions("bus1", buses),
        minimum=operation.limits.lower,
        capacity=operation.limits.upper,
        loss_fixed=np.zeros(len(table)),
        loss_rate=1 - efficiency,
        cost=operation.cost,
    )
    rows = np.arange(len(table))
    curved = np.isin(rows, list(operation.curves))
    up, down, initial = _ramps(table, operation.size, np.ones(len(table)))
    table.mention(
        curved & np.isfinite(np.minimum(up, down)),
        "Without their ramp limits, which the steps of a piecewise cost cannot share",
    )
    up, down = np.where(curved, np.inf, [up, down])
    links = links.with_columns(ramp_up=up, ramp_down=down, initial_flow=initial)
    if not operation.curves:
        return links
    table.mention(curved, "Split into parallel DC lines, one for each step of their piecewise cost")
    table.mention(
        np.isin(rows, [row for row, curve in operation.curves.items() if curve.mw[0] < 0]),
        "Their piecewise cost counts from no flow, where PyPSA counts from the first breakpoint",
    )
    split = links.take(~curved)
    for row, curve in operation.curves.items():
        split = split.join(_steps(links.take(np.full(len(curve.mw) - 1, row)), curve))
    return split


def _steps(copies: SnapshotTable[DcLines], curve: CostCurve) -> SnapshotTable[DcLines]:
    """Give each copy of a link the part of its flow that lies between two breakpoints."""

    def part(flow: Floats) -> Floats:
        left, right = curve.mw[:-1], curve.mw[1:]
        return np.asarray(np.clip(flow, left, right) - np.clip(0, left, right))

    return copies.with_columns(
        ids=np.array([f"{name} step {k}" for k, name in enumerate(copies.rows.ids, 1)]),
        minimum=part(copies.column("minimum")),
        capacity=part(copies.column("capacity")),
        cost=np.diff(curve.cost) / np.diff(curve.mw),
    )


def _operation(table: Component) -> _Operation:
    size = capacity(table, "p_nom")
    lower = share_of(size, table.by_snapshot("p_min_pu", infinite=True))
    upper = share_of(size, table.by_snapshot("p_max_pu", infinite=True))
    committable = table.flags("committable")
    lower = np.where(committable, np.minimum(lower, 0), lower)
    upper = np.where(committable, np.maximum(upper, 0), upper)
    table.reject(lower > upper, "has p_min_pu above p_max_pu. Correct one of them.")

    curves = read_curves(table, size)
    first, last = np.full(len(table), -np.inf), np.full(len(table), np.inf)
    for row, curve in curves.items():
        first[row], last[row] = curve.mw[0], curve.mw[-1]
    curved = np.isfinite(first)
    limits = Range(lower=np.maximum(lower, first), upper=np.minimum(upper, last))
    table.reject(
        curved & (limits.lower > limits.upper),
        "must run beyond the ends of its cost curve. Extend the curve.",
    )
    return _Operation(
        size=size,
        limits=limits.fix(table, "p_set"),
        cost=np.where(curved, 0, table.by_snapshot("marginal_cost")),
        curves=curves,
    )


def _ramps(table: Component, size: Floats, sign: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the ramp limits up and down in MW per hour, and the MW before the first snapshot."""
    if (periods := table.snapshots.periods) is None:
        return np.full(len(table), np.inf), np.full(len(table), np.inf), np.full(len(table), np.nan)
    committable = table.flags("committable")
    up = _ramp_limit(table, "ramp_limit_up", "ramp_limit_start_up", size)
    down = _ramp_limit(table, "ramp_limit_down", "ramp_limit_shut_down", size)
    table.mention(
        committable & np.isfinite(np.minimum(up, down)),
        "Free to ramp as fast as they may start up or shut down, as the model has no unit "
        "commitment",
    )
    was_on = (table.numbers("down_time_before") <= 0) & (table.numbers("up_time_before") >= 1)
    initial = sign * np.where(committable & ~was_on, 0, table.numbers("p_init"))
    scale = np.where(sign == 0, 1, abs(sign)) / periods.hours[:, np.newaxis]
    return scale * np.where(sign < 0, down, up), scale * np.where(sign < 0, up, down), initial


def _ramp_limit(table: Component, running: str, switching: str, size: Floats) -> Floats:
    """Return the limit in one direction, in p per snapshot. PyPSA gives it as a share of p_nom."""
    share = table.by_snapshot(running, infinite=True)
    jump = table.numbers(switching, infinite=True)
    table.reject(share < 0, f"has a negative {running}. Use zero or more, in either direction.")
    # Where only one of the two is given PyPSA takes the other as 1, committable or not.
    # Before PyPSA 1.1 `jump` defaulted to 1, and limited no ramp by itself.
    free = np.isnan(share) & (np.isnan(jump) | written_before(table.tables, (1, 1)))
    share, jump = (np.where(np.isnan(limit), 1, limit) for limit in (share, jump))
    # The wider limit allows all that PyPSA does, whichever way it commits the unit.
    share = np.where(table.flags("committable"), np.maximum(share, jump), share)
    return np.where(free, np.inf, share_of(size, share))
