"""PyPSA's generators, loads and links: all whose power is chosen or given."""

from dataclasses import dataclass, replace

import numpy as np

from tieline_agents.data.grid import CostPoints, DcLines, Generators, Loads
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.curves import CostCurve, read_curves
from tieline_agents.files.pypsa.sizes import capacity, share_of
from tieline_protocol.arrays import Floats

_ROUNDING = 1e-6
"""A p_set that passes a limit by less than this share of itself is a solver's rounding."""


@dataclass(frozen=True)
class _Operation:
    """What generators and links share, in terms of PyPSA's own variable p."""

    least: Floats
    most: Floats
    cost: Floats
    """Per MWh. Zero where there is a curve, which replaces it."""
    curves: dict[int, CostCurve]


def read_loads(table: Component, buses: Component) -> Loads:
    return Loads(
        ids=table.ids,
        bus=table.positions("bus", buses),
        demand=-table.numbers("sign") * table.numbers("p_set"),
        voll=np.full(len(table), np.inf),
    )


def read_generators(
    table: Component, buses: Component, *, solved: bool
) -> tuple[Generators, CostPoints]:
    """Our output is PyPSA's p times its `sign`."""
    sign, quadratic = table.numbers("sign"), table.numbers("marginal_cost_quadratic")
    table.reject((sign == 0) | (quadratic < 0), "has a sign of 0 or a concave cost. Correct it.")
    sign = np.where(sign == 0, 1, sign)
    operation = _operation(table, solved)
    least, most = np.sort(sign * np.array([operation.least, operation.most]), axis=0)
    table.reject(np.isinf(least), "can consume without limit. Give it a finite p_nom.")
    none, endless = np.zeros(len(table)), np.full(len(table), np.inf)
    generators = Generators(
        ids=table.ids,
        bus=table.positions("bus", buses),
        minimum=least,
        capacity=most,
        cost=operation.cost / sign,
        cost_quadratic=quadratic / sign**2,
        cost_constant=none,
        reserve_up=endless,
        reserve_down=endless,
        premium_up=none,
        premium_down=none,
    )
    if not (curves := operation.curves):
        return generators, CostPoints.empty()
    owner = np.repeat(list(curves), [len(curve.mw) for curve in curves.values()])
    points = CostPoints(
        generator=owner,
        mw=sign[owner] * np.concatenate([curve.mw for curve in curves.values()]),
        cost=np.concatenate([curve.cost for curve in curves.values()]),
    )
    return generators, points.take(np.lexsort((points.mw, owner)))


def read_links(table: Component, buses: Component, *, solved: bool) -> DcLines:
    operation, efficiency = _operation(table, solved), table.numbers("efficiency")
    table.mention(
        (efficiency < 1) & (operation.least < 0),
        "With an efficiency below 1 they gain power when they run backwards, as in PyPSA",
    )
    links = DcLines(
        ids=table.ids,
        from_bus=table.positions("bus0", buses),
        to_bus=table.positions("bus1", buses),
        minimum=operation.least,
        capacity=operation.most,
        loss_fixed=np.zeros(len(table)),
        loss_rate=1 - efficiency,
        cost=operation.cost,
        linear_losses=np.ones(len(table), bool),
    )
    if not operation.curves:
        return links
    rows = np.arange(len(table))
    curved = np.isin(rows, list(operation.curves))
    table.mention(curved, "Split into parallel DC lines, one for each step of their piecewise cost")
    table.mention(
        np.isin(rows, [row for row, curve in operation.curves.items() if curve.mw[0] < 0]),
        "Their piecewise cost counts from no flow, where PyPSA counts from the first breakpoint",
    )
    split = links.take(~curved)
    for row, curve in operation.curves.items():
        split = split.join(_steps(links.take(np.full(len(curve.mw) - 1, row)), curve))
    return split


def _steps(copies: DcLines, curve: CostCurve) -> DcLines:
    """Each copy of a link takes the part of its flow that lies between two breakpoints."""

    def part(flow: Floats) -> Floats:
        left, right = curve.mw[:-1], curve.mw[1:]
        return np.asarray(np.clip(flow, left, right) - np.clip(0, left, right))

    return replace(
        copies,
        ids=np.array([f"{name} step {k}" for k, name in enumerate(copies.ids, 1)]),
        minimum=part(copies.minimum),
        capacity=part(copies.capacity),
        cost=np.diff(curve.cost) / np.diff(curve.mw),
    )


def _operation(table: Component, solved: bool) -> _Operation:
    size = capacity(table, "p_nom", table.numbers("p_nom", infinite=True), solved=solved)
    least = share_of(size, table.numbers("p_min_pu", infinite=True))
    most = share_of(size, table.numbers("p_max_pu", infinite=True))
    committable = table.flags("committable")
    least = np.where(committable, np.minimum(least, 0), least)
    most = np.where(committable, np.maximum(most, 0), most)
    table.reject(least > most, "has p_min_pu above p_max_pu. Correct one of them.")

    cost, curves = table.numbers("marginal_cost").copy(), read_curves(table, size)
    fixed = table.numbers("p_set")
    beyond = np.zeros(len(table), bool)
    for row, curve in curves.items():
        cost[row] = 0
        least[row], most[row] = max(least[row], curve.mw[0]), min(most[row], curve.mw[-1])
        beyond[row] = least[row] > most[row]
    table.reject(beyond, "must run beyond the ends of its cost curve. Extend the curve.")
    table.mention(
        np.maximum(least - fixed, fixed - most) > _ROUNDING * abs(fixed),
        "Held at a p_set outside their limits, for which PyPSA would find no solution",
    )
    free = np.isnan(fixed)
    return _Operation(
        least=np.where(free, least, fixed),
        most=np.where(free, most, fixed),
        cost=cost,
        curves=curves,
    )
