"""The rows that link periods, once each period has been eliminated.

With P the inverse of the periods' own systems, C the linking rows and E the border's columns, these
leave N = C P C' + R, and add X N^-1 X' to the border system, where X = E' P C'.

N is block tridiagonal, as a row touches two neighbouring periods. The rows that close a cycle come
last, and fill only their own row of blocks. So N = L L' with

        | L0             |
    L = | F1  L1         |
        |     F2  L2     |
        | V0  V1  V2  Lc |
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tieline_agents.zone.newton.dense import inverse_root
from tieline_numerics.solvers.two_stage import Linking
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.messages.newton import across_size, across_strips

_ROUNDING = 1e-15
"""Share of each row's magnitude that is added to the diagonal of N, to outweigh rounding."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodLinks:
    """The linking rows that touch one period: its own, the next period's, and those of a cycle."""

    current: slice
    later: slice
    cycle: slice
    on_network: sparse.csr_array
    """The matrix of those rows, over the period's `network_columns`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainPattern:
    matrix: sparse.csr_array
    """The linking rows C, over all columns."""
    rows: list[slice]
    """The rows of each period, and last those that close a cycle."""
    network_columns: Ints
    """The linked columns that also enter a period's own rows, and so need P."""
    lone: sparse.csr_array
    """C over the other linked columns, for which P is only a diagonal."""
    periods: list[PeriodLinks]

    @staticmethod
    def of(
        linking: Linking, template: sparse.csr_array, movable: Ints, count: int
    ) -> "ChainPattern":
        """`movable` are the template's columns that are not fixed in every period."""
        width, matrix = template.shape[1], linking.matrix
        linked = np.intersect1d(matrix.indices % width, movable)
        network = np.intersect1d(linked, template.indices)
        ends = np.searchsorted(linking.block, np.arange(count + 2))
        rows = list(map(slice, ends[:-1], ends[1:]))
        periods = []
        for period in range(count):
            later = rows[period + 1] if period + 1 < count else slice(0, 0)
            cycle = rows[count] if period in (0, count - 1) else slice(0, 0)
            touched = matrix[np.r_[rows[period], later, cycle]]
            groups = rows[period], later, cycle
            sizes = np.cumsum([0, *(group.stop - group.start for group in groups)])
            periods.append(
                PeriodLinks(
                    current=slice(*sizes[:2]),
                    later=slice(*sizes[1:3]),
                    cycle=slice(*sizes[2:]),
                    on_network=touched[:, period * width + network],
                )
            )
        is_lone = np.tile(~np.isin(np.arange(width), network), count)
        lone = matrix @ sparse.diags_array(1.0 * is_lone)
        return ChainPattern(
            matrix=matrix, rows=rows, network_columns=network, lone=lone.tocsr(), periods=periods
        )


