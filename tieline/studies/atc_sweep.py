"""The study `sweep atc`: system and zone costs against one ATC, or two."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from tieline.central.atc_scan import AtcSweep
from tieline.central.sequential_market import SequentialMarket
from tieline.inputs import Source
from tieline.inputs.atcs import Atcs, Link, checked_atc, find_link, read_atcs
from tieline.output.results.sweep_results import AtcSweepResult
from tieline.output.tables.dispatch_tables import atc_table, sweep_tables
from tieline.runs.grid_problem import GridProblem
from tieline.runs.one_period import only_period
from tieline.runs.options import Options, check_share
from tieline.runs.run import Run
from tieline.runs.solvers.central_solver import CentralSolver
from tieline_protocol.errors import InputError
from tieline_protocol.model import SEQUENTIAL

_MAX_POINTS = 100_000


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
        run.case = run.case.require_costs("sweep atc")
        only_period(run)
        problem = GridProblem(run, SEQUENTIAL)
        border = problem.border
        swept = list(dict.fromkeys(find_link(border, name)[1] for name in links))
        if len(swept) > 2 or not border.links:
            raise InputError("A sweep takes one or two links, in a case with ties between zones.")
        given = read_atcs(border, {} if atcs is None else atcs)
        chosen = None if values is None else np.unique([checked_atc(mw) for mw in values])
        if chosen is not None and not 0 < len(chosen) ** max(len(swept), 1) <= _MAX_POINTS:
            raise InputError(f"A sweep takes from 1 to {_MAX_POINTS:,} points.")
        optimum = CentralSolver(problem).solve(run.settings)
        if optimum.agreement is None:
            return run.finish(optimum.outcome, {})
        best = np.abs(optimum.agreement.link_flows)
        swept = swept or [int(best.argmax())]
        limits = np.where(np.isnan(given), best, given)
        sweep = AtcSweep(
            zoned=problem.zoned,
            market=SequentialMarket(problem.zoned),
            links=swept,
            limits=limits,
            rent_share=rent_share,
        )
        points = sweep.around(best) if chosen is None else sweep.over([chosen] * len(swept))
        names = tuple(":".join(border.links[k]) for k in swept)
        tables = {
            **sweep_tables(names, border.zones, points, sweep.optima(points)),
            "optimal_atc": atc_table(border, optimum.agreement.link_flows),
        }
        return run.finish(optimum.outcome, tables, links=names, optimal_cost=optimum.cost)
