"""Choose the pairs of a line and an outage that a problem needs. Only few of them bind."""

from dataclasses import dataclass

import numpy as np

from tieline_agents.data.watchlist import OutageLimits, Watchlist
from tieline_agents.security.factors import OutageFactors
from tieline_agents.security.screening import Loadings, screened_loadings, worst_overloads
from tieline_protocol.arrays import Floats, Ints

_NEAR_LIMIT = 0.9
"""Once a limit is broken, lines loaded to this share of theirs are added too, to save a pass."""
_OUTAGES_PER_LINE = 3
"""Number of worst outages added for a line that breaks its limit. Relieving it for the worst alone
often leaves the next one just as bad."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Screening:
    broken: bool
    """True if a line is loaded beyond both its limit and its loading in every pair so far."""
    needed: OutageLimits
    """The pairs so far, and the new ones."""
    heaviest: Loadings
    """The worst loading in each period of each line that is near its limit or beyond."""
    overloads: Loadings
    """The `heaviest` loadings that are beyond their limits."""
    overload_mw: Floats
    """Each line's worst overload, by period and line."""


def screen(
    factors: OutageFactors,
    present: OutageLimits,
    flows: Floats,
    lost_flows: Floats,
    limits: Floats,
    tolerance: float,
) -> Screening:
    """Screen `flows`, whose problem had the `present` limits. Arrays are by period and line."""
    # An overload that the problem has already seen, and pays for, breaks nothing.
    allowed = limits.copy()
    watched = flows[:, present.line] + present.factor * lost_flows[:, present.outage]
    np.maximum.at(allowed.T, present.line, (present.side * watched).T)
    floor, unlimited = _NEAR_LIMIT * limits, np.full(limits.shape, np.inf)
    loadings = screened_loadings(factors, flows, lost_flows, floor, _OUTAGES_PER_LINE, unlimited)
    heavy = loadings.heaviest(_OUTAGES_PER_LINE)
    worst = heavy.heaviest(1)
    broken = heavy.beyond(allowed + tolerance)
    new = broken.join(worst)
    added = OutageLimits(line=new.line, outage=new.outage, side=np.sign(new.mw), factor=new.factor)
    needed = present.join(added)
    keys = np.column_stack([needed.line, needed.outage, needed.side])
    return Screening(
        broken=bool(len(broken)),
        needed=needed.take(np.sort(np.unique(keys, axis=0, return_index=True)[1])),
        heaviest=worst,
        overloads=worst.beyond(limits + tolerance),
        overload_mw=worst_overloads(worst, limits),
    )


def foreign_outages(factors: OutageFactors, limits: OutageLimits) -> Ints:
    """Return the rows of `factors.foreign` whose lost flows these limits need."""
    outages = limits.outage[limits.factor != 0] - len(factors.lines)
    return np.unique(outages[outages >= 0])


def watchlist(
    factors: OutageFactors,
    limits: OutageLimits,
    overload_cost: float | None,
    shared: tuple[Ints, Ints] | None = None,
) -> Watchlist:
    """Describe `limits` for the model. `shared` is (own, foreign) of `AddOutageLimits`."""
    domestic, foreign = shared or (np.empty(0, np.int64),) * 2
    lost_line = np.r_[factors.lines, np.full(len(factors.foreign), -1)]
    lost_flow = np.full(len(factors), -1)
    lost_flow[len(factors.lines) + foreign] = len(domestic) + np.arange(len(foreign))
    return Watchlist(
        limits=limits,
        lost_line=lost_line[limits.outage],
        lost_flow=lost_flow[limits.outage],
        shared_lines=factors.numbered_lines[domestic],
        shared_scales=factors.scales[domestic],
        lost_flow_count=len(domestic) + len(foreign),
        overload_cost=overload_cost,
    )
