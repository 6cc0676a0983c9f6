"""Sum the zones' condensed Newton systems over the shared values, and solve the sum.

Each zone sends blocks + raising' raising - lowering' lowering. An extra unknown u for each row of
those two saves forming their products. With V all those rows, and J +1 for a row of `lowering` and
-1 for one of `raising`, the system over the link flows l and the scenarios' values s is

    | D       V_l' | | l |   | rhs_l |
    |     B   V_s' | | s | = | rhs_s |
    | V_l V_s  J   | | u |   | 0     |

D is diagonal. B has a block for each scenario, in which only ties that touch the same zone meet,
and is eliminated first. What remains is the head, whose size does not grow with the scenarios.

Linked periods take the place of scenarios, and have no head. Their B is one dense block.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.linalg import lapack

from tieline_coordinator.methods.coupled_zones import Zones
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.newton import Condensed, across_strips, block_pattern

_ROUNDING = 1e-15
"""The diagonal is raised by this share, so that rounding cannot make a block indefinite."""
_DAMPING = 1e-11
"""The larger share used near the end of a solve over linked periods. Some directions are then
flatter than the rounding in the zones' matrices, and steps along them would be long and random."""
_SPARSE = 0.1
"""The share of nonzeros below which QDLDL is faster than a dense Cholesky factorisation."""


class SharedValues:
    """The shared values as one vector: the link flows, then each scenario's."""

    def __init__(self, zones: Zones, groups: Mapping[str, Ints]) -> None:
        self.links, self.count = zones.shared_day_ahead, len(zones.probabilities)
        self.width = len(zones.free_values)
        self.linked = any(zone.linked for zone in zones.equivalents.values()) and self.width > 0
        scenario = {zone: zones.scenario_map(zone) for zone in zones.names}
        each = sparse.eye_array(self.count)
        self.maps = {
            zone: sparse.block_diag([zones.link_map(zone), sparse.kron(each, matrix)], format="csr")
            for zone, matrix in scenario.items()
        }
        self._scenario_maps = scenario
        self._transposed = {zone: matrix.T.tocsr() for zone, matrix in self.maps.items()}
        parts = {zone: self._place(matrix, groups[zone]) for zone, matrix in scenario.items()}
        self.entry_counts = {zone: len(signs) for zone, (_, signs) in parts.items()}
        self._places, self._signs = map(np.concatenate, zip(*parts.values(), strict=True))
        self._pattern: sparse.csc_matrix | None = None
        self._sparse_factors: list[Any] = []
        if not self.linked and len(self._places) < _SPARSE * self.width**2 / 2:
            # QDLDL wants a matrix that it can factor even when it only reads the pattern.
            filled, self._places = np.unique(self._places, return_inverse=True)
            columns, rows = np.divmod(filled, self.width)
            self._pattern = sparse.csc_matrix(((rows == columns) + 1e-9, (rows, columns)))

    def _place(self, matrix: sparse.csr_array, groups: Ints) -> tuple[Ints, Floats]:
        """Return the places of a zone's entries in a block's upper triangle, and their signs.

        Places count by columns. Each of the zone's values is one shared value, perhaps negated, or
        else a reference angle.
        """
        sign = matrix @ np.ones(self.width)
        shared = (abs(matrix) @ np.arange(self.width)).astype(np.int64)
        rows, columns = block_pattern(groups)
        ends = shared[rows], shared[columns]
        return np.maximum(*ends) * self.width + np.minimum(*ends), sign[rows] * sign[columns]

    def gather(self, values: Mapping[str, Floats]) -> Floats:
        """Sum the zones' vectors, which lie along the last axis, onto the shared values."""
        return np.asarray(sum(self.lift(zone, vector) for zone, vector in values.items()))

    def lift(self, zone: str, values: Floats) -> Floats:
        """Return one zone's term of `gather`."""
        return np.asarray((self._transposed[zone] @ values.T).T)

    def scatter(self, zone: str, shared: Floats) -> Floats:
        """Return the zone's coupling vector at these shared values."""
        return np.asarray((self.maps[zone] @ shared.T).T)

    def split(self, shared: Floats) -> tuple[Floats, Floats]:
        return shared[: self.links], shared[self.links :].reshape(self.count, self.width)

    def factor_blocks(self, blocks: list[Floats]) -> list[Callable[[Floats], Floats]]:
        """Factor each scenario's block, and return solvers that hold until the next call."""
        entries = np.hstack(blocks) * self._signs
        if self._pattern is None:
            return [
                _factor_dense(partial(self._dense_block, block)) for block in entries if self.width
            ]
        if not self._sparse_factors:
            self._sparse_factors = [qdldl.Solver(self._pattern, upper=True) for _ in entries]
        for factors, block in zip(self._sparse_factors, entries, strict=True):
            self._pattern.data = np.bincount(self._places, block)
            self._pattern.data[self._pattern.indptr[1:] - 1] *= 1 + _ROUNDING
            factors.update(self._pattern, upper=True)
        return [partial(_solve_columns, factors) for factors in self._sparse_factors]

    def linked_matrix(self, zones: Mapping[str, Condensed]) -> Floats:
        """Return the upper triangle over all periods, which storage and ramps have filled."""
        lower = np.zeros((self.count * self.width,) * 2)
        entries = np.hstack([zone.blocks for zone in zones.values()]) * self._signs
        for period, block in enumerate(entries):
            rows = slice(period * self.width, (period + 1) * self.width)
            lower[rows, rows] = self._dense_block(block).T
        for name, zone in zones.items():
            if zone.across is not None and zone.across.size:
                self._add_across(lower, self._scenario_maps[name], zone.across)
        return lower.T

    def _add_across(self, lower: Floats, period_map: sparse.csr_array, packed: Floats) -> None:
        """Add a zone's `across` to the lower triangle. `period_map` is its map for one period."""
        width, used = period_map.shape[0], np.flatnonzero(np.diff(period_map.indptr))
        starts, signs = np.arange(self.count)[:, np.newaxis], np.tile(period_map.data, self.count)
        sources = (width * starts + used).ravel()
        targets = (self.width * starts + period_map.indices).ravel()
        for period, strip in enumerate(across_strips(packed, self.count, width)):
            known = slice((period + 1) * len(used))
            values = strip[used].take(sources[known], axis=1) * signs[known]
            for row, sign, entries in zip(period_map.indices, period_map.data, values, strict=True):
                lower[period * self.width + row][targets[known]] += sign * entries

    def _dense_block(self, entries: Floats) -> Floats:
        """Return the upper triangle of one scenario's block."""
        matrix = np.bincount(self._places, entries, self.width**2).astype(np.float64, copy=False)
        return matrix.reshape(self.width, self.width).T


