"""Bound the flows on many rows at once, from the least and greatest net position of each zone."""

import numpy as np

from tieline_numerics.domain.halfspaces import PTDF_NOISE, area_members
from tieline_protocol.arrays import Floats, Ints


class Box:
    """The balanced net positions within `limits`, in MW by zone and (least, greatest)."""

    def __init__(self, limits: Floats, areas: Ints) -> None:
        self._members = area_members(areas)
        self._unlimited = np.isinf(limits)
        least, greatest = np.where(self._unlimited, 0.0, limits).T
        self._middle, self._radius = (greatest + least) / 2, (greatest - least) / 2
        widths = limits[:, 1] - limits[:, 0]
        self._widest = np.empty(len(areas), np.int64)
        for zones in self._members:
            self._widest[zones] = zones[np.argmax(widths[zones])]

    def quick_bound(self, normals: Floats) -> Floats:
        """Return an upper bound on `normals @ x`, with each area's widest zone as free slack."""
        return self._corner(normals - normals[:, self._widest], slice(None))

    def bound(self, normals: Floats) -> Floats:
        """Return the greatest `normals @ x`: by duality, the least bound over all slack zones."""
        total = np.zeros(len(normals))
        for zones in self._members:
            part = normals[:, zones]
            bounds = [self._corner(part - part[:, [slack]], zones) for slack in range(len(zones))]
            total += np.min(bounds, axis=0)
        return total

    def _corner(self, slopes: Floats, zones: Ints | slice) -> Floats:
        """Return the greatest `slopes @ x` within these zones' limits, whatever their balance."""
        values: Floats = slopes @ self._middle[zones] + np.abs(slopes) @ self._radius[zones]
        if self._unlimited.any():
            below, above = self._unlimited[zones].T
            falling, rising = slopes[:, below] < -PTDF_NOISE, slopes[:, above] > PTDF_NOISE
            values[falling.any(axis=1) | rising.any(axis=1)] = np.inf
        return values
