"""Figures of a flow-based domain."""

from collections.abc import Iterator

import numpy as np

from tieline.output.reports.figures import Picture, canvas, label, panels
from tieline.output.results.capacity_result import CapacityResult
from tieline_coordinator.stages.security.domains import Domains
from tieline_numerics.domain.slices import NO_ROW, domain_slice
from tieline_protocol.arrays import Floats

_DOMAIN, _ATCS = "#1f77b4", "#e8710a"
_MAX_EDGES = 14
"""Most edges that are named. More would not fit in the legend."""
_MAX_PANELS = 24


def domain_figures(result: CapacityResult) -> Iterator[Picture]:
    if (domains := result._domains) is None:
        return
    zones = list(dict.fromkeys(result._tables["net_positions"]["zone"].tolist()))
    limits = np.array([domain.limits for domain in domains.periods])
    if len(domains.periods[0].atcs):
        yield _slice(result, domains, zones, limits)
    yield _limits(result._periods, zones, limits)


def _slice(result: CapacityResult, domains: Domains, zones: list[str], limits: Floats) -> Picture:
    """Slice the domain for the neighbours with the largest ATCs, in their tightest period."""
    table, count = result._tables["atcs"], len(domains.periods[0].atcs)
    ends = ([zones.index(zone) for zone in table[end][:count]] for end in ("from_zone", "to_zone"))
    links = np.column_stack(list(ends))
    pair = links[np.sum([domain.atcs for domain in domains.periods], axis=(0, 2)).argmax()]
    period = int(np.ptp(limits[:, pair], axis=2).sum(axis=1).argmin())
    domain, (first, second) = domains.periods[period], pair.tolist()
    cut = domain_slice(domain.ptdf, domain.ram, domains.areas, first, second, links, domain.atcs)
    start = sum(len(earlier.ram) for earlier in domains.periods[:period])
    names = result._tables["elements"]["element"][start:]

    figure, axes = canvas(5.2)
    for vertices, colour, name, width in (
        (cut.vertices, _DOMAIN, "Flow-based domain", 2.0 if len(cut.vertices) > 2 else 7.0),
        (cut.atc_vertices, _ATCS, "Within the ATCs", 2.0),
    ):
        axes.fill(*vertices.T, color=colour, alpha=0.18, lw=0)
        axes.plot(*np.vstack([vertices, vertices[:1]]).T, color=colour, lw=width, label=name)
    following = np.roll(cut.vertices, -1, axis=0)
    places = (cut.vertices + following) / 2 if len(cut.vertices) > 2 else cut.vertices
    edges = np.flatnonzero(cut.rows != NO_ROW)
    lengths = np.linalg.norm(following - cut.vertices, axis=1)[edges]
    for number, edge in enumerate(np.sort(edges[np.argsort(-lengths)[:_MAX_EDGES]]), 1):
        badge = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": _DOMAIN}
        axes.text(*places[edge], str(number), ha="center", va="center", size=8, bbox=badge)
        axes.plot([], [], " ", label=f"{number}  {label(names[cut.rows[edge]], 38)}")
    axes.plot(0, 0, "+", color="black")
    axes.set_xlabel(f"Net position of zone {label(zones[first])}, MW")
    axes.set_ylabel(f"Net position of zone {label(zones[second])}, MW")
    figure.legend(loc="outside right upper", fontsize=9)

    others = int(np.count_nonzero(domains.areas == domains.areas[first])) - 2
    caption = "Each edge is a CNEC with no RAM left: a line, intact or after an outage."
    if others == 0:
        caption += " The two zones trade only with each other, so the domain is a segment."
    elif others == 1:
        caption += " The third zone of their area balances the two."
    elif others > 1:
        caption += " The other zones balance the two, in proportion to their ranges."
    if not cut.bounded:
        caption += " The domain goes on beyond the picture."
    if result._periods:
        caption += f" Period {label(result._periods[period], 40)} leaves them the smallest range."
    return Picture(name="slice", title="A slice of the domain", caption=caption, figure=figure)


def _limits(periods: tuple[str, ...], zones: list[str], limits: Floats) -> Picture:
    endless = np.isinf(limits)
    edge = 1.2 * np.abs(limits[~endless]).max(initial=0) or 1.0
    least, greatest = np.clip(limits, -edge, edge).T
    caption = "Each zone's largest import and export, if the others' net positions suit it."
    if len(periods) > 1:
        figure, grid = panels(min(len(zones), _MAX_PANELS))
        ticks = np.unique(np.linspace(0, len(periods) - 1, 3).astype(int))
        for axes, zone, low, high in zip(grid, zones, least, greatest, strict=False):
            axes.fill_between(range(len(periods)), low, high, step="mid", color=_DOMAIN, alpha=0.5)
            axes.axhline(0, color="black", lw=0.8)
            axes.set_xticks(ticks, [label(periods[k]) for k in ticks], size=8, rotation=20)
            axes.set_title(f"Zone {label(zone)}")
        figure.supylabel("Net position, MW", size=10)
        if len(zones) > _MAX_PANELS:
            caption += f" These are the first {_MAX_PANELS} zones."
    else:
        figure, axes = canvas(min(1.2 + 0.3 * len(zones), 12))
        axes.use_sticky_edges, rows = False, range(len(zones))
        axes.barh(rows, (greatest - least)[:, 0], left=least[:, 0], color=_DOMAIN, alpha=0.6)
        axes.set_yticks(rows, list(map(label, zones)))
        axes.invert_yaxis()
        axes.axvline(0, color="black", lw=0.8)
        axes.set(xlabel="Net position, MW", ylabel="Zone")
    if endless.any():
        caption += f" Where there is no limit, the range is cut off at {edge:,.4g} MW."
    title = "Net position limits"
    return Picture(name="net_positions", title=title, caption=caption, figure=figure)
