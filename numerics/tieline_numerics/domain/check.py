"""The safety check of a domain: do the rows that were kept imply those that were dropped?

This module imports none of the geometry that drops rows, nor `WarmLP`, so that one fault cannot be
in both. Nor does it trust its solver. For any weights >= 0 on the kept rows, and x in the domain,

    row @ x  <=  weights @ ram  +  the greatest (row - weights @ ptdf) @ x within the limits

where the limits are those of the net positions. HiGHS only suggests the weights. A row counts as
implied if this sum stays within its RAM, so a failure of the solver cannot pass a row.
"""

from typing import Any

import numpy as np

from tieline_protocol.arrays import Floats, Ints

_RAM_TOLERANCE = 1e-7
"""Share of its RAM by which a row may be overloaded and still count as implied."""
_PTDF_TOLERANCE = 1e-9
"""A zone-to-zone PTDF that a proof leaves unexplained is rounding if it is below this."""
_ROUNDING = 1e-12
"""A PTDF, a weight or a share of a typical RAM that is below this counts as zero."""
_LIMIT_TOLERANCE = 1e-6
"""Relative difference up to which two computations of a net position limit agree."""
_HORIZON = 1e5
"""Limits beyond this multiple of the farthest row's distance all count as equal. They come from
rows that are parallel but for rounding, and no two solvers agree on them."""
_NO_LIMIT = 1e100
"""MW in place of infinity, which a PTDF of zero could not multiply."""
_PRIMAL_SIMPLEX = 4
_ROWS_PER_PROOF = 256
"""Number of following rows that are tried against the binding rows of one LP."""


class DomainCheck:
    """A test of rows against the domain `ptdf @ x <= ram`, in which each area balances."""

    def __init__(self, ptdf: Floats, ram: Floats, areas: Ints, slack_mw: float = 0.0) -> None:
        """`slack_mw` is a further overload that is allowed, for rows from another computation."""
        self._areas = [np.flatnonzero(areas == area) for area in np.unique(areas)]
        self._lp = _PrimalLp(ptdf, ram, self._areas, len(areas))
        self._slack_mw = slack_mw + _ROUNDING * self._lp.unit
        self._imports = self._exports = np.full(len(areas), _NO_LIMIT)
        axes = np.eye(len(areas))
        self._imports, self._exports = self.lp_bounds(-axes), self.lp_bounds(axes)

    def box_bounds(self, ptdf: Floats) -> Floats:
        """Return each row's greatest flow in MW within the net position limits alone."""
        bounds = np.zeros(len(ptdf))
        for zones in self._areas:
            # The zones with the highest PTDFs export all that they can, those with the lowest
            # import, and one in between balances. Any choice of that zone gives a valid bound.
            part, imports, exports = ptdf[:, zones], self._imports[zones], self._exports[zones]
            order = np.argsort(part, axis=1)
            imported = np.cumsum(imports[order], axis=1)[:, :-1]
            exported = np.cumsum(exports[order[:, ::-1]], axis=1)[:, -2::-1]
            rows = np.arange(len(ptdf))
            balancing = order[rows, np.count_nonzero(imported < exported, axis=1)]
            slopes = part - part[rows, balancing][:, None]
            slopes[np.abs(slopes) <= _PTDF_TOLERANCE] = 0.0
            bounds += np.maximum(slopes, 0) @ exports - np.minimum(slopes, 0) @ imports
        return bounds

    def lp_bounds(self, ptdf: Floats) -> Floats:
        """Return a proven bound in MW on each row's flow in the domain, by one LP for each."""
        bounds = [self._proven(row[None], *self._lp.binding(row))[0] for row in ptdf]
        return np.minimum(bounds, _NO_LIMIT)

    def restore(self, ptdf: Floats, ram: Floats) -> Ints:
        """Add to the domain those of these rows that it does not imply, and return their positions.

        It is quickest if similar rows are next to each other.
        """
        allowed = ram * (1 + _RAM_TOLERANCE) + self._slack_mw
        pending, restored = np.flatnonzero(self.box_bounds(ptdf) > allowed), []
        while len(pending):
            row, following = pending[0], pending[1:_ROWS_PER_PROOF]
            rows, margins, weights = self._lp.binding(ptdf[row])
            if not self._proven(ptdf[[row]], rows, margins, weights)[0] <= allowed[row]:
                restored.append(row)
                self._lp.add(ptdf[[row]], ram[[row]])
            if len(following) and len(rows):
                inverse = np.linalg.pinv(rows, rcond=_PTDF_TOLERANCE)
                similar = weights + (ptdf[following] - ptdf[row]) @ inverse
                bounds = self._proven(ptdf[following], rows, margins, similar)
                following = following[~(bounds <= allowed[following])]
            pending = np.concatenate([following, pending[_ROWS_PER_PROOF:]])
        return np.array(restored, np.int64)

    def has_limits(self, limits: Floats) -> bool:
        """Tell if these are the domain's net position limits, by zone and (least, greatest)."""
        return bool((np.abs(self._excess(limits)) <= _LIMIT_TOLERANCE).all())

    def lies_within(self, limits: Floats) -> bool:
        """Tell if the domain stays within these limits, by zone and (least, greatest)."""
        return bool((self._excess(limits) <= _LIMIT_TOLERANCE).all())

    def _excess(self, limits: Floats) -> Floats:
        """Return how far the domain reaches beyond each of these limits, relative to its size."""
        scale = self._lp.farthest_row
        reached = np.minimum(np.column_stack([self._imports, self._exports]), _HORIZON * scale)
        claimed = np.minimum(limits * [-1, 1], _HORIZON * scale)
        return np.asarray((reached - claimed) / np.maximum(reached, scale))

    def _proven(self, ptdf: Floats, rows: Floats, margins: Floats, weights: Floats) -> Floats:
        """Return the sum at the head of this module for each row of `ptdf`."""
        # A weight that is only rounding goes into the remainder, or it could fill a RAM of zero.
        weights = np.where(weights > _ROUNDING, weights, 0.0)
        return np.asarray(weights @ margins + self.box_bounds(ptdf - weights @ rows))


