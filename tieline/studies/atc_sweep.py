"""System and zone costs against one ATC, or two."""

import itertools
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from tieline.central.accounts import settle
from tieline.inputs import Source
from tieline.inputs.atcs import (
    Atcs,
    Link,
    atc_table,
    checked_atc,
    find_link,
    read_limits,
    tie_capacities,
)
from tieline.results.sweeps import AtcSweepResult
from tieline.runs.options import Options, check_share
from tieline.runs.run import Run
from tieline.runs.zonal import ZonalStudy
from tieline_coordinator.grids.market_outcome import zonal_prices
from tieline_coordinator.loop.outcome import Infeasible
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError

_POINTS = {1: 61, 2: 17}
_MOST_POINTS = 100_000
_EQUAL_COSTS = 1e-8
"""Of the money that changes hands."""


def sweep_atc(
    case: Source,
    links: Sequence[Link] = (),
    values: Sequence[float] | None = None,
    *,
    atcs: Atcs | None = None,
    rent_share: float = 0.5,
    **options: Unpack[Options],
) -> AtcSweepResult:
    """Clear and balance the sequential model at each of `values`, in MW, on one or two `links`.

    The default link is the one with the largest optimal ATC. Other links are held at `atcs`, or
    else at their optimum. A sweep needs all the data, and runs centrally.
    """
    check_share("rent_share", rent_share)
    links = [links] if isinstance(links, str) else list(links)
    values = None if values is None else [float(mw) for mw in values]
    record = {"links": links, "values": values, "atcs": atcs and str(atcs)}
    with Run(AtcSweepResult, case, "central", options, **record, rent_share=rent_share) as run:
        study = ZonalStudy(run, "sequential")
        border = study.border
        swept = list(dict.fromkeys(find_link(border, name)[1] for name in links))
        if len(swept) > 2 or not border.links:
            raise InputError("A sweep takes one or two links, in a case with ties between zones.")
        given = read_limits(border, {} if atcs is None else atcs)
        chosen = None if values is None else np.unique([checked_atc(mw) for mw in values])
        if chosen is not None and not 0 < len(chosen) ** max(len(swept), 1) <= _MOST_POINTS:
            raise InputError(f"A sweep takes from 1 to {_MOST_POINTS:,} points.")
        optimum = study.solve(run.settings)
        if optimum.agreement is None:
            return run.finish(optimum.outcome, {})
        best = np.abs(optimum.agreement.link_flows)
        swept = swept or [int(best.argmax())]
        capacity, scale = tie_capacities(border).max(axis=0), study.territory.scale
        axes = [
            _axis(best[k], capacity[k], scale.power, _POINTS[len(swept)])
            if chosen is None
            else chosen
            for k in swept
        ]
        limits = np.where(np.isnan(given), best, given)
        names = tuple(":".join(border.links[k]) for k in swept)
        payers = {"system": "total_cost"} | {f"zone {z}": f"net_cost_{z}" for z in border.zones}

        equal = _EQUAL_COSTS * scale.volume * scale.price

        def row_at(point: tuple[float, ...]) -> dict[str, Any]:
            limits[:, swept] = point
            return dict(zip(names, point, strict=True)) | _costs(study, limits, rent_share)

        rows = [row_at(point) for point in itertools.product(*axes)]
        if chosen is None and len(swept) == 1:
            closer = _around(_optima(rows, names, payers, equal)[names[0]], axes[0])
            rows = sorted([*rows, *(row_at((mw,)) for mw in closer)], key=lambda row: row[names[0]])
        columns = [*names, "status", "total_cost", "day_ahead_cost", "real_time_cost"]
        columns += list(payers.values())[1:]
        tables = {
            "optima": _optima(rows, names, payers, equal),
            "points": {name: [row.get(name, np.nan) for row in rows] for name in columns},
            "optimal_atc": atc_table(border, optimum.agreement.link_flows),
        }
        return run.finish(optimum.outcome, tables, links=names, optimal_cost=optimum.cost)


def _axis(optimum: float, capacity: float, load: float, count: int) -> Floats:
    """From zero to past both the optimum and the ties' capacity, with the optimum among them.

    A capacity far beyond both the optimum and a typical `load` stands for no limit.
    """
    top = 1.2 * max(optimum, capacity if capacity < 10 * max(optimum, load) else 0) or load
    values = np.linspace(0, top, count)
    values[max(int(np.abs(values - optimum).argmin()), int(optimum > 0))] = optimum
    return values


def _around(optima: list[float], axis: Floats) -> Floats:
    """Round values between each optimum and its neighbours: a zone's cost jumps with the price."""
    step = axis[-1] / (len(axis) - 1)
    fine = 10 ** np.floor(np.log10(step / 2))
    offsets = np.arange(-(step // fine), step // fine + 1)
    values = fine * (np.round(np.array(optima) / fine)[:, np.newaxis] + offsets)
    digits = 9 - int(np.log10(fine))
    return np.setdiff1d(values[values > 0].round(digits), axis.round(digits))


def _costs(study: ZonalStudy[AtcSweepResult], limits: Floats, rent_share: float) -> dict[str, Any]:
    try:
        cleared = study.clearing.evaluate(limits, explain=False)
    except Infeasible:
        return {"status": "infeasible"}
    agreement, border = cleared.agreement, study.border
    assert agreement.price_intervals is not None
    crumb = 10 * study.territory.scale.negligible
    prices = zonal_prices(border, agreement.link_flows, agreement.price_intervals, limits, crumb)
    accounts = settle(study.territory, cleared.schedule, agreement.link_flows, prices, rent_share)
    return {
        "status": "converged",
        "total_cost": agreement.total_cost,
        "day_ahead_cost": cleared.day_ahead_cost,
        "real_time_cost": agreement.total_cost - cleared.day_ahead_cost,
        **{f"net_cost_{z}": cost for z, cost in zip(border.zones, accounts.net_cost, strict=True)},
    }


def _optima(
    rows: list[dict[str, Any]], links: tuple[str, ...], payers: dict[str, str], equal: float
) -> dict[str, list[Any]]:
    """For each payer its cheapest point; of equal ones, that with the least ATC."""
    feasible = [row for row in rows if row["status"] == "converged"]

    def cheapest(column: str) -> dict[str, Any]:
        least = min(row[column] for row in feasible)
        tied = (row for row in feasible if row[column] <= least + equal)
        return min(tied, key=lambda row: sum(row[link] for link in links))

    best = {payer: cheapest(column) for payer, column in payers.items() if feasible}
    return {
        "best_for": list(best),
        **{link: [row[link] for row in best.values()] for link in links},
        "own_cost": [row[payers[payer]] for payer, row in best.items()],
        "total_cost": [row["total_cost"] for row in best.values()],
    }
