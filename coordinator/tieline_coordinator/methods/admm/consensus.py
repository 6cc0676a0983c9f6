"""The consensus subspace: the coupling vectors that one set of flows and angles gives."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np
from scipy import linalg, sparse

from tieline_coordinator.methods.coupled_zones import Zones
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.admm import Bound, Proposal, Propose, ReportBound


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    proposals: Floats
    agreed: Floats
    """The projection of the proposals onto the consensus subspace."""
    multipliers: Floats
    primal: Floats
    """The primal residual of the thesis' (3.11), in MW."""
    dual: Floats
    """The dual residual of its (3.12), in currency per MWh."""


class Consensus:
    """Operations on one long vector: every zone's day-ahead values, then each scenario's."""

    def __init__(self, zones: Zones, mw_per_price: float = 1.0) -> None:
        """Lay out the vector. Where zones agree on prices too, each counts as `mw_per_price` MW."""
        self.zones = zones
        links = [zones.link_map(zone) for zone in zones.names]
        scenario = [zones.scenario_map(zone) for zone in zones.names]
        self._links, self._scenario = _Subspace(links), _Subspace(scenario)
        self._first, self._width = len(self._links.basis), len(self._scenario.basis)
        self._count = len(zones.probabilities)
        self.size = self._first + self._count * self._width
        self._in_scenario = dict(zip(zones.names, _ranges(scenario), strict=True))
        starts = self._first + self._width * np.arange(self._count)[:, np.newaxis]
        self.positions: dict[str, Ints] = {
            zone: zones.layouts[zone].join(places, starts + self._in_scenario[zone])
            for zone, places in zip(zones.names, _ranges(links), strict=True)
        }
        self._units = np.ones(self.size)
        for zone, places in self.positions.items():
            self._units[places[zones.layouts[zone].prices]] = mw_per_price

    def weights(self, by_scenario: Floats) -> Floats:
        """Return weights: one for a day-ahead value, and the given one within a scenario."""
        return np.concatenate([np.ones(self._first), np.repeat(by_scenario, self._width)])

    def real_time_exports(self) -> Floats:
        """Return a vector with one where a value is an export on a tie, and zero elsewhere."""
        marks = np.zeros(self.size)
        for zone, layout in self.zones.layouts.items():
            marks[layout.split(self.positions[zone]).blocks[:, : layout.ties]] = 1
        return marks

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the day-ahead values, and a row for each scenario."""
        return values[: self._first], values[self._first :].reshape(self._count, self._width)

    def project(self, values: Floats) -> Floats:
        """Return the nearest vector on which all zones agree."""
        links, scenarios = self.split(values)
        return np.concatenate(
            [self._links.project(links), self._scenario.project(scenarios).ravel()]
        )

    def coordinates(self, zone: str, rows: Floats) -> Floats:
        """Project each row of the zone's values, and return it in an orthonormal basis."""
        layout, basis = self.zones.layouts[zone], self._scenario.basis[self._in_scenario[zone]]
        day_ahead, blocks = layout.split(rows)
        links = day_ahead @ self._links.basis[layout.split(self.positions[zone]).day_ahead]
        return np.hstack([links, (blocks @ basis).reshape(len(rows), self._count * basis.shape[1])])

    def disagreement_metric(self, zone: str) -> Floats:
        """Return the zone's diagonal block of (identity - projection), for one scenario."""
        basis = self._scenario.basis[self._in_scenario[zone]]
        return np.asarray(np.eye(len(basis)) - basis @ basis.T)

    def request(
        self,
        zone: str,
        multipliers: Floats,
        targets: Floats,
        penalties: Floats,
        ignore_costs: bool = False,
    ) -> Propose:
        places = self.positions[zone]
        units = self._units[places]
        return Propose(
            multipliers[places] * units,
            targets[places] / units,
            penalties[places] * units**2,
            ignore_costs=ignore_costs,
            power=self.zones.scale.power,
        )

    def collect(self, requests: Mapping[str, Propose], into: Floats) -> Floats:
        """Exchange the requests, and write each zone's proposal into its part of the vector."""
        replies = self.zones.rounds.exchange(
            requests, Proposal, lambda zone: {"values": self.positions[zone].shape}
        )
        for zone, reply in replies.items():
            places = self.positions[zone]
            into[places] = reply.values * self._units[places]
        return into

    def propose(
        self, multipliers: Floats, targets: Floats, penalties: Floats, ignore_costs: bool = False
    ) -> Floats:
        """Run one round in which all zones propose at once, and return the proposals."""
        self.zones.rounds.begin_round()
        requests = {
            zone: self.request(zone, multipliers, targets, penalties, ignore_costs)
            for zone in self.zones.names
        }
        return self.collect(requests, np.empty(self.size))

    def step(self, multipliers: Floats, targets: Floats, rho: float, weights: Floats) -> Iterate:
        """Run one round of plain ADMM: collect proposals, project them, update the multipliers."""
        proposals = self.propose(weights * multipliers, targets, rho * weights)
        agreed = self.project(proposals)
        primal = proposals - agreed
        return Iterate(
            proposals=proposals,
            agreed=agreed,
            multipliers=multipliers + rho * primal,
            primal=primal,
            dual=rho * (agreed - targets),
        )

    def bounds(self, multipliers: Floats, limit_mw: float) -> Bound:
        """Return the sums of the zones' costs and lower bounds at these multipliers."""
        requests = {
            z: ReportBound(multipliers[places], limit_mw) for z, places in self.positions.items()
        }
        replies = self.zones.rounds.exchange(requests, Bound).values()
        return Bound(*map(sum, zip(*map(astuple, replies), strict=True)))

    def shared(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the nearest shared values: the day-ahead ones, and a row for each scenario."""
        links, scenarios = self.split(values)
        return self._links.shared(links), self._scenario.shared(scenarios)


class _Subspace:
    """The span of the zones' maps, stacked. Vectors lie along the last axis."""

    def __init__(self, maps: list[sparse.csr_array]) -> None:
        self.basis, self._triangle = linalg.qr(sparse.vstack(maps).toarray(), mode="economic")

    def project(self, values: Floats) -> Floats:
        return np.asarray(values @ self.basis @ self.basis.T)

    def shared(self, values: Floats) -> Floats:
        return np.asarray(linalg.solve_triangular(self._triangle, (values @ self.basis).T).T)


def _ranges(blocks: list[sparse.csr_array]) -> list[Ints]:
    stops = np.cumsum([block.shape[0] for block in blocks])
    return np.split(np.arange(stops[-1]), stops[:-1])
