"""Each paper's published figures beside ours."""

import time
from collections.abc import Iterator
from typing import Any

from tieline.inputs import bundled
from tieline.results.papers import PapersResult
from tieline.studies.atc import atc
from tieline.studies.auction import auction
from tieline.studies.couple import couple
from tieline.studies.share import share

Row = tuple[str, str, float | None, float | None, float, str]
"""Where it is printed, what it is, theirs, ours, how close is the same, and what ours rests on."""

_LOCAL: dict[str, Any] = {"runtime": "local"}
_FITTED = "fitted data"


def papers() -> PapersResult:
    """Solve the papers' cases, and compare. It takes about half a minute."""
    start = time.perf_counter()
    sources = {
        "Martínez Gordón": _thesis,
        "Migliavacca": _coupling,
        "Marinakis": _sharing,
        "Purchala": _auction,
    }
    rows = [
        (paper, place, figure, theirs, ours, _verdict(theirs, ours, within), basis)
        for paper, source in sources.items()
        for place, figure, theirs, ours, within, basis in source()
    ]
    names = ("paper", "place", "figure", "published", "ours", "reproduces", "rests_on")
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
        _tables={"figures": dict(zip(names, zip(*rows, strict=True), strict=True))},
    )


def _verdict(theirs: float | None, ours: float | None, within: float) -> bool:
    return theirs is not None and ours is not None and abs(theirs - ours) <= within


def _published(case: str, name: str) -> Any:
    import pandas as pd

    return pd.read_csv(bundled.folder(case) / f"{name}.csv")


def _thesis() -> Iterator[Row]:
    for case, basis in (("atc6", _FITTED), ("atc9", _FITTED), ("rts24", "outside and chosen data")):
        for row in (
            _published(case, "published")
            .query("variant == 'base'")
            .drop_duplicates("model")
            .itertuples()
        ):
            ours = atc(case, model=row.model, method="central")
            yield (
                row.source,
                f"{case}, {row.model} cost",
                row.total_cost,
                ours.total_cost,
                0.05,
                basis,
            )
            if row.model == "sequential":
                yield (
                    row.source,
                    f"{case}, ATC z1 to z2",
                    float(row.atc_z1_z2),
                    ours.atc.mw[0],
                    0.5,
                    basis,
                )
    fixed = atc("atc6", atcs=257, method="central")
    yield "Table 2.3", "atc6, cost at ATC 257", 9680.0, fixed.total_cost, 0.05, _FITTED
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
        yield row.source, figure, int(row.iterations), ours.rounds, 0, _FITTED


def _coupling() -> Iterator[Row]:
    ours, basis = couple("dmc3", method="bands", **_LOCAL), "inferred reactances"
    summary = _published("dmc3", "published_summary").set_index("quantity").value
    yield "Section 6", "welfare", float(summary["welfare"]), ours.welfare, 0.01, "published data"
    for row, sold in zip(
        _published("dmc3", "published_zones").itertuples(), ours.zones.sold, strict=True
    ):
        yield (
            "Section 6",
            f"generation in {row.zone}",
            float(row.generation),
            sold,
            0.01,
            "published data",
        )
    for row in _published("dmc3", "published_flows").itertuples():
        yield "Section 6", f"flow {row.line}", row.flow, ours.flows.mw["1", row.line], 0.01, basis
    yield (
        "Figure 11",
        "lowest price",
        float(summary["price_low"]),
        ours.zones.price.max(),
        0.01,
        "published data",
    )
    yield "Section 6", "rounds", int(summary["iterations"]), ours.rounds, 0, "our band widths"


def _sharing() -> Iterator[Row]:
    basis, costs = (
        "inferred data and rules",
        _published("overlapping15", "published_costs").set_index("method").total,
    )
    ours = share("overlapping15", **_LOCAL)
    yield "Table VIII", "iterative cost", float(costs["iterative"]), ours.total_cost, 0.5, basis
    for name, method in (("global", "central"), ("independent", "independent")):
        total = share("overlapping15", method=method).total_cost  # type: ignore[arg-type]
        yield "Table VIII", f"{name} cost", float(costs[name]), total, 0.5, basis
    yield "Section IV", "rounds", 9, ours.rounds, 0, basis
    for row in (
        _published("overlapping15", "published_flows")
        .query("table == 'VI' and flow == capacity")
        .itertuples()
    ):
        yield "Table VI", f"flow {row.line}", float(row.flow), ours.flows.mw[row.line], 1, basis


def _auction() -> Iterator[Row]:
    ours = auction("auction7").bids
    for row in _published("auction7", "published_transactions").itertuples():
        yield (
            "Table 1",
            f"price paid by {row.bid}",
            row.paid_price,
            ours.paid_price[row.bid],
            0.006,
            _FITTED,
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
        yield (
            "Table 2",
            f"{pairing}, price furthest off ({worst})",
            nodal[f"{column}_price"][worst],
            ours[worst],
            0.006,
            _FITTED,
        )