def _factor_dense(
    triangle: Callable[[], Floats], share: float = _ROUNDING
) -> Callable[[Floats], Floats]:
    """Factor the upper triangle that `triangle` builds, in place, and return a solver."""

    def raised() -> Floats:
        upper = triangle()
        upper[np.diag_indices(len(upper))] *= 1 + share
        return upper

    root, failed = lapack.dpotrf(raised(), clean=False, overwrite_a=True)
    if not failed:
        return lambda rhs: lapack.dpotrs(root, rhs)[0]
    size = len(root)  # Rounding has made it indefinite after all, so pivot.
    factors, pivots, _ = lapack.dsytrf(raised(), lwork=64 * size, overwrite_a=True)
    return lambda rhs: lapack.dsytrs(factors, pivots, rhs.reshape(size, -1))[0].reshape(rhs.shape)


def _solve_columns(factors: Any, rhs: Floats) -> Floats:
    return np.apply_along_axis(factors.solve, 0, rhs)


class BorderSystem:
    def __init__(
        self, shared: SharedValues, zones: Mapping[str, Condensed], damped: bool = False
    ) -> None:
        self._shared = shared
        if shared.linked:
            share = _DAMPING if damped else _ROUNDING
            self._blocks = [_factor_dense(partial(shared.linked_matrix, zones), share)]
        else:
            self._blocks = shared.factor_blocks([zone.blocks for zone in zones.values()])
        links = shared.links
        rows = np.vstack(
            [shared.lift(name, np.vstack([z.lowering, z.raising])) for name, z in zones.items()]
        )
        inertia = [
            np.repeat([1.0, -1.0], [len(z.lowering), len(z.raising)]) for z in zones.values()
        ]
        diagonal = sum(
            abs(shared.maps[name][: len(z.links), :links]).T @ z.links for name, z in zones.items()
        )
        head = np.diag(np.concatenate([np.asarray(diagonal), *inertia]))
        head[links:, :links], head[:links, links:] = rows[:, :links], rows[:, :links].T
        self._rows = rows[:, links:]
        self._solved_rows = self._solve_blocks(self._rows.T)
        head[links:, links:] -= self._rows @ self._solved_rows
        self._head = linalg.lu_factor(head, check_finite=False)

    def solve(self, rhs: Floats) -> Floats:
        links = self._shared.links
        alone = self._solve_blocks(rhs[links:])
        head_rhs = np.r_[rhs[:links], -self._rows @ alone]
        head = linalg.lu_solve(self._head, head_rhs, check_finite=False)
        return np.asarray(np.r_[head[:links], alone - self._solved_rows @ head[links:]])

    def _solve_blocks(self, rhs: Floats) -> Floats:
        if not rhs.size:
            return rhs
        parts = np.split(rhs, len(self._blocks))
        return np.concatenate(
            [solve(part) for solve, part in zip(self._blocks, parts, strict=True)]
        )
