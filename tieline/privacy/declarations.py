"""What each method declares that it sends, and how large each reply may be."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from tieline_protocol.codec import Record
from tieline_protocol.layout import CouplingLayout
from tieline_protocol.messages import (
    admm,
    base,
    blocks,
    capacity,
    dc_lines,
    link,
    markets,
    newton,
    security,
    sequential,
    shares,
    subproblems,
    zones,
)
from tieline_protocol.messages.base import Reply, Request
from tieline_protocol.model import Model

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
    subproblems.Survey: subproblems.Outlook,
    subproblems.Batch: subproblems.Batched,
    subproblems.Retire: base.Done,
}
_FINAL_CHECKS: Declaration = {
    dc_lines.ReportCirculation: dc_lines.CirculationReport,
    zones.CheckSchedule: zones.CheckResult,
}
_LINK: Declaration = {link.Briefing: base.Done, link.Collect: base.Done, link.Farewell: base.Done}
_PRICES: Declaration = {sequential.ReportPrices: sequential.PriceInterval}
_BRANCHING: Declaration = _PRICES | {sequential.Restrict: base.Done, sequential.Keep: base.Done}
_KKT: Declaration = _PRICES | {sequential.ReportRange: sequential.MarketRange}
_COUPLING: Declaration = {
    markets.OpenMarket: markets.ExportRange,
    markets.Clear: markets.Cleared,
    markets.Settle: base.Done,
}
_BLOCKS: Declaration = {
    subproblems.Batch: subproblems.Batched,
    blocks.Select: blocks.Selection,
    blocks.AcceptBlocks: markets.ExportRange,
}
_SHARES: Declaration = {
    shares.OpenShares: base.Done,
    shares.LineShares: shares.Injections,
    zones.ReportCost: zones.CostTotal,
}
_REOFFER: Declaration = {shares.ReportSpare: shares.Spare, shares.Reoffer: base.Done}
_STUDY: Declaration = {
    security.Prepare: security.Reduction,
    security.SetExternalEquivalent: security.OutageEffects,
    security.SetForeignOutages: base.Done,
}
_OUTAGES: Declaration = _STUDY | {
    security.ReportLostFlows: security.LostFlows,
    security.Screen: security.Screened,
    security.ReportTieLimits: security.TieLimits,
    security.AddOutageLimits: base.Done,
}
_REDISPATCH: Declaration = {security.Adopt: base.Done, security.ReportMoves: security.MoveTotals}
_OWN_MARKET: Declaration = _COUPLING | {security.ReportOffers: sequential.MarketRange}
_CAPACITY: Declaration = _STUDY | {
    security.Adopt: base.Done,
    capacity.OpenCapacity: base.Done,
    capacity.ReducePatterns: capacity.ReducedPatterns,
    capacity.PatternExports: capacity.IntactRows,
    capacity.ReportOutageRows: capacity.ElementRows,
}
_BY_METHOD: dict[str, tuple[Declaration, Declaration]] = {
    "admm": (_ADMM, _BRANCHING),
    "newton": (_NEWTON, _BRANCHING),
    "gauss-seidel": (_ADMM, _KKT),
    "exchange": (_ADMM, _KKT),
    "private": (_NEWTON | _CAPACITY, {}),
    "cuts": (_COUPLING | _BLOCKS, {}),
    "bands": (_COUPLING, {}),
    "shares": (_SHARES, _REOFFER),
}
METHODS = tuple(_BY_METHOD)
"""Those that have agents."""


def declared(command: str, settings: Mapping[str, Any]) -> Declaration | None:
    """For a run with these settings. None if its method has no agents."""
    if settings["method"] not in _BY_METHOD:
        return None
    always, more = _BY_METHOD[settings["method"]]
    merit_order = Model.named(settings.get("model") or "dispatch").merit_order
    optional = (
        (_PERIODS | _FINAL_CHECKS, zones.Open in always),
        (_LINK, settings.get("operator")),
        (more, merit_order or settings.get("reoffer")),
        (_OUTAGES, command == "redispatch" or (command == "dispatch" and settings.get("outages"))),
        (_REDISPATCH, command == "redispatch"),
        (_OWN_MARKET, settings.get("market")),
    )
    allowed: Declaration = {base.Hello: base.Identity, **always}
    for declaration, applies in optional:
        allowed |= declaration if applies else {}
    return allowed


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

    def __init__(self, whole: "Sizes | None" = None) -> None:
        """Those of a subproblem know the study from the `whole` run's."""
        self._whole = whole or self
        self._ac_ties = self._own_outages = self._foreign_outages = 0
        self._layout = CouplingLayout(
            links=0, values_per_link=0, ties=0, voltage_laws=0, scenarios=0
        )
        self._buses, self._linked = 0, False

    def oversized(self, request: Request, reply: Reply) -> list[str]:
        most, default = self._most(request)
        if isinstance(reply, security.OutageEffects):
            self._own_outages = len(reply.changes)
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
            case dc_lines.ReportCirculation():  # How many DC lines a zone has is its own business.
                return {"burning.directions": np.inf}, 1
            case security.Prepare():
                ac = self._ac_ties = request.border.ac_count
                return {"pieces": ac, "reactance": ac * ac, "set_points": len("no units")}, 0
            case security.SetExternalEquivalent():  # How many lines a zone has is its own business.
                return {"changes": np.inf, "listed": np.inf, "skipped_ties": self._ac_ties}, 1
            case security.SetForeignOutages():
                self._foreign_outages = len(request.changes)
            case security.ReportLostFlows():
                return {}, layout.periods * self._whole._own_outages
            case security.Screen():
                return {"broken": 1, "wanted": self._whole._foreign_outages}, layout.periods
            case security.ReportTieLimits():
                return {}, layout.periods * self._whole._ac_ties
            case security.AddOutageLimits():
                self._layout = layout.sharing(request.own.size + request.foreign.size)
            case security.ReportMoves():
                return {}, layout.periods
            case capacity.ReducePatterns():
                count = request.stop - request.start
                vectors = dict.fromkeys(("drives", "exports"), 2 * count * self._ac_ties)
                notes = {"notes.net_positions": count, "notes.fallback": len("capacity")}
                return {**vectors, **notes}, 1
            case capacity.PatternExports():  # The rows are as many as bound the zone's own domain.
                patterns = int(np.prod(request.mw.shape[:2]))
                return {"lost_flows": patterns * self._own_outages}, np.inf
            case capacity.ReportOutageRows():
                return {}, np.inf
            case markets.OpenMarket():
                return {"ignored": markets.LONGEST_NOTICE}, len(request.periods)
            case blocks.Select():  # How many blocks a market has is its own business.
                by_block = dict.fromkeys(("states", "decided", "fills"), np.inf)
                return {**by_block, "volumes": request.periods.size}, 1
            case blocks.AcceptBlocks():
                return {"ignored": markets.LONGEST_NOTICE}, request.days.size
            case markets.Clear():
                return {}, len(request.periods)
            case shares.OpenShares():
                self._buses = request.islands.size
            case shares.LineShares():
                return {"mw": self._buses, "shortfalls": request.changes.size}, 0
            case shares.ReportSpare():
                return {}, np.inf
        return {}, 1
