"""Open a solve in every zone, and map the zones' coupling vectors to the shared values."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from tieline_coordinator.loop.outcome import Infeasible
from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import Accuracy, Agreement
from tieline_numerics.power_flow import find_islands
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.errors import listed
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

INVOLVED = 0.3
"""A tie or zone is named in a proof of infeasibility if it has this share of the top weight."""
_UNSTATED = Scale(volume=1024.0, power=256.0, smallest=256.0, price=32.0)
"""The scale of a transmission grid, assumed where an old transcript states none."""


class Zones:
    """The zones of one solve, and the border values that they share.

    Those are one flow per link and, per scenario, the tie flows, the angles at the ties' midpoints,
    and the pre-outage flows (lost flows) of outages that bind in another zone.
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
        """Each zone's positions among the shared lost flows."""
        self._lost_flow_count = 0
        self.equivalents = rounds.exchange(requests, Equivalent, self._equivalent_shapes)
        self.scale = Scale.joined(reply.scale or _UNSTATED for reply in self.equivalents.values())

    def _market_range(self) -> MarketRange:
        ranges = self.rounds.exchange(dict.fromkeys(self.names, ReportRange()), MarketRange)
        return MarketRange.joined(ranges.values())

    def _equivalent_shapes(self, zone: str) -> Mapping[str, tuple[int, ...]]:
        count = len(self.ac_rows[zone])
        return {"pieces": (count,), "susceptance": (count * (self.coupling == "ward"),) * 2}

    def share(self, lost_flows: Mapping[str, Ints], count: int) -> None:
        """Note that the zones have added these lost flows to their coupling vectors."""
        self.lost_flows, self._lost_flow_count = dict(lost_flows), count
        self.layouts = {
            zone: layout.sharing(len(lost_flows[zone])) for zone, layout in self.layouts.items()
        }

    def scenario_map(self, zone: str) -> sparse.csr_array:
        """Return the matrix from a scenario's shared values to the zone's coupling values."""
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
        """Return the weight of each scenario in ADMM's penalty."""
        weighted = settings.penalties == "weighted" or self.model.linked
        return self.probabilities if weighted else np.ones(len(self.probabilities))

    def link_map(self, zone: str) -> sparse.csr_array:
        """Return the matrix from the shared day-ahead values to the zone's."""
        ends, links = self.link_ends[zone], len(self.border.links)
        once = ends.sign[:, np.newaxis] * np.eye(links)[ends.rows]
        return sparse.csr_array(np.kron(np.eye(self.layouts[zone].values_per_link), once))

    @property
    def free_values(self) -> Ints:
        """The positions of a scenario's shared values, less each area's reference angle."""
        tie_count = len(self.border.ties)
        every = np.arange(tie_count + self.border.ac_count + self._lost_flow_count)
        return np.delete(every, tie_count + self._reference_ties)

    @cached_property
    def _reference_ties(self) -> Ints:
        """The first AC tie of each synchronous area."""
        # Ties that end on the same piece of a zone are in the same area.
        joined = [
            (ac[pieces == piece][0], tie)
            for zone, ac in self.ac_rows.items()
            for pieces in [self.equivalents[zone].pieces]
            for tie, piece in zip(ac, pieces, strict=True)
        ]
        ends = np.array(joined, np.int64).reshape(-1, 2).T
        return np.unique(find_islands(self.border.ac_count, *ends), return_index=True)[1]

    def total_cost(self) -> float:
        replies = self.rounds.exchange(dict.fromkeys(self.names, ReportCost()), CostTotal)
        return sum(reply.cost for reply in replies.values())

    def price_intervals(self, negligible_mw: float, last: bool = False) -> Floats:
        """Return the rows `low`, `high` and `clearing` by zone. This is a round unless `last`."""
        if not last:
            self.rounds.begin_round()
        requests = dict.fromkeys(self.names, ReportPrices(negligible_mw))
        replies = self.rounds.exchange(requests, PriceInterval)
        return np.array([[z.low, z.high, z.clearing] for z in replies.values()]).T

    def agreement(
        self, links: Floats, scenarios: Floats, *, cost: float, bound: float, accuracy: Accuracy
    ) -> Agreement:
        """Return the agreement at these shared values. `scenarios` has a row for each."""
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

    def conflict(self, shares: Mapping[str, Floats], zones: Sequence[str] = ()) -> Infeasible:
        """Name what weighs most in a proof of infeasibility. No share may be above one."""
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
        conflict = f"The conflict involves {listed(places)}."
        return Infeasible(f"Infeasible: no flows suit all the zones. {conflict}", conflict)


class GridSolver(Protocol):
    """A grid method: a class whose instance has opened a solve in every zone."""

    zones: Zones
    negligible_mw: float
    """The MW below which its schedules are noise."""

    def solve(self, cutoff: float | None = None) -> Agreement:
        """Return the answer, or raise `Stop`. A bound above `cutoff` raises `AboveCutoff`."""


@runtime_checkable
class SecureSolver(Protocol):
    """A grid method that can also take on limits after outages between its solves."""

    zones: Zones

    def solve(self, *, when_close: Callable[[], None] | None = None) -> Agreement:
        """Return the answer. Call `when_close` once, when the flows have roughly settled."""

    def share(self, lost_flows: Mapping[str, Ints], latest: Floats) -> None:
        """Add lost flows to the shared values. `latest` has their values by period."""


Method = Callable[[Rounds, Border, Model], GridSolver]
"""A method's class with its settings bound."""
Solve = Callable[[Rounds, Border, Model], Agreement]
"""A solve of one model. Each stage takes a `Method` or a `Solve`, and is a `Solve` itself."""