def atcs_fit(ptdf: Floats, ram: Floats, links: Ints, atcs: Floats) -> bool:
    """Tell if all exchanges within the ATCs, by link and (forward, backward), fit the domain."""
    forward = ptdf[:, links[:, 0]] - ptdf[:, links[:, 1]]
    loads = np.hstack([forward, -forward])
    flows = np.where(loads > _PTDF_TOLERANCE, loads, 0.0) @ np.minimum(atcs.T.ravel(), _NO_LIMIT)
    return bool((flows <= ram * (1 + _RAM_TOLERANCE)).all())


class _PrimalLp:
    """The LP "maximise direction @ x" with the net positions x as its variables."""

    def __init__(self, ptdf: Floats, ram: Floats, areas: list[Ints], zone_count: int) -> None:
        import highspy  # Slow to import, and only a domain needs it.

        self._settled = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kUnbounded)
        self._areas, self._columns = areas, np.arange(zone_count, dtype=np.int32)
        self._model: Any = highspy.Highs()
        self._model.silent()
        self._model.setOptionValue("presolve", "off")
        # A new objective leaves the last basis feasible, which suits the primal simplex method.
        self._model.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        self._model.setOptionValue("simplex_scale_strategy", 0)
        self._model.setOptionValue("small_matrix_value", _ROUNDING)
        for side in ("primal", "dual"):
            self._model.setOptionValue(f"{side}_feasibility_tolerance", _PTDF_TOLERANCE / 10)
        self._model.addVars(zone_count, np.full(zone_count, -np.inf), np.full(zone_count, np.inf))
        for zones in areas:
            self._model.addRow(0.0, 0.0, len(zones), self._columns[zones], np.ones(len(zones)))
        margins = self._scaled(ptdf, ram)[1]
        margins = margins[margins > 0] if margins.any() else np.ones(1)  # A cone has no scale.
        self.unit = float(np.median(margins))
        """The MW that one unit of the LP stands for: the median distance of a row."""
        self.farthest_row = float(margins.max())
        """The greatest distance of a row from the origin, in MW."""
        self._rows, self._margins = np.empty((0, zone_count)), np.empty(0)
        self.add(ptdf, ram)

    def add(self, ptdf: Floats, ram: Floats) -> None:
        rows, margins = self._scaled(ptdf, ram)
        for row, margin in zip(rows, margins / self.unit, strict=True):
            self._model.addRow(-np.inf, margin, len(row), self._columns, row)
        self._rows, self._margins = np.vstack([self._rows, rows]), np.r_[self._margins, margins]

    def binding(self, direction: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rows that bind at the optimum, their margins in MW, and their duals."""
        direction = self._balanced(direction[None])[0]
        size = float(np.abs(direction).max()) or 1.0
        self._model.changeColsCost(len(direction), self._columns, -direction / size)
        self._model.run()
        if self._model.getModelStatus() not in self._settled:
            self._model.clearSolver()
            self._model.run()
        duals = -size * np.array(self._model.getSolution().row_dual[len(self._areas) :])
        binding = np.flatnonzero(duals > 0)
        rows, duals = self._rows[binding], duals[binding]
        if np.abs(residual := direction - duals @ rows).max() > _PTDF_TOLERANCE / 100:
            duals += np.linalg.lstsq(rows.T, residual)[0]  # One step of iterative refinement.
        return rows, self._margins[binding], duals

    def _scaled(self, ptdf: Floats, ram: Floats) -> tuple[Floats, Floats]:
        """Return the rows that limit something, each divided by its largest PTDF."""
        rows = self._balanced(ptdf)
        sizes = np.abs(rows).max(axis=1)
        limiting = (sizes > _ROUNDING) & np.isfinite(ram)
        return rows[limiting] / sizes[limiting, None], ram[limiting] / sizes[limiting]

    def _balanced(self, ptdf: Floats) -> Floats:
        """Return the rows less their mean in each area, which changes no flow."""
        rows = ptdf.astype(np.float64)
        for zones in self._areas:
            rows[:, zones] -= rows[:, zones].mean(axis=1, keepdims=True)
        return rows
