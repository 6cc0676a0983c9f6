"""The whole AC grid as far as the coordinator knows it: the ties, and the zones' reductions.

With S a zone's signs on the ties, M the sum of S' reactance S, and N the ties' incidence on the
zones' pieces, the tie flows t solve

    | M   N | | t |   | sum of S' drive           |
    | N'  0 | | u | = | what each piece must export |

A piece is a connected part of a zone, and its drive on a tie is the angle that its injections
cause there. u are the pieces' angles. Each synchronous area's first piece takes up its imbalance.
"""

from collections.abc import Mapping

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.border import Border, Ends
from tieline_protocol.messages.security import Reduction


class BorderGrid:
    """The reduced grid. Arrays over ties or pieces have them along the last axis."""

    def __init__(self, border: Border, reductions: Mapping[str, Reduction]) -> None:
        count = border.ac_count
        self.ends: dict[str, Ends] = {}
        """Each zone's ends of the AC ties."""
        self._reactance, columns, owners = np.zeros((count, count)), [], []
        for zone, reduced in reductions.items():
            rows = border.ac_rows(zone)
            self.ends[zone] = ends = Ends(rows, border.tie_ends(zone).sign[: len(rows)])
            signs = np.outer(ends.sign, ends.sign)
            self._reactance[np.ix_(rows, rows)] += signs * reduced.reactance
            pieces, piece = np.unique(reduced.pieces, return_inverse=True)
            columns.append(np.zeros((count, len(pieces))))
            columns[-1][rows, piece] = ends.sign
            owners += [zone] * len(pieces)
        self._incidence = np.hstack(columns)
        self.piece_zones = np.array(owners, np.str_)
        self.piece_areas = _components(self._incidence)
        """The synchronous area of each piece."""
        self._whole = _System(self._reactance, self._incidence)

    def tie_flows(self, drives: Mapping[str, Floats], exports: Mapping[str, Floats]) -> Floats:
        """Return the tie flows for each row of the zones' drives and their pieces' exports."""
        drive = sum(self._on_ties(zone, drive) for zone, drive in drives.items())
        return self._whole.flows(np.asarray(drive), np.hstack([exports[z] for z in self.ends]))

    def exports(self, zone: str, tie_flows: Floats) -> Floats:
        return tie_flows[..., self.ends[zone].rows] * self.ends[zone].sign

    def admittance(self, zone: str) -> Floats:
        """Return the whole grid's admittance at the zone's ties: exports per unit of drive."""
        drives = self._on_ties(zone, np.eye(len(self.ends[zone])))
        no_exports = np.zeros((len(drives), len(self.piece_zones)))
        matrix = self.exports(zone, self._whole.flows(drives, no_exports))
        return (matrix + matrix.T) / 2

    def outside(self, zone: str) -> Ints:
        """Label the zone's ties so that those which the other zones join share a label."""
        others = self._incidence[:, self.piece_zones != zone]
        labels = _components(others.T)[self.ends[zone].rows]
        return np.unique(labels, return_inverse=True)[1]

    def passed_on(self, zone: str) -> Floats:
        """Return the flows on all ties that each of the zone's exports causes, as a row.

        Only sums of rows mean anything, in which the exports into each part of the outside cancel.
        """
        flows = self._on_ties(zone, np.eye(len(self.ends[zone])))
        free: Bools = ~np.isin(np.arange(flows.shape[1]), self.ends[zone].rows)
        incidence = self._incidence[:, self.piece_zones != zone]
        rest = _System(self._reactance[np.ix_(free, free)], incidence[free])
        flows[:, free] = rest.flows(-flows @ self._reactance[:, free], -flows @ incidence)
        return flows

    def _on_ties(self, zone: str, values: Floats) -> Floats:
        spread = np.zeros((len(values), len(self._reactance)))
        spread[:, self.ends[zone].rows] = values * self.ends[zone].sign
        return spread


class _System:
    """The LU factors of the matrix at the head of this module."""

    def __init__(self, reactance: Floats, incidence: Floats) -> None:
        slacks = np.unique(_components(incidence), return_index=True)[1]
        self._balanced = np.delete(np.arange(incidence.shape[1]), slacks)
        kept, self._ties = incidence[:, self._balanced], len(reactance)
        matrix = np.block([[reactance, kept], [kept.T, np.zeros((kept.shape[1],) * 2)]])
        self._factors = linalg.lu_factor(matrix)

    def flows(self, drives: Floats, exports: Floats) -> Floats:
        rhs = np.hstack([drives, exports[:, self._balanced]])
        return np.asarray(linalg.lu_solve(self._factors, rhs.T)[: self._ties].T)


def _components(incidence: Floats) -> Ints:
    """Label the connected components of the columns, which are joined where they share a row."""
    touches = sparse.csr_array(np.abs(incidence))
    return np.asarray(connected_components(touches.T @ touches, directed=False)[1], np.int64)
