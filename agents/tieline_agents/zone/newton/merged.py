"""A period's system with the injections at each bus merged, which makes it and its border smaller.

Variables that enter only one row, with factors a and diagonals 1 / d, act there as one variable
w = sum a x with the diagonal 1 / T, where T = sum a a d. Each takes the share h = a d / T of it:

    x = d f - T h (h . f) + h w,   and w has the right-hand side h . f

So the inverse on them is diag(d) - T h h' + h P h', where P is that on w.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from tieline_agents.zone.newton.bordered import Bordered, WideBordered, upper_triangle
from tieline_protocol.arrays import Floats, Ints

Factoring = Callable[[sparse.sparray, sparse.sparray, Ints], Bordered | WideBordered]


class Merged:
    """A stand-in for `Bordered`, whose border also has a unit column for each of `linked`."""

    def __init__(
        self,
        equations: sparse.csr_array,
        edge: sparse.csr_array,
        pairs: Ints,
        linked: Ints,
        factoring: Factoring,
    ) -> None:
        """The unknowns are the columns of `equations`, then its rows. Only rows meet the `edge`."""
        height, count = equations.shape
        columns = equations.tocsc()
        entries = np.diff(columns.indptr)
        entries[pairs[0]] = height + 1  # These stay, however few rows they enter.
        self._idle, self._members = np.flatnonzero(entries == 0), np.flatnonzero(entries == 1)
        first = columns.indptr[self._members]
        self._factors, rows = columns.data[first], columns.indices[first]
        # Linked variables merge only with each other, so that their sum can be on the border.
        keys = 2 * rows + np.isin(self._members, linked)
        keys, self._group = np.unique(keys, return_inverse=True)
        self._sum = _unit_columns(self._group, len(keys)).tocsr()
        others = np.flatnonzero(entries > 1)
        self._kept = np.r_[others, count + np.arange(height)]

        size = len(keys) + len(self._kept)
        place = np.zeros(count + height, np.int64)
        place[self._members], place[self._kept] = self._group, np.arange(len(keys), size)
        merged = sparse.hstack([_unit_columns(keys // 2, height), columns[:, others]])
        wanted, spread = np.unique(place[linked], return_inverse=True)
        border = sparse.vstack([sparse.csr_array((len(keys), edge.shape[1])), edge[self._kept]])
        border = sparse.hstack([border, _unit_columns(wanted, size)], format="csr")
        self._inner = factoring(upper_triangle(merged), border, place[pairs])

        width = edge.shape[1]
        self._spread = np.r_[np.arange(width), width + spread]
        """The merged border's column for each column of the full border."""
        self._on_border = width + np.flatnonzero(np.isin(linked, self._members))
        self._linked = np.searchsorted(self._members, linked[self._on_border - width])
        """The members that are on the border: their places there, and among the members."""
        group = self._group[self._linked]
        same_group = group[:, np.newaxis] == group
        self._siblings = np.nonzero(same_group & ~np.eye(len(group), dtype=bool))
        self._inverse = self._shares = self._idle_diagonals = np.empty((0, 0))

    def factor(self, diagonals: Floats) -> Floats:
        self._idle_diagonals = diagonals[:, self._idle]
        self._inverse = 1 / diagonals[:, self._members]
        totals = self._summed(self._factors**2 * self._inverse)
        self._shares = self._factors * self._inverse / totals[:, self._group]
        merged = self._inner.factor(np.hstack([1 / totals, diagonals[:, self._kept]]))

        places, (first, second) = self._on_border, self._siblings
        shares, inverse = self._shares[:, self._linked], self._inverse[:, self._linked]
        weights = np.ones((len(diagonals), len(self._spread)))
        weights[:, places] = shares
        complements = np.empty((*weights.shape, len(self._spread)))
        for full, small, weight in zip(complements, merged, weights, strict=True):
            columns = small.take(self._spread, axis=1) * weight
            np.multiply(columns[self._spread], weight[:, np.newaxis], out=full)
        factors = self._factors[self._linked]
        shared = (factors * inverse)[:, first] * shares[:, second]
        complements[:, places[first], places[second]] += shared
        # Summing the siblings' parts, rather than taking a member's part from 1, cancels no digits.
        rest = (factors * shares)[:, second] @ _unit_columns(first, len(places)).T
        complements[:, places, places] -= inverse * rest
        return complements

    def solve(self, rhs: Floats) -> Floats:
        member_rhs, solution = rhs[:, self._members], np.empty(rhs.shape)
        common = self._summed(self._shares * member_rhs)
        merged = self._inner.solve(np.hstack([common, rhs[:, self._kept]]))
        sums, solution[:, self._kept] = np.hsplit(merged, [common.shape[1]])
        apart = self._inverse * (member_rhs - self._factors * common[:, self._group])
        # These moves cancel in their row but for rounding, which a large d makes large.
        sums = sums - self._summed(self._factors * apart)
        solution[:, self._members] = apart + self._shares * sums[:, self._group]
        solution[:, self._idle] = rhs[:, self._idle] / self._idle_diagonals
        return solution

    def _summed(self, by_member: Floats) -> Floats:
        return np.asarray((self._sum @ by_member.T).T)


def _unit_columns(rows: Ints, height: int) -> sparse.csc_array:
    """Return a matrix with a unit column for each of `rows`."""
    entries = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
    return sparse.csc_array(entries, shape=(height, len(rows)))
