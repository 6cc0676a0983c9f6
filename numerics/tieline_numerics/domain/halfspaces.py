"""A domain's rows in a form that depends on neither their scale nor the slack bus."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError

PTDF_NOISE = 1e-12
"""A zone-to-zone PTDF below this is rounding. With a margin of zero it would close a border."""

DISTANCE_TOLERANCE = 1e-9
"""Share of a row's distance from the origin by which a point may pass the row."""

ANGLE_TOLERANCE = 1e-11
"""Share of a point's own distance that is allowed on top, even for a row through the origin."""


def check_rows(ptdf: Floats, ram: Floats, zone_count: int) -> None:
    if ram.ndim != 1 or ptdf.shape != (len(ram), zone_count):
        raise InputError(
            f"A domain of {zone_count} zones needs a margin and {zone_count} PTDFs in each row, "
            f"but the margins have the shape {ram.shape} and the PTDFs {ptdf.shape}."
        )
    if not np.isfinite(ptdf).all():
        row = np.argwhere(~np.isfinite(ptdf))[0, 0]
        raise InputError(f"Row {row} of the domain has a PTDF that is not a finite number.")
    if not (ram >= 0).all():
        row = np.argmin(ram >= 0)
        raise InputError(f"Row {row} of the domain has the margin {ram[row]}, not 0 or more.")


def noise_levels(ptdf: Floats) -> Floats:
    """Return for each row the greatest difference between its PTDFs that still counts as none."""
    return np.asarray(PTDF_NOISE * np.abs(ptdf).max(axis=1, initial=1.0))


def area_members(areas: Ints) -> list[Ints]:
    return [np.flatnonzero(areas == area) for area in np.unique(areas)]


def centred(ptdf: Floats, areas: Ints) -> Floats:
    """Return the PTDFs less each area's mean, which changes no flow of balanced net positions."""
    rows = np.empty(ptdf.shape)
    for zones in area_members(areas):
        # Differences first, so that equal PTDFs give exact zeros.
        differences = ptdf[:, zones] - ptdf[:, zones[:1]]
        rows[:, zones] = differences - differences.mean(axis=1, keepdims=True)
    return rows


@dataclass(frozen=True)
class Halfspaces:
    """The rows `normals @ x <= distances`."""

    normals: Floats
    """Each normal has length one, and sums to zero in each area."""
    distances: Floats
    """Each row's distance from the origin, in MW."""
    rows: Ints
    """The row of the domain that each came from."""

    @classmethod
    def of(cls, ptdf: Floats, ram: Floats, areas: Ints) -> Self:
        """Normalise the rows of a domain, leaving out those that limit nothing."""
        check_rows(ptdf, ram, len(areas))
        normals = centred(ptdf, areas)
        lengths = np.linalg.norm(normals, axis=1)
        rows = np.flatnonzero((lengths > noise_levels(ptdf)) & np.isfinite(ram))
        return cls(normals[rows] / lengths[rows, None], ram[rows] / lengths[rows], rows)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Ints | Bools) -> Self:
        return type(self)(self.normals[which], self.distances[which], self.rows[which])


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
