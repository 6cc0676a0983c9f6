"""A public AC network and its DC power flow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tieline_protocol.arrays import Floats, Ints, Limits
from tieline_protocol.codec import Record


@dataclass(frozen=True, eq=False)
class LineNetwork(Record):
    """The first bus of each island takes up its imbalance."""

    bus_count: int
    names: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    reactance: Floats
    shift: Floats
    """In the units of reactance times MW."""
    capacity: Limits

    @cached_property
    def islands(self) -> Ints:
        ends, shape = (self.from_bus, self.to_bus), (self.bus_count,) * 2
        graph = sparse.coo_array((np.ones(len(self.names)), ends), shape=shape)
        return np.asarray(connected_components(graph, directed=False)[1], np.int64)

    def flows(self, injections: Floats, start: Floats | None = None) -> Floats:
        """For each row of `injections`, with the phase shifts.

        Round a loop of zero reactance physics leaves the flow open, and it stays as in `start`.
        """
        start = np.zeros((len(injections), len(self.names))) if start is None else start
        voltage_error = -self.shift - self.reactance * start
        return start + self._solve(voltage_error, injections - start @ self._incidence)

    def contributions(self, injections: Floats) -> Floats:
        """What each row of `injections` adds to the flows."""
        return self._solve(np.zeros((len(injections), len(self.names))), injections)

    def circulation(self, voltages: Floats) -> Floats:
        """The loop flows that each row of voltages in series with the lines drives."""
        return self._solve(voltages, np.zeros((len(voltages), self.bus_count)))

    @cached_property
    def series_reactance(self) -> Floats:
        """As the power flow takes it: a coupler has a little, so that parallel ones share alike."""
        return np.where(self.reactance == 0, 1e-10, self.reactance)

    def ptdf(self, lines: Ints) -> Floats:
        """The flow on each of `lines` per MW put in at each bus."""
        picks = np.zeros((len(self.names) + len(self._others), len(lines)))
        picks[lines, np.arange(len(lines))] = 1
        rows = np.zeros((len(lines), self.bus_count))
        if len(lines):
            rows[:, self._others] = self._factors.solve(picks, trans="T")[len(self.names) :].T
        return np.where(np.abs(rows) < 1e-11, 0.0, rows)

    def _solve(self, voltage: Floats, injections: Floats) -> Floats:
        if not self.names:
            return voltage
        solution = self._factors.solve(np.hstack([voltage, injections[:, self._others]]).T)
        return np.asarray(solution[: len(self.names)].T)

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        buses = sparse.eye_array(self.bus_count, format="csr")
        return buses[self.from_bus] - buses[self.to_bus]

    @cached_property
    def _others(self) -> Ints:
        return np.delete(np.arange(self.bus_count), np.unique(self.islands, return_index=True)[1])

    @cached_property
    def _factors(self) -> Any:
        reactance = sparse.diags_array(self.series_reactance)
        ends = self._incidence[:, self._others]
        system = sparse.block_array([[reactance, -ends], [ends.T, None]], format="csc")
        try:
            return splu(system)
        except RuntimeError:  # Reactances that cancel round a loop leave its flow open too.
            return splu((system + 1e-10 * sparse.eye_array(system.shape[0])).tocsc())
