"""The zones of a run: opening it, and where each zone's coupling vector sits among all of them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import Accuracy, Agreement
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.layout import Coupling, CouplingLayout
from tieline_protocol.messages.sequential import (
    MarketRange,
    PriceInterval,
    ReportPrices,
    ReportRange,
)
from tieline_protocol.messages.zones import CostTotal, Equivalent, Open, ReportCost
from tieline_protocol.model import Model
from tieline_protocol.scale import Scale
from tieline_protocol.text import listed

INVOLVED = 0.3
"""Of the largest weight in a proof of infeasibility: what weighs this much is named."""
_UNSTATED = Scale(volume=1024.0, power=256.0, smallest=256.0, price=32.0)
"""For a reply from a transcript that has no scale: that of a transmission grid."""


class Zones:
    """The shared values are one flow per link and, per scenario, tie flows and midpoint angles.

    The lost flows of outages that bind in another zone come after those.
    """

    def __init__(self, rounds: Rounds, border: Border, model: Model, coupling: Coupling) -> None:
        self.rounds, self.border, self.model, self.coupling = rounds, border, model, coupling
        self.names, self.probabilities = border.zones, model.probabilities(border)
        self.tie_ends = {zone: border.tie_ends(zone) for zone in self.names}
        self.link_ends = {zone: border.link_ends(zone) for zone in self.names}
        extent = self._market_range() if model.kkt else None
        requests = {
            zone: Open(
                model=model.name,
                coupling=coupling,
                border=border.seen_by(zone),
                extent=extent,
                span=model.span,
            )
            for zone in self.names
        }
        self.layouts = {zone: request.layout for zone, request in requests.items()}
        self.shared_day_ahead = CouplingLayout.of(model, coupling, border).day_ahead_size
        self.ac_rows = {
            zone: self.tie_ends[zone].rows[: layout.voltage_laws]
            for zone, layout in self.layouts.items()
        }
        self.lost_flows = dict.fromkeys(self.names, np.empty(0, np.int64))
        """Which of the shared lost flows each zone has."""
        self._lost_flow_count = 0
        self.equivalents = rounds.exchange(requests, Equivalent, self._equivalent_shapes)
        self.scale = Scale.joined(own.scale or _UNSTATED for own in self.equivalents.values())

    def _market_range(self) -> MarketRange:
        own = self.rounds.exchange(dict.fromkeys(self.names, ReportRange()), MarketRange).values()
        return MarketRange.joined(own)

    def _equivalent_shapes(self, zone: str) -> Mapping[str, tuple[int, ...]]:
        count = len(self.ac_rows[zone])
        return {"pieces": (count,), "susceptance": (count * (self.coupling == "ward"),) * 2}

    def share(self, lost_flows: Mapping[str, Ints], count: int) -> None:
        """The zones have been told to lengthen their coupling vectors."""
        self.lost_flows, self._lost_flow_count = dict(lost_flows), count
        self.layouts = {z: own.sharing(len(lost_flows[z])) for z, own in self.layouts.items()}

    def scenario_map(self, zone: str) -> sparse.csr_array:
        """From a scenario's shared values to the zone's coupling values in that scenario."""
        ends, ac, tie_count = self.tie_ends[zone], self.ac_rows[zone], len(self.border.ties)
        tie_values = tie_count + self.border.ac_count
        shared = sparse.eye_array(tie_values + self._lost_flow_count, format="csr")
        exports, angles = sparse.diags_array(ends.sign) @ shared[ends.rows], shared[tie_count + ac]
        if self.coupling == "ward":
            susceptance = sparse.csr_array(self.equivalents[zone].susceptance)
            angles = exports[: len(ac)] + susceptance @ angles
        lost_flows = shared[tie_values + self.lost_flows[zone]]
        return sparse.vstack([exports, angles, lost_flows], format="csr")[:, self.free_values]

    def scenario_weights(self, settings: Settings) -> Floats:
        """Of each scenario in ADMM's penalty."""
        weighted = settings.penalties == "weighted" or self.model.linked
        return self.probabilities if weighted else np.ones(len(self.probabilities))

    def link_map(self, zone: str) -> sparse.csr_array:
        """From the shared day-ahead values to the zone's."""
        ends, links = self.link_ends[zone], len(self.border.links)
        once = ends.sign[:, np.newaxis] * np.eye(links)[ends.rows]
        return sparse.csr_array(np.kron(np.eye(self.layouts[zone].values_per_link), once))

    @property
    def free_values(self) -> Ints:
        """A scenario's shared values, less one angle in each synchronous area, which is zero."""
        tie_count = len(self.border.ties)
        every = np.arange(tie_count + self.border.ac_count + self._lost_flow_count)
        return np.delete(every, tie_count + self._reference_ties)

    @cached_property
    def _reference_ties(self) -> Ints:
        """The first AC tie of each synchronous area."""
        count = self.border.ac_count
        # Ties that end on the same piece of a zone are in the same area.
        joined = [
            (ac[pieces == piece][0], tie)
            for zone, ac in self.ac_rows.items()
            for pieces in [self.equivalents[zone].pieces]
            for tie, piece in zip(ac, pieces, strict=True)
        ]
        ends = np.array(joined, np.int64).reshape(-1, 2).T
        graph = sparse.coo_array((np.ones(len(joined)), tuple(ends)), shape=(count, count))
        return np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]

    def total_cost(self) -> float:
        replies = self.rounds.exchange(dict.fromkeys(self.names, ReportCost()), CostTotal)
        return sum(reply.cost for reply in replies.values())

    def price_intervals(self, negligible_mw: float, last: bool = False) -> Floats:
        """The rows are `low`, `high` and `clearing`. It is a round, unless it is the `last`."""
        if not last:
            self.rounds.begin_round()
        replies = self.rounds.exchange(
            dict.fromkeys(self.names, ReportPrices(negligible_mw)), PriceInterval
        )
        return np.array([[z.low, z.high, z.clearing] for z in replies.values()]).T

    def agreement(
        self, links: Floats, scenarios: Floats, *, cost: float, bound: float, accuracy: Accuracy
    ) -> Agreement:
        """From the shared values, with a row of `scenarios` for each."""
        tie_count, ac_count = len(self.border.ties), self.border.ac_count
        shared = np.zeros((len(scenarios), tie_count + ac_count + self._lost_flow_count))
        shared[:, self.free_values] = scenarios
        angles = shared[:, tie_count : tie_count + ac_count]
        return Agreement(
            total_cost=cost,
            lower_bound=min(bound, cost),
            tie_flows=shared[:, :tie_count],
            tie_angles=None if self.coupling == "flow" else angles,
            link_flows=links[: len(self.border.links)],
            accuracy=accuracy,
        )

    def describe_conflict(self, shares: Mapping[str, Floats], zones: Sequence[str] = ()) -> str:
        """Name what weighs most in a proof of infeasibility. `shares` are at most one."""
        border = self.border
        ties, links = np.zeros(len(border.ties)), np.zeros(len(border.links))
        for zone, values in shares.items():
            layout = self.layouts[zone]
            day_ahead, blocks = layout.split(np.abs(values))
            np.maximum.at(links, self.link_ends[zone].rows[layout.link_of_value], day_ahead)
            in_mw = slice(layout.ties if self.coupling == "angle" else layout.tie_values)
            rows = self.tie_ends[zone].rows[layout.tie_of_value]
            np.maximum.at(ties, rows[in_mw], blocks.max(axis=0)[in_mw])
        names = [f"tie {tie.name} ({tie.from_zone} to {tie.to_zone})" for tie in border.ties]
        names += [f"the day-ahead trade between {a} and {b}" for a, b in border.links]
        sizes = np.r_[ties, links]
        places = [f"zone {zone}" for zone in zones]
        places += [names[k] for k in np.argsort(-sizes, kind="stable") if sizes[k] >= INVOLVED]
        return f"Infeasible: no flows suit all the zones. The conflict involves {listed(places)}."


class GridSolver(Protocol):
    """A method that has opened a run on the zones."""

    zones: Zones
    negligible_mw: float
    """The MW below which its schedules are noise."""

    def solve(self, cutoff: float | None = None) -> Agreement:
        """Raises `Stop` if it finds no answer. In a search, it may raise `AboveCutoff`."""
