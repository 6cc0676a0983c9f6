"""Check the matrices of a MATPOWER case, and give access to their columns by name."""

from pathlib import Path

import numpy as np

from tieline_agents.files.matpower.matlab_matrices import Matrix
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.ids import repeated
from tieline_protocol.arrays import Bools, Floats, Ints, Names

# Zero-based positions, under the names of MATPOWER's manual.
COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4, "BUS_AREA": 6, "ZONE": 10},
    "gen": {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "TAP": 8, "SHIFT": 9}
    | {"RATE_C": 7, "BR_STATUS": 10},
    "dcline": {"F_BUS": 0, "T_BUS": 1, "BR_STATUS": 2, "PMIN": 9, "PMAX": 10}
    | {"LOSS0": 15, "LOSS1": 16},
    "gencost": {"NCOST": 3},
    "dclinecost": {"NCOST": 3},
    "baseMVA": {"baseMVA": 0},
}
_ISOLATED = 4
"""The BUS_TYPE of a bus that is out of service."""
_MAX_ID = 2**53
"""The largest bus number. Beyond it a float cannot tell whole numbers apart."""
_MIN_BASE_MVA = 1e-9
"""Reactances are divided by baseMVA, and a value below this can only be a typing error."""


class CaseMatrices:
    """A case's matrices. Bus numbers are checked at once, other values only in rows in service."""

    def __init__(
        self, path: Path, matrices: dict[str, Matrix], problems: Problems, *, one_zone: bool
    ) -> None:
        """Accept a file without generators or branches if it holds only `one_zone`."""
        self.path, self.problems = path, problems
        self.matrices = {name: self._check_width(name, matrices.get(name)) for name in COLUMNS}
        for name in ("baseMVA", "bus") if one_zone else ("baseMVA", "bus", "gen", "branch"):
            if name not in matrices:
                problems.add(f"{path}: mpc.{name} is missing. Every MATPOWER case file assigns it.")
        problems.check()
        self._check_costs_exist("gencost", "gen")
        if len(self.matrices["dclinecost"]):
            self._check_costs_exist("dclinecost", "dcline")
        base = self.matrices["baseMVA"].values
        if base.size != 1 or not _MIN_BASE_MVA < base.item() < np.inf:
            problems.add(f"{path}: mpc.baseMVA is not one positive number. It is usually 100.")
        problems.check()
        self.base_mva = float(base.item())

        self._numbers = self.integers("bus", "BUS_I", np.ones(len(self.matrices["bus"]), bool))
        self._order = np.argsort(self._numbers, kind="stable")
        self.reject(
            "bus", repeated(self._numbers), "BUS_I", "is used by an earlier row. Renumber one."
        )
        kind = self.raw("bus", "BUS_TYPE")
        self.reject("bus", ~np.isin(kind, (1, 2, 3, 4)), "BUS_TYPE", "is unknown. Use 1 to 4.")
        self.live = kind != _ISOLATED
        if not self.live.any():
            problems.add(f"{path}: there is no bus in service. Add at least one to mpc.bus.")
            problems.check()
        self.bus_ids = as_names(self._numbers[self.live])

    def _check_width(self, name: str, matrix: Matrix | None) -> Matrix:
        width = max(COLUMNS[name].values()) + 1
        if matrix is None or not len(matrix):
            return Matrix(path=self.path, name=name, values=np.empty((0, width)))
        if matrix.values.shape[1] < width:
            self.problems.add(
                f"{matrix.place(0)}: has {matrix.values.shape[1]} columns. Give at least {width}, "
                "in MATPOWER's order."
            )
        return matrix

    def _check_costs_exist(self, costs: str, units: str) -> None:
        have, need = len(self.matrices[costs]), len(self.matrices[units])
        if have not in (need, 2 * need):
            fault = f"has {have} rows" if have else "is missing"
            self.problems.add(
                f"{self.path}: mpc.{costs} {fault}. Give one cost row for each of the {need} rows "
                f"of mpc.{units}."
            )

    def check_range(self, name: str, on: Bools) -> None:
        crossed = on & (self.raw(name, "PMIN") > self.raw(name, "PMAX"))
        self.reject(name, crossed, "PMIN", "is above PMAX. Lower it, or raise PMAX.")

    def connected(self, name: str, status: str, *ends: str) -> tuple[Bools, list[Ints]]:
        """Mark the rows in service at live buses, and return the grid's bus rows at their ends."""
        on = self.values(name, status, np.ones(len(self.matrices[name]), bool)) > 0
        in_use, rows = on, []
        for column in ends:
            number = self.raw(name, column)
            position = np.searchsorted(self._numbers[self._order], number)
            row = self._order[np.minimum(position, len(self._order) - 1)]
            known = self._numbers[row] == number
            self.reject(name, in_use & ~known, column, "is not in mpc.bus. Add or correct it.")
            on = on & known & self.live[row]
            rows.append(row)
        if len(rows) == 2:
            self.reject(name, on & (rows[0] == rows[1]), ends[1], "is also F_BUS. Correct one.")
        renumbered = np.cumsum(self.live, dtype=np.int64) - 1
        return on, [renumbered[row[on]] for row in rows]

    def raw(self, name: str, column: str) -> Floats:
        return self.matrices[name].values[:, COLUMNS[name][column]]

    def values(self, name: str, column: str, rows: Bools, allowed: float = 0.0) -> Floats:
        """Return the marked rows of a column. Each must be finite, or the `allowed` infinity."""
        values = self.raw(name, column)
        usable = np.isfinite(values) | (values == allowed)
        self.reject(name, rows & ~usable, column, "cannot be used. Give a finite number.")
        return np.where(usable, values, 0)[rows]

    def integers(self, name: str, column: str, rows: Bools) -> Ints:
        values = self.raw(name, column)
        whole = (values == np.floor(values)) & (abs(values) < _MAX_ID)
        self.reject(name, rows & ~whole, column, "is not a whole number. Use one.")
        # Each faulty row gets a distinct number, so that it is not also reported as a repeat.
        return np.where(whole, values, -1 - np.arange(len(values)))[rows].astype(np.int64)

    def reject(self, name: str, faulty: Bools, column: str, why: str) -> None:
        values = self.raw(name, column)
        self.matrices[name].reject(
            self.problems, faulty, lambda row: f"{column} {values[row]:.12g} {why}"
        )


def as_names(numbers: Ints) -> Names:
    # astype(str) would reserve 21 characters for every id.
    return np.array([str(number) for number in numbers.tolist()], np.str_)
