"""Each paper's published figures beside ours."""

import time
from collections.abc import Iterator
from typing import Any

from tieline.inputs import bundled
from tieline.output.results.papers_result import PapersResult
from tieline.output.tables.papers_table import Comparison, comparison_table
from tieline.studies.atc import atc
from tieline.studies.auction import auction
from tieline.studies.couple import couple
from tieline.studies.share import share

_LOCAL: dict[str, Any] = {"runtime": "local"}
_FITTED = "fitted data"


def papers() -> PapersResult:
    """Solve the papers' cases, and compare. It takes about half a minute."""
    start = time.perf_counter()
    figures = comparison_table(
        {
            "Martínez Gordón": _thesis(),
            "Migliavacca": _coupling(),
            "Marinakis": _sharing(),
            "Purchala": _auction(),
        }
    )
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


def _thesis() -> Iterator[Comparison]:
    for case, basis in (("atc6", _FITTED), ("atc9", _FITTED), ("rts24", "outside and chosen data")):
        for row in (
            _published(case, "published")
            .query("variant == 'base'")
            .drop_duplicates("model")
            .itertuples()
        ):
            ours = atc(case, model=row.model, method="central")
            yield Comparison(
                place=row.source,
                figure=f"{case}, {row.model} cost",
                published=row.total_cost,
                ours=ours.total_cost,
                within=0.05,
                rests_on=basis,
            )
            if row.model == "sequential":
                yield Comparison(
                    place=row.source,
                    figure=f"{case}, ATC z1 to z2",
                    published=float(row.atc_z1_z2),
                    ours=ours.atc.mw[0],
                    within=0.5,
                    rests_on=basis,
                )
    fixed = atc("atc6", atcs=257, method="central")
    yield Comparison(
        place="Table 2.3",
        figure="atc6, cost at ATC 257",
        published=9680.0,
        ours=fixed.total_cost,
        within=0.05,
        rests_on=_FITTED,
    )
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
            **_LOCAL,
        )
        figure = f"atc6, {row.model} rounds, rho {row.rho:g}, start {row.initial_multiplier:g}"
        yield Comparison(
            place=row.source,
            figure=figure,
            published=int(row.iterations),
            ours=ours.rounds,
            within=0,
            rests_on=_FITTED,
        )


def _coupling() -> Iterator[Comparison]:
    ours, basis = couple("dmc3", method="bands", **_LOCAL), "inferred reactances"
    summary = _published("dmc3", "published_summary").set_index("quantity").value
    yield Comparison(
        place="Section 6",
        figure="welfare",
        published=float(summary["welfare"]),
        ours=ours.welfare,
        within=0.01,
        rests_on="published data",
    )
    for row, sold in zip(
        _published("dmc3", "published_zones").itertuples(), ours.zones.sold, strict=True
    ):
        yield Comparison(
            place="Section 6",
            figure=f"generation in {row.zone}",
            published=float(row.generation),
            ours=sold,
            within=0.01,
            rests_on="published data",
        )
    for row in _published("dmc3", "published_flows").itertuples():
        yield Comparison(
            place="Section 6",
            figure=f"flow {row.line}",
            published=row.flow,
            ours=ours.flows.mw["1", row.line],
            within=0.01,
            rests_on=basis,
        )
    yield Comparison(
        place="Figure 11",
        figure="lowest price",
        published=float(summary["price_low"]),
        ours=ours.zones.price.max(),
        within=0.01,
        rests_on="published data",
    )
    yield Comparison(
        place="Section 6",
        figure="rounds",
        published=int(summary["iterations"]),
        ours=ours.rounds,
        within=0,
        rests_on="our band widths",
    )


def _sharing() -> Iterator[Comparison]:
    basis, costs = (
        "inferred data and rules",
        _published("overlapping15", "published_costs").set_index("method").total,
    )
    ours = share("overlapping15", **_LOCAL)
    yield Comparison(
        place="Table VIII",
        figure="iterative cost",
        published=float(costs["iterative"]),
        ours=ours.total_cost,
        within=0.5,
        rests_on=basis,
    )
    for name, method in (("global", "central"), ("independent", "independent")):
        total = share("overlapping15", method=method).total_cost  # type: ignore[arg-type]
        yield Comparison(
            place="Table VIII",
            figure=f"{name} cost",
            published=float(costs[name]),
            ours=total,
            within=0.5,
            rests_on=basis,
        )
    yield Comparison(
        place="Section IV", figure="rounds", published=9, ours=ours.rounds, within=0, rests_on=basis
    )
    for row in (
        _published("overlapping15", "published_flows")
        .query("table == 'VI' and flow == capacity")
        .itertuples()
    ):
        yield Comparison(
            place="Table VI",
            figure=f"flow {row.line}",
            published=float(row.flow),
            ours=ours.flows.mw[row.line],
            within=1,
            rests_on=basis,
        )


def _auction() -> Iterator[Comparison]:
    ours = auction("auction7").bids
    for row in _published("auction7", "published_transactions").itertuples():
        yield Comparison(
            place="Table 1",
            figure=f"price paid by {row.bid}",
            published=row.paid_price,
            ours=ours.paid_price[row.bid],
            within=0.006,
            rests_on=_FITTED,
        )
    nodal = _published("auction7", "published_nodal").set_index("bid")
    columns = {
        "hub:D": "hub_D",
        "hub:I": "hub_I",
        "proportional": "proportional",
        "zbus": "zbus",
        "min-charge": "minimisation",
    }
    for pairing, column in columns.items():
        ours = auction("auction7", pairing=pairing).bids.query("allocated > 0").paid_price
        worst = (ours - nodal[f"{column}_price"]).abs().idxmax()
        yield Comparison(
            place="Table 2",
            figure=f"{pairing}, price furthest off ({worst})",
            published=nodal[f"{column}_price"][worst],
            ours=ours[worst],
            within=0.006,
            rests_on=_FITTED,
        )
