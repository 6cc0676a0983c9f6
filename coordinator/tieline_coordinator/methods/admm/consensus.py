"""The coupling vectors on which zones can agree: those that one set of flows and angles gives."""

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
    """The proposals' projection."""
    multipliers: Floats
    primal: Floats
    """(3.11), in MW."""
    dual: Floats
    """(3.12), in currency per MWh."""


class Consensus:
    """Works on one long vector: every zone's day-ahead values, then each scenario's."""

    def __init__(self, zones: Zones, mw_per_price: float = 1.0) -> None:
        """Where zones agree on prices too, these stand in the vector as `mw_per_price` MW each."""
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
            zone: zones.layouts[zone].join(own, starts + self._in_scenario[zone])
            for zone, own in zip(zones.names, _ranges(links), strict=True)
        }
        self._units = np.ones(self.size)
        for zone, own in self.positions.items():
            self._units[own[zones.layouts[zone].prices]] = mw_per_price

    def weights(self, by_scenario: Floats) -> Floats:
        """One for each day-ahead value, and the given weight for each value of a scenario."""
        return np.concatenate([np.ones(self._first), np.repeat(by_scenario, self._width)])

    def real_time_exports(self) -> Floats:
        """One where a value is an export on a tie, and zero elsewhere."""
        marks = np.zeros(self.size)
        for zone, layout in self.zones.layouts.items():
            marks[layout.split(self.positions[zone]).blocks[:, : layout.ties]] = 1
        return marks

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """The day-ahead values, and a row for each scenario."""
        return values[: self._first], values[self._first :].reshape(self._count, self._width)

    def project(self, values: Floats) -> Floats:
        """The nearest vector on which all zones agree."""
        links, scenarios = self.split(values)
        return np.concatenate(
            [self._links.project(links), self._scenario.project(scenarios).ravel()]
        )

    def coordinates(self, zone: str, rows: Floats) -> Floats:
        """For each row of the zone's own values, its projection in an orthonormal basis."""
        layout, basis = self.zones.layouts[zone], self._scenario.basis[self._in_scenario[zone]]
        day_ahead, blocks = layout.split(rows)
        links = day_ahead @ self._links.basis[layout.split(self.positions[zone]).day_ahead]
        return np.hstack([links, (blocks @ basis).reshape(len(rows), self._count * basis.shape[1])])

    def disagreement_metric(self, zone: str) -> Floats:
        """The zone's own block of (identity - projection), for one scenario."""
        own = self._scenario.basis[self._in_scenario[zone]]
        return np.asarray(np.eye(len(own)) - own @ own.T)

    def request(
        self, zone: str, multipliers: Floats, targets: Floats, penalties: Floats
    ) -> Propose:
        own = self.positions[zone]
        units = self._units[own]
        return Propose(
            multipliers[own] * units,
            targets[own] / units,
            penalties[own] * units**2,
            power=self.zones.scale.power,
        )

    def collect(self, requests: Mapping[str, Propose], into: Floats) -> Floats:
        """Exchange the requests, and write each zone's proposal into its part of the vector."""
        replies = self.zones.rounds.exchange(
            requests, Proposal, lambda zone: {"values": self.positions[zone].shape}
        )
        for zone, reply in replies.items():
            own = self.positions[zone]
            into[own] = reply.values * self._units[own]
        return into

    def propose(self, multipliers: Floats, targets: Floats, penalties: Floats) -> Floats:
        """One round in which all zones propose at once."""
        self.zones.rounds.begin_round()
        requests = {z: self.request(z, multipliers, targets, penalties) for z in self.zones.names}
        return self.collect(requests, np.empty(self.size))

    def bounds(self, multipliers: Floats, limit_mw: float) -> Bound:
        """The zones' replies, summed."""
        requests = {z: ReportBound(multipliers[own], limit_mw) for z, own in self.positions.items()}
        replies = self.zones.rounds.exchange(requests, Bound).values()
        return Bound(*map(sum, zip(*map(astuple, replies), strict=True)))

    def shared(self, values: Floats) -> tuple[Floats, Floats]:
        """The day-ahead shared values that are nearest, and a row of them for each scenario."""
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
