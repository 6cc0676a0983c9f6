"""Which figures each kind of result gets."""

from collections.abc import Iterator

from tieline.reports.atc_costs import costs_against_atc
from tieline.reports.convergence import convergence, rounds_against_rho
from tieline.reports.figures import Picture
from tieline.results.base import Result
from tieline.results.sweeps import AtcSweepResult, RhoSweepResult


def pictures(result: Result) -> Iterator[Picture]:
    yield from convergence(result)
    if not result.converged:
        return
    match result:
        case RhoSweepResult():
            yield from rounds_against_rho(result)
        case AtcSweepResult():
            yield from costs_against_atc(result)
