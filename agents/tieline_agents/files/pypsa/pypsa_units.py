"""PyPSA's generators, loads and links: all whose power is chosen or given."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import CostPoints, DcLines, Generators, Loads
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.piecewise_curves import CostCurve, read_curves
from tieline_agents.files.pypsa.ramps import read_ramps
from tieline_agents.files.pypsa.sizes import Range, capacity, share_of
from tieline_agents.files.pypsa.snapshot_table import SnapshotTable
from tieline_protocol.arrays import Floats


@dataclass(frozen=True)
class _Operation:
    """What generators and links share, in terms of PyPSA's own variable p."""

    size: Floats
    limits: Range
    cost: Floats
    """Per MWh, by snapshot. Zero where there is a curve, which replaces it."""
    curves: dict[int, CostCurve]


def read_loads(table: Component, buses: Component) -> SnapshotTable[Loads]:
    return SnapshotTable.of(
        Loads,
        ids=table.ids,
        bus=table.positions("bus", buses),
        demand=-table.numbers("sign") * table.by_snapshot("p_set"),
        voll=np.full(len(table), np.inf),
    )


def read_generators(
    table: Component, buses: Component, *, solved: bool
) -> tuple[SnapshotTable[Generators], CostPoints]:
    """Our output is PyPSA's p times its `sign`."""
    sign, quadratic = table.numbers("sign"), table.by_snapshot("marginal_cost_quadratic")
    table.reject((sign == 0) | (quadratic < 0), "has a sign of 0 or a concave cost. Correct it.")
    sign = np.where(sign == 0, 1, sign)
    operation = _operation(table, solved)
    output = operation.limits.times(sign)
    table.reject(np.isinf(output.least), "can consume without limit. Give it a finite p_nom.")
    none, endless = np.zeros(len(table)), np.full(len(table), np.inf)
    generators = SnapshotTable.of(
        Generators,
        ids=table.ids,
        bus=table.positions("bus", buses),
        minimum=output.least,
        capacity=output.most,
        cost=operation.cost / sign,
        cost_quadratic=quadratic / sign**2,
        cost_constant=none,
        reserve_up=endless,
        reserve_down=endless,
        premium_up=none,
        premium_down=none,
    )
    if (periods := table.snapshots.periods) is not None:
        up, down, initial = read_ramps(table, operation.size, sign, periods.hours)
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


def read_links(table: Component, buses: Component, *, solved: bool) -> SnapshotTable[DcLines]:
    operation, efficiency = _operation(table, solved), table.by_snapshot("efficiency")
    table.mention(
        (efficiency < 1) & (operation.limits.least < 0),
        "With an efficiency below 1 they gain power when they run backwards, as in PyPSA",
    )
    links = SnapshotTable.of(
        DcLines,
        ids=table.ids,
        from_bus=table.positions("bus0", buses),
        to_bus=table.positions("bus1", buses),
        minimum=operation.limits.least,
        capacity=operation.limits.most,
        loss_fixed=np.zeros(len(table)),
        loss_rate=1 - efficiency,
        cost=operation.cost,
        linear_losses=np.ones(len(table), bool),
    )
    rows = np.arange(len(table))
    curved = np.isin(rows, list(operation.curves))
    if (periods := table.snapshots.periods) is not None:
        up, down, initial = read_ramps(table, operation.size, np.ones(len(table)), periods.hours)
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
    """Each copy of a link takes the part of its flow that lies between two breakpoints."""

    def part(flow: Floats) -> Floats:
        left, right = curve.mw[:-1], curve.mw[1:]
        return np.asarray(np.clip(flow, left, right) - np.clip(0, left, right))

    return copies.with_columns(
        ids=np.array([f"{name} step {k}" for k, name in enumerate(copies.rows.ids, 1)]),
        minimum=part(copies.column("minimum")),
        capacity=part(copies.column("capacity")),
        cost=np.diff(curve.cost) / np.diff(curve.mw),
    )


def _operation(table: Component, solved: bool) -> _Operation:
    size = capacity(table, "p_nom", table.numbers("p_nom", infinite=True), solved=solved)
    least = share_of(size, table.by_snapshot("p_min_pu", infinite=True))
    most = share_of(size, table.by_snapshot("p_max_pu", infinite=True))
    committable = table.flags("committable")
    least = np.where(committable, np.minimum(least, 0), least)
    most = np.where(committable, np.maximum(most, 0), most)
    table.reject(least > most, "has p_min_pu above p_max_pu. Correct one of them.")

    curves = read_curves(table, size)
    first, last = np.full(len(table), -np.inf), np.full(len(table), np.inf)
    for row, curve in curves.items():
        first[row], last[row] = curve.mw[0], curve.mw[-1]
    curved = np.isfinite(first)
    limits = Range(least=np.maximum(least, first), most=np.minimum(most, last))
    table.reject(
        curved & (limits.least > limits.most),
        "must run beyond the ends of its cost curve. Extend the curve.",
    )
    return _Operation(
        size=size,
        limits=limits.held(table, "p_set"),
        cost=np.where(curved, 0, table.by_snapshot("marginal_cost")),
        curves=curves,
    )
