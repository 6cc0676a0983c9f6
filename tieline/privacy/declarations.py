"""The requests that a run may send, and the size that each reply may have."""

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
    dc_lines,
    domain_messages,
    link,
    markets,
    newton,
    security,
    sequential,
    shares,
    subproblems,
    zones,
)
from tieline_protocol.messages.base import Message, Reply, Request
from tieline_protocol.method_specs import METHOD_SPECS
from tieline_protocol.model import Model

Declaration = tuple[type[Request], ...]
"""The requests that a run may send. Each one's class names the only reply that it may get."""

_PERIODS = (subproblems.OpenPeriods, subproblems.Batch, subproblems.CloseSubproblem)
_FINAL_CHECKS = (dc_lines.ReportCirculation, zones.CheckSchedule)
_PRICE_SEARCH = (sequential.ReportPrices, sequential.RestrictPrices, sequential.SaveIncumbent)
_KKT = (sequential.ReportPrices, sequential.ReportRange)
_OUTAGE_SETUP = (security.OpenOutageRun, security.SetExternalEquivalent, security.SetForeignOutages)
_OUTAGE_SCREENING = (
    security.ReportLostFlows,
    security.Screen,
    security.ReportTieLimits,
    security.AddOutageLimits,
)
_FLOW_BASED = (
    domain_messages.OpenCapacity,
    domain_messages.ReducePatterns,
    domain_messages.PatternExports,
    domain_messages.ReportOutageRows,
)


def declared_requests(command: str, settings: Mapping[str, Any]) -> Declaration:
    """Return the requests of a run: its method's own, and those that its options add.

    There are none if the method has no agents, or is not registered.
    """
    spec = METHOD_SPECS.get(settings["method"])
    if spec is None or not spec.has_agents:
        return ()
    requests: list[type[Request]] = [base.Hello, *spec.request_types]
    if command == "capacity":
        requests += (*_OUTAGE_SETUP, security.AdoptBaseCase, *_FLOW_BASED)
    if zones.Open in requests:
        requests += _PERIODS + _FINAL_CHECKS
    if settings.get("operator"):
        requests += (link.Briefing, link.StoreResults, link.EndRun)
    if Model.named(settings.get("model") or "dispatch").merit_order:
        requests += _KKT if spec.kkt_merit_order else _PRICE_SEARCH
    if settings.get("reoffer"):
        requests += (shares.ReportSpare, shares.Reoffer)
    if command == "redispatch" or (command == "dispatch" and settings.get("outages")):
        requests += _OUTAGE_SETUP + _OUTAGE_SCREENING
    if command == "redispatch":
        requests += (security.AdoptBaseCase, security.ReportMoves)
    if settings.get("market"):
        requests += (markets.OpenMarket, markets.Clear, markets.Settle, security.ReportOffers)
    return tuple(requests)


def by_subproblem(request: Message, reply: Message) -> list[tuple[int | None, Message, Message]]:
    """Return the subproblem, request and reply of each part. Outside a batch, the first is None."""
    if isinstance(request, subproblems.Batch) and isinstance(reply, subproblems.BatchReply):
        return list(zip(request.lanes, request.requests, reply.replies, strict=True))
    return [(None, request, reply)]


def flat_fields(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each field, and of each field of a nested record."""
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, Record):
            yield from flat_fields(value, f"{field.name}.")
        else:
            yield prefix + field.name, value


class SizeLimits:
    """Follows one agent's requests, to know how many numbers each field of a reply may hold."""

    def __init__(self, parent: "SizeLimits | None" = None) -> None:
        """A subproblem takes its counts of ties and outages from `parent`, the whole run."""
        self._run = parent or self
        self._ac_ties = self._own_outages = self._foreign_outages = 0
        self._layout = CouplingLayout(
            links=0, values_per_link=0, ties=0, voltage_laws=0, scenarios=0
        )
        self._buses, self._linked = 0, False

    def oversized(self, request: Request, reply: Reply) -> list[str]:
        """Return the fields of the reply that hold more than they may."""
        limits, default = self._limits(request)
        if isinstance(reply, security.OutageEffects):
            self._own_outages = len(reply.changes)
        return [
            name for name, value in flat_fields(reply) if _size(value) > limits.get(name, default)
        ]

    def _limits(self, request: Request) -> tuple[dict[str, float], float]:
        """Return the size limits of the reply's fields by name, and the limit for all others."""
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
            case newton.ReportSparsity():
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
            case dc_lines.ReportCirculation():  # The number of a zone's DC lines is private.
                return {"burning.directions": np.inf}, 1
            case security.OpenOutageRun():
                ac = self._ac_ties = request.border.ac_count
                return {"pieces": ac, "reactance": ac * ac, "set_points": len("no units")}, 0
            case security.SetExternalEquivalent():  # The number of a zone's lines is private.
                return {"changes": np.inf, "listed": np.inf, "skipped_ties": self._ac_ties}, 1
            case security.SetForeignOutages():
                self._foreign_outages = len(request.changes)
            case security.ReportLostFlows():
                return {}, layout.periods * self._run._own_outages
            case security.Screen():
                return {"broken": 1, "wanted": self._run._foreign_outages}, layout.periods
            case security.ReportTieLimits():
                return {}, layout.periods * self._run._ac_ties
            case security.AddOutageLimits():
                self._layout = layout.sharing(request.own.size + request.foreign.size)
            case security.ReportMoves():
                return {}, layout.periods
            case domain_messages.ReducePatterns():
                count = request.stop - request.start
                vectors = dict.fromkeys(("drives", "exports"), 2 * count * self._ac_ties)
                notes = {"notes.net_positions": count, "notes.fallback": len("capacity")}
                return {**vectors, **notes}, 1
            case domain_messages.PatternExports():  # The number of rows is private.
                patterns = int(np.prod(request.mw.shape[:2]))
                return {"lost_flows": patterns * self._own_outages}, np.inf
            case domain_messages.ReportOutageRows():
                return {}, np.inf
            case markets.OpenMarket():
                return {"ignored": markets.MAX_NOTICE_LENGTH}, len(request.periods)
            case blocks.Select():  # The number of a market's blocks is private.
                by_block = dict.fromkeys(("states", "decided", "fills"), np.inf)
                return {**by_block, "volumes": request.periods.size}, 1
            case blocks.AcceptBlocks():
                return {"ignored": markets.MAX_NOTICE_LENGTH}, request.days.size
            case markets.Clear():
                return {}, len(request.periods)
            case shares.OpenShares():
                self._buses = request.islands.size
            case shares.LineShares():
                return {"mw": self._buses, "shortfalls": request.changes.size}, 0
            case shares.ReportSpare():
                return {}, np.inf
        return {}, 1


def _size(value: Any) -> int:
    return len(value) if isinstance(value, str) else np.size(value)
