"""What each method declares that it sends, and how large each reply may be."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from tieline_protocol.codec import Record
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages import (
    admm,
    base,
    markets,
    newton,
    periods,
    sequential,
    shares,
    zones,
)
from tieline_protocol.messages.base import Reply, Request

Declaration = dict[type[Request], type[Reply]]

_ADMM: Declaration = {
    zones.Open: zones.Equivalent,
    admm.Propose: admm.Proposal,
    admm.ReportBound: admm.Bound,
    zones.ReportCost: zones.CostTotal,
}
_NEWTON: Declaration = {
    zones.Open: zones.Equivalent,
    newton.ReportOutline: newton.Outline,
    newton.Start: newton.Condensed,
    newton.Advance: newton.Condensed,
    newton.Predict: newton.Predicted,
    newton.Correct: newton.Corrected,
}
_PERIODS: Declaration = {
    periods.Survey: periods.Outlook,
    periods.Batch: periods.Batched,
    periods.Retire: base.Done,
}
_PRICES: Declaration = {sequential.ReportPrices: sequential.PriceInterval}
_BRANCHING: Declaration = _PRICES | {sequential.Restrict: base.Done, sequential.Keep: base.Done}
_KKT: Declaration = _PRICES | {sequential.ReportRange: sequential.MarketRange}
_COUPLING: Declaration = {
    markets.OpenMarket: markets.ExportRange,
    markets.Clear: markets.Cleared,
    markets.Settle: base.Done,
}
_SHARES: Declaration = {
    shares.OpenShares: base.Done,
    shares.LineShares: shares.Injections,
    zones.ReportCost: zones.CostTotal,
}
_REOFFER: Declaration = {shares.ReportSpare: shares.Spare, shares.Reoffer: base.Done}
_BY_METHOD: dict[str, tuple[Declaration, Declaration]] = {
    "admm": (_ADMM, _BRANCHING),
    "newton": (_NEWTON, _BRANCHING),
    "gauss-seidel": (_ADMM, _KKT),
    "exchange": (_ADMM, _KKT),
    "cuts": (_COUPLING, {}),
    "bands": (_COUPLING, {}),
    "shares": (_SHARES, _REOFFER),
}


def declared(method: str, extended: bool) -> Declaration | None:
    """`extended` is for the sequential model, or reoffering. None if the method has no agents."""
    if method not in _BY_METHOD:
        return None
    always, more = _BY_METHOD[method]
    over_periods = _PERIODS if zones.Open in always else {}
    return {base.Hello: base.Identity, **always, **over_periods, **(more if extended else {})}


def parts(record: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
    """The record's fields, with those of records inside it."""
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, Record):
            yield from parts(value, f"{field.name}.")
        else:
            yield prefix + field.name, value


class Sizes:
    """Follows one agent's requests, to know how many numbers each field of its replies may hold."""

    def __init__(self) -> None:
        self._layout = CouplingLayout(
            links=0, values_per_link=0, ties=0, voltage_laws=0, scenarios=0
        )
        self._buses, self._linked = 0, False

    def oversized(self, request: Request, reply: Reply) -> list[str]:
        most, default = self._most(request)
        return [
            name
            for name, value in parts(reply)
            if (len(value) if isinstance(value, str) else np.size(value)) > most.get(name, default)  # type: ignore[arg-type]
        ]

    def _most(self, request: Request) -> tuple[dict[str, float], float]:
        layout, size = self._layout, self._layout.size
        match request:
            case base.Hello():
                return {"digest": 64}, 1
            case zones.Open():
                self._layout, self._linked = request.layout, request.problem.linked
                ac = request.layout.voltage_laws
                return {"pieces": ac, "susceptance": ac * ac * (request.coupling == "ward")}, 1
            case admm.Propose():
                return {}, size
            case newton.ReportOutline():
                return {"groups": layout.block_size}, 1
            case newton.Start() | newton.Advance():
                triangle = layout.block_size * (layout.block_size + 1) / 2
                linked = {"raising": size, "lowering": size * size} if layout.day_ahead_size else {}
                vectors = {"links": layout.day_ahead_size, "rhs": size, "gradient": size}
                return {
                    "blocks": layout.block_count * triangle,
                    "across": self._linked * newton.across_size(layout.periods, layout.block_size),
                    "raising": 0,
                    "lowering": 0,
                    **vectors,
                    **linked,
                }, 1
            case newton.Predict():
                return {"complementarity": 4, "rhs": 3 * size}, 1
            case newton.Correct():
                return {"lengths": 2 * request.weights.size, "ray.border": size}, 1
            case markets.OpenMarket():
                return {"ignored": markets.LONGEST_NOTICE}, len(request.periods)
            case markets.Clear():
                return {}, len(request.periods)
            case shares.OpenShares():
                self._buses = request.islands.size
            case shares.LineShares():
                return {"mw": self._buses, "shortfalls": request.changes.size}, 0
            case shares.ReportSpare():
                return {}, np.inf
        return {}, 1
