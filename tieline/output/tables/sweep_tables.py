"""The tables of `sweep atc`."""

from tieline.central.atc_scan import SweepPoint
from tieline_agents.data.schedule_tables import Columns


def sweep_tables(
    links: tuple[str, ...],
    zones: tuple[str, ...],
    points: list[SweepPoint],
    optima: list[SweepPoint],
) -> dict[str, Columns]:
    """Tabulate a sweep. `optima` has the system's and then each zone's, unless none is feasible."""

    def atcs(among: list[SweepPoint]) -> Columns:
        return {link: [point.atcs[k] for point in among] for k, link in enumerate(links)}

    return {
        "optima": {
            "best_for": ["system", *(f"zone {zone}" for zone in zones)][: len(optima)],
            **atcs(optima),
            "own_cost": [point.costs[payer] for payer, point in enumerate(optima)],
            "total_cost": [point.costs[0] for point in optima],
        },
        "points": {
            **atcs(points),
            "status": ["converged" if point.feasible else "infeasible" for point in points],
            "total_cost": [point.costs[0] for point in points],
            "day_ahead_cost": [point.day_ahead_cost for point in points],
            "real_time_cost": [point.costs[0] - point.day_ahead_cost for point in points],
            **{
                f"net_cost_{z}": [point.costs[k] for point in points]
                for k, z in enumerate(zones, 1)
            },
        },
    }