class Chain:
    def __init__(
        self, pattern: ChainPattern, inverse: Floats, column_diagonal: Floats, row_diagonal: Floats
    ) -> None:
        """`inverse` is each period's P on its `network_columns`. `row_diagonal` is -R."""
        self._pattern, rows = pattern, pattern.rows
        lone = pattern.lone @ sparse.diags_array(1 / column_diagonal) @ pattern.lone.T
        # A cyclic store's rows are nearly dependent while its level is between its limits, so its
        # last pivot cancels to nothing. The rounding left in a pivot is in proportion to the terms
        # that were summed, and the diagonal of N without the network's rows bounds those.
        magnitude = pattern.matrix.power(2) @ (1 / column_diagonal) - row_diagonal
        lone = sparse.csr_array(lone + sparse.diags_array(_ROUNDING * magnitude - row_diagonal))
        self._roots: list[Floats] = []
        """The inverse of each diagonal block L."""
        self._below: list[Floats] = []
        """The blocks F. The first period's has no columns."""
        self._cycle: list[Floats] = []
        """The blocks V."""
        lone_cycle = lone[rows[-1]].toarray()
        corner, before = lone_cycle[:, rows[-1]].copy(), None
        for period, links in enumerate(pattern.periods):
            # The period's part of C P C'. That of the period before also falls on these rows.
            part = links.on_network @ (links.on_network @ inverse[period]).T
            start = rows[max(period - 1, 0)].start
            band = lone[rows[period], start : rows[period].stop].toarray()
            below, block = np.split(band, [rows[period].start - start], axis=1)
            block = block + part[links.current, links.current]
            cycle = lone_cycle[:, rows[period]].copy()
            if links.cycle.stop > links.cycle.start:
                cycle += part[links.cycle, links.current]
                corner += part[links.cycle, links.cycle]
            if before is not None:
                earlier, earlier_part = before
                block += earlier_part[earlier.later, earlier.later]
                below = (below + earlier_part[earlier.later, earlier.current]) @ self._roots[-1].T
                if earlier.cycle.stop > earlier.cycle.start:
                    cycle += earlier_part[earlier.cycle, earlier.later]
                block -= below @ below.T
                cycle -= self._cycle[-1] @ below.T
            self._roots.append(inverse_root(block, magnitude[rows[period]]))
            self._below.append(below)
            self._cycle.append(cycle @ self._roots[-1].T)
            corner -= self._cycle[-1] @ self._cycle[-1].T
            before = links, part
        self._corner = inverse_root(corner, magnitude[rows[-1]])

    def solve(self, rhs: Floats) -> Floats:
        """Return N^-1 rhs."""
        rows, parts = self._pattern.rows, [np.empty(0)]
        closing = rhs[rows[-1]].copy()
        for period, root in enumerate(self._roots):
            parts.append(root @ (rhs[rows[period]] - self._below[period] @ parts[-1]))
            closing -= self._cycle[period] @ parts[-1]
        solution, carried = np.empty(len(rhs)), np.zeros(len(parts[-1]))
        solution[rows[-1]] = closing = (self._corner @ closing) @ self._corner
        for period in reversed(range(len(self._roots))):
            remainder = parts[period + 1] - carried - closing @ self._cycle[period]
            solution[rows[period]] = duals = remainder @ self._roots[period]
            carried = duals @ self._below[period]
        return solution

    def on_border(self, response: Floats) -> Floats:
        """Return X N^-1 X', in the order of `across_strips`. `response` is each period's P E.

        That is Y' Y with Y = L^-1 X'. Two periods after its own, a column of Y only goes on by the
        steps A = -L^-1 F. So all that it meets from period t on is summed in H = I + A' H A, and
        the work grows with the square of the periods, not with their cube.
        """
        count, _, width = response.shape
        steps = [-(root @ below) for root, below in zip(self._roots, self._below, strict=True)]
        sums = [np.eye(len(self._roots[-1]))]
        for step in reversed(steps[2:]):
            sums.append(np.eye(step.shape[1]) + step.T @ (sums[-1] @ step))

        packed = np.empty(across_size(count, width))
        strips = across_strips(packed, count, width)
        closing = np.zeros((len(self._corner), count * width))
        earlier = np.empty((len(self._roots[0]), 0))
        for period, (links, strip) in enumerate(zip(self._pattern.periods, strips, strict=True)):
            start, stop = period * width, (period + 1) * width
            source = links.on_network @ response[period]
            weight = current = self._roots[period] @ source[links.current]
            strip[:, start:] = current.T @ current
            if links.cycle.stop > links.cycle.start:
                closing[:, start:stop] += source[links.cycle]
            closing[:, :start] -= self._cycle[period] @ earlier
            closing[:, start:stop] -= self._cycle[period] @ current
            following = earlier
            if period + 1 < count:
                step = steps[period + 1]
                following = np.empty((len(step), stop))
                np.matmul(step, earlier, out=following[:, :start])
                onward = self._roots[period + 1] @ source[links.later] + step @ current
                following[:, start:], summed = onward, sums.pop() @ onward
                strip[:, start:] += onward.T @ summed
                weight = current + step.T @ summed
            np.matmul(weight.T, earlier, out=strip[:, :start])
            earlier = following
        if len(closing):
            closing = self._corner @ closing
            for strip in strips:
                stop = strip.shape[1]
                strip += closing[:, stop - width : stop].T @ closing[:, :stop]
        return packed
