"""Remove the redundant rows of a domain (the presolve), from a stream too long to hold."""

import numpy as np

from tieline_numerics.domain.check import DomainCheck
from tieline_numerics.domain.clarkson import Sieve, irredundant
from tieline_numerics.domain.domain_lp import DomainLp
from tieline_numerics.domain.halfspaces import Box, Halfspaces
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError


def necessary_rows(ptdf: Floats, ram: Floats, areas: Ints) -> Ints:
    """Return the positions of the rows that no others imply. Of equal rows, the first stays.

    A dropped row that fails the safety check is put back.
    """
    presolver, rows = Presolver(areas), np.arange(len(ram))
    presolver.add(ptdf, ram, rows)
    kept = presolver.rows()[2]
    if not len(dropped := np.setdiff1d(rows, kept)):
        return kept
    restored = DomainCheck(ptdf[kept], ram[kept], areas).restore(ptdf[dropped], ram[dropped])
    return np.union1d(kept, dropped[restored])


class Presolver:
    """A domain that takes rows in batches, and holds only those that the rows so far do not imply.

    The same calls give the same bits. Which rows stay does not depend on how they are grouped,
    except in a flat domain, which several irredundant subsets may describe.
    """

    def __init__(self, areas: Ints) -> None:
        self._areas = areas
        self._lp = DomainLp(areas, np.empty((0, len(areas))), np.empty(0))
        self._held: list[tuple[Floats, Floats, Ints]] = []
        self._box = Box(np.tile([-np.inf, np.inf], (len(areas), 1)), areas)
        """A box that holds the domain of the rows so far."""

    def add(self, ptdf: Floats, ram: Floats, labels: Ints) -> None:
        """Add a batch. `labels` has a row for each row of `ptdf`, equally wide in every call."""
        halfspaces = Halfspaces.of(ptdf, ram, self._areas)
        shape = (len(ram), *(self._held[0][2] if self._held else labels).shape[1:])
        if labels.shape != shape:
            raise InputError(f"The domain's labels have the shape {labels.shape}, not {shape}.")
        sieve = Sieve(self._lp, halfspaces, self._areas, self._box)
        rows, self._box = sieve.sift(), sieve.box
        self._held.append((ptdf[rows], ram[rows], labels[rows]))

    def greatest_flows(self, ptdf: Floats) -> Floats:
        """Return the greatest `ptdf @ x` in MW that the rows so far allow, by an LP for each."""
        directions = Halfspaces.of(ptdf, np.ones(len(ptdf)), self._areas)
        values = [self._lp.maximise(normal).value for normal in directions.normals]
        flows = np.zeros(len(ptdf))
        flows[directions.rows] = values / directions.distances  # Each distance is 1 / length.
        return flows

    def rows(self) -> tuple[Floats, Floats, Ints]:
        """Return the ptdf, ram and labels of an irredundant subset that describes the same set.

        They are as they were added, and in that order. Of rows that are equal within rounding,
        the first stays.
        """
        if not self._held:
            return np.empty((0, len(self._areas))), np.empty(0), np.empty((0, 0), np.int64)
        ptdf, ram, labels = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
        rows = irredundant(Halfspaces.of(ptdf, ram, self._areas), self._areas)
        return ptdf[rows], ram[rows], labels[rows]
