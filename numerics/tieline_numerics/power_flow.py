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

_COUPLER_REACTANCE = 1e-10
"""The per-unit reactance that stands in for zero. It is far below that of any real line."""
_PTDF_ROUNDING = 1e-11
"""A smaller PTDF is the factorisation's rounding."""


def find_islands(bus_count: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """Return the number of each bus's island, given the two ends of every branch."""
    entries = np.ones(len(from_bus)), (from_bus, to_bus)
    graph = sparse.coo_array(entries, shape=(bus_count, bus_count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


@dataclass(frozen=True, eq=False)
class LineNetwork(Record):
    """An AC network. Each island's first bus is its slack, with the angle zero and any imbalance.

    Flows are in MW, and positive from `from_bus` to `to_bus`. With the reactances X, and the
    incidence A without the slack buses:

        | X   -A | | flows  |   | series voltages |
        | A'   0 | | angles | = | injections      |

    Unlike the usual system in the angles alone, this needs no division by a reactance.
    """

    bus_count: int
    names: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    reactance: Floats
    """Each line's reactance, per unit."""
    shift: Floats
    """Each line's phase shift, in the units of reactance times MW."""
    capacity: Limits

    @cached_property
    def islands(self) -> Ints:
        """The number of each bus's island."""
        return find_islands(self.bus_count, self.from_bus, self.to_bus)

    def flows(self, injections: Floats) -> Floats:
        """Return the flows for each row of `injections`, with the phase shifts."""
        return self.flows_and_angles(injections, np.zeros((len(injections), len(self.names))))[0]

    def flows_and_angles(self, injections: Floats, start: Floats) -> tuple[Floats, Floats]:
        """Return the `flows`, and the angle at each bus in the units of reactance times MW.

        Round a loop of zero reactance physics leaves the flow open, and it stays as in `start`.
        """
        voltage_error = -self.shift - self.reactance * start
        change, angles = self._solve(voltage_error, injections - start @ self._incidence)
        return start + change, angles

    def contributions(self, injections: Floats) -> Floats:
        """Return the flows that each row of `injections` causes, without the phase shifts."""
        return self._solve(np.zeros((len(injections), len(self.names))), injections)[0]

    def circulation(self, voltages: Floats) -> Floats:
        """Return the loop flows that each row of voltages in series with the lines drives."""
        return self._solve(voltages, np.zeros((len(voltages), self.bus_count)))[0]

    @cached_property
    def series_reactance(self) -> Floats:
        """The reactances, with a little for each bus coupler, so that parallel ones share alike."""
        return np.where(self.reactance == 0, _COUPLER_REACTANCE, self.reactance)

    def ptdf(self, lines: Ints) -> Floats:
        """Return the flow on each of `lines` per MW injected at each bus."""
        picks = np.zeros((len(self.names) + len(self._non_slack), len(lines)))
        picks[lines, np.arange(len(lines))] = 1
        rows = np.zeros((len(lines), self.bus_count))
        if len(lines):
            rows[:, self._non_slack] = self._lu.solve(picks, trans="T")[len(self.names) :].T
        return np.where(np.abs(rows) < _PTDF_ROUNDING, 0.0, rows)

    def _solve(self, voltage: Floats, injections: Floats) -> tuple[Floats, Floats]:
        angles = np.zeros(injections.shape)
        if not self.names:
            return voltage, angles
        solution = self._lu.solve(np.hstack([voltage, injections[:, self._non_slack]]).T)
        angles[:, self._non_slack] = solution[len(self.names) :].T
        return np.asarray(solution[: len(self.names)].T), angles

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        buses = sparse.eye_array(self.bus_count, format="csr")
        return buses[self.from_bus] - buses[self.to_bus]

    @cached_property
    def _non_slack(self) -> Ints:
        return np.delete(np.arange(self.bus_count), np.unique(self.islands, return_index=True)[1])

    @cached_property
    def _lu(self) -> Any:
        reactance = sparse.diags_array(self.series_reactance)
        ends = self._incidence[:, self._non_slack]
        system = sparse.block_array([[reactance, -ends], [ends.T, None]], format="csc")
        try:
            return splu(system)
        except RuntimeError:  # Reactances that cancel round a loop leave its flow open too.
            return splu((system + _COUPLER_REACTANCE * sparse.eye_array(system.shape[0])).tocsc())
