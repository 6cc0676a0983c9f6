"""A zone's grid, reduced exactly onto the midpoints of its AC ties.

With X the reactances, E the voltages in series with the lines, and T the `tie_factors`, flows f0
with the ties open become f = f0 - T e under exports e. Kirchhoff's voltage law makes the flows of
the whole grid minimise the sum over the zones of

    1/2 f' X f - E' f  =  1/2 e' (T' X T) e - e' T' (X f0 - E) + constant

So the `reactance` T' X T and the `drive` T' (X f0 - E) are all that others need of a zone. Unlike a
susceptance matrix, both stay finite where lines have no reactance.
"""

import numpy as np

from tieline_numerics.power_flow import LineNetwork
from tieline_protocol.arrays import Floats, Ints


class ZoneReduction:
    def __init__(self, network: LineNetwork, midpoints: Ints) -> None:
        """`network` has the half ties, and `midpoints` are the ends of the AC ones."""
        self.network, self.midpoints = network, midpoints
        self.islands, self._first, self.pieces = np.unique(
            network.islands[midpoints], return_index=True, return_inverse=True
        )
        """The island of each piece, its first tie, and the piece of each tie."""
        injections = np.zeros((len(midpoints), network.bus_count))
        injections[np.arange(len(midpoints)), midpoints] = 1
        to_slack = network.contributions(injections).T
        self._first_to_slack = to_slack[:, self._first]
        self.tie_factors: Floats = to_slack - self._first_to_slack[:, self.pieces]
        """Lines by ties: the flows per MW sent from a midpoint to the first of its piece."""

    @property
    def reactance(self) -> Floats:
        matrix = self.tie_factors.T @ (self.network.series_reactance[:, None] * self.tie_factors)
        return (matrix + matrix.T) / 2

    def piece_injections(self, injections: Floats) -> Floats:
        """Return the MW that each piece must export, for each row of injections by bus."""
        return np.asarray(injections @ (self.network.islands[:, np.newaxis] == self.islands))

    def open_flows(self, injections: Floats, shift: Floats | None = None) -> Floats:
        """Return f0 for each row of `injections`. `shift` is as in `LineNetwork`, or none."""
        flows = self.network.contributions(injections)
        if shift is not None:
            flows = flows + self.network.circulation(-shift[np.newaxis])
        return flows - self.piece_injections(injections) @ self._first_to_slack.T

    def drive(self, open_flows: Floats, shift: Floats | None = None) -> Floats:
        voltages = self.network.series_reactance * open_flows
        return (voltages if shift is None else voltages + shift) @ self.tie_factors

    def flows(self, open_flows: Floats, exports: Floats) -> Floats:
        return open_flows - exports @ self.tie_factors.T
