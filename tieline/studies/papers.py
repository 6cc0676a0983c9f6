"""Compare each paper's published figures with ours."""

import time
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from tieline.inputs import bundled
from tieline.output.results.papers_result import PapersResult
from tieline.studies.atc import atc
from tieline.studies.auction import auction
from tieline.studies.couple import couple
from tieline.studies.share import share

_FITTED = "fitted data"


@dataclass(frozen=True)
class Comparison:
    figure: str
    published: float | None
    ours: float | None
    _: KW_ONLY
    place: str
    """The table, figure or section of the paper that prints the number."""
    within: float
    """Largest difference that counts as a match, in the figure's own unit."""
    rests_on: str
    """The data or assumptions that our figure depends on."""

    @property
    def reproduces(self) -> bool:
        if self.published is None or self.ours is None:
            return False
        return abs(self.published - self.ours) <= self.within


def papers() -> PapersResult:
    """Solve the papers' cases, and compare. It takes about half a minute."""
    start = time.perf_counter()
    by_paper = {
        "Martínez Gordón": [*_thesis_costs(), *_thesis_rounds()],
        "Migliavacca": _coupling(),
        "Marinakis": _sharing(),
        "Purchala": _auction(),
    }
    rows = [(paper, row) for paper, comparisons in by_paper.items() for row in comparisons]
    figures = {"paper": [paper for paper, _ in rows]}
    for name in ("place", "figure", "published", "ours", "reproduces", "rests_on"):
        figures[name] = [getattr(row, name) for _, row in rows]
    return PapersResult(
        case="the bundled cases",
        status="converged",
        method="papers",
        rounds=0,
        seconds=time.perf_counter() - start,
        message="A match on fitted data is no independent evidence. Marmiroli's example is in "
        "figures that we do not have.",
        notices=(),
        settings={},
        bytes_exchanged=0,
        _tables={"figures": figures},
    )


def _published(case: str, name: str) -> Any:
    import pandas as pd

    return pd.read_csv(bundled.folder(case) / f"{name}.csv")


def _thesis_costs() -> Iterator[Comparison]:
    for case, basis in (("atc6", _FITTED), ("atc9", _FITTED), ("rts24", "outside and chosen data")):
        rows = _published(case, "published").query("variant == 'base'").drop_duplicates("model")
        for row in rows.itertuples():
            ours = atc(case, model=row.model, method="central")
            compare = partial(Comparison, place=row.source, rests_on=basis)
            yield compare(f"{case}, {row.model} cost", row.total_cost, ours.total_cost, within=0.05)
            if row.model == "sequential":
                figure = f"{case}, ATC z1 to z2"
                yield compare(figure, float(row.atc_z1_z2), ours.atc.mw[0], within=0.5)
    cost = atc("atc6", atcs=257, method="central").total_cost
    figure = "atc6, cost at ATC 257"
    yield Comparison(figure, 9680.0, cost, place="Table 2.3", within=0.05, rests_on=_FITTED)


def _thesis_rounds() -> Iterator[Comparison]:
    compare = partial(Comparison, within=0, rests_on=_FITTED)
    runs = _published("atc6", "published").query("variant == 'ADMM' and source != 'Table 3.4'")
    for row in runs[(runs.model == "stochastic") | runs.rho.between(0.005, 0.1)].itertuples():
        ours = atc(
            "atc6",
            model=row.model,
            method="gauss-seidel",
            rho=row.rho,
            initial_multiplier=row.initial_multiplier,
            coupling="flow-only",
            penalties="unweighted",
            runtime="local",
        )
        figure = f"atc6, {row.model} rounds, rho {row.rho:g}, start {row.initial_multiplier:g}"
        yield compare(figure, int(row.iterations), ours.rounds, place=row.source)


def _coupling() -> Iterator[Comparison]:
    compare = partial(Comparison, place="Section 6", within=0.01, rests_on="published data")
    ours = couple("dmc3", method="bands", runtime="local")
    summary = _published("dmc3", "published_summary").set_index("quantity").value
    yield compare("welfare", float(summary["welfare"]), ours.welfare)
    zones = _published("dmc3", "published_zones")
    for row, sold in zip(zones.itertuples(), ours.zones.sold, strict=True):
        yield compare(f"generation in {row.zone}", float(row.generation), sold)
    for row in _published("dmc3", "published_flows").itertuples():
        flow = ours.flows.mw["1", row.line]
        yield compare(f"flow {row.line}", row.flow, flow, rests_on="inferred reactances")
    price, rounds = float(summary["price_low"]), int(summary["iterations"])
    yield compare("lowest price", price, ours.zones.price.max(), place="Figure 11")
    yield compare("rounds", rounds, ours.rounds, within=0, rests_on="our band widths")


def _sharing() -> Iterator[Comparison]:
    case, basis = "overlapping15", "inferred data and rules"
    compare = partial(Comparison, place="Table VIII", within=0.5, rests_on=basis)
    costs = _published(case, "published_costs").set_index("method").total
    ours = share(case, runtime="local")
    for name, result in (
        ("iterative", ours),
        ("global", share(case, method="central")),
        ("independent", share(case, method="independent")),
    ):
        yield compare(f"{name} cost", float(costs[name]), result.total_cost)
    yield compare("rounds", 9, ours.rounds, place="Section IV", within=0)
    congested = _published(case, "published_flows").query("table == 'VI' and flow == capacity")
    for row in congested.itertuples():
        flow = ours.flows.mw[row.line]
        yield compare(f"flow {row.line}", float(row.flow), flow, place="Table VI", within=1)


def _auction() -> Iterator[Comparison]:
    compare = partial(Comparison, within=0.006, rests_on=_FITTED)
    ours = auction("auction7").bids.paid_price
    for row in _published("auction7", "published_transactions").itertuples():
        yield compare(f"price paid by {row.bid}", row.paid_price, ours[row.bid], place="Table 1")
    nodal = _published("auction7", "published_nodal").set_index("bid")
    columns = {
        "hub:D": "hub_D",
        "hub:I": "hub_I",
        "proportional": "proportional",
        "zbus": "zbus",
        "min-charge": "minimisation",
    }
    for pairing, column in columns.items():
        published = nodal[f"{column}_price"]
        ours = auction("auction7", pairing=pairing).bids.query("allocated > 0").paid_price
        worst = (ours - published).abs().idxmax()
        figure = f"{pairing}, price furthest off ({worst})"
        yield compare(figure, published[worst], ours[worst], place="Table 2")
