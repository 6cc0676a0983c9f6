"""Reads a MATPOWER case file in MATPOWER's own DC convention."""

import re
from pathlib import Path

import numpy as np

from tieline_agents.data.grid import (
    BASE_MVA,
    Buses,
    CostPoints,
    DcLines,
    Generators,
    Grid,
    Lines,
    Loads,
)
from tieline_agents.files.grid_file import GridFile
from tieline_agents.files.matpower.costs import read_costs
from tieline_agents.files.matpower.mat_files import read_mat_fields
from tieline_agents.files.matpower.matlab import read_fields
from tieline_agents.files.matpower.matlab_matrices import Matrix
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.ids import repeated
from tieline_protocol.arrays import Bools, Floats, Ints, Names
from tieline_protocol.text import listed

# Zero-based positions, under the names of MATPOWER's manual.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4, "BUS_AREA": 6, "ZONE": 10},
    "gen": {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "TAP": 8, "SHIFT": 9}
    | {"BR_STATUS": 10},
    "dcline": {"F_BUS": 0, "T_BUS": 1, "BR_STATUS": 2, "PMIN": 9, "PMAX": 10}
    | {"LOSS0": 15, "LOSS1": 16},
    "gencost": {"NCOST": 3},
    "dclinecost": {"NCOST": 3},
    "baseMVA": {"baseMVA": 0},
}
_ANGLE_LIMITS = slice(11, 13)
_FULL_TURN = 360
_REFERENCE, _ISOLATED = 3, 4
_LARGEST_ID = 2**53

_OUTSIDE_THE_MODEL = {
    "extra constraints": {"A"},
    "extra costs": {"N", "H", "Cw"},
    "interface limits": {"if"},
    "zonal reserves": {"reserves"},
    "soft limits": {"softlims"},
    "storage": {"storage"},
    "FACTS devices": {"tcsc", "svc", "ssc"},
    "switches": {"switch"},
    "a DC grid": {"bus_dc", "dcbus", "dcbranch", "dcconv", "busdc", "branchdc", "convdc"},
    "candidate branches": {"ne_branch"},
}


def read_matpower(path: Path) -> GridFile:
    """The zones are the areas if there are several, and otherwise the loss zones."""
    problems = Problems()
    if path.suffix.lower() == ".mat":
        fields = read_mat_fields(path, _COLUMNS)
    else:
        fields = read_fields(path, _COLUMNS, ("gencost", "dclinecost"), problems)
    for feature, names in _OUTSIDE_THE_MODEL.items():
        if found := sorted(names & fields.others):
            problems.notice(f"{path}: ignored {feature} (mpc.{found[0]}), which the model lacks.")
    problems.check()
    reader = _Reader(path, fields.matrices, problems)
    zonings = {"area": reader.zones("BUS_AREA"), "zone": reader.zones("ZONE")}
    zone = zonings["area" if len(np.unique(zonings["area"])) > 1 else "zone"]
    buses = Buses(reader.bus_ids, zone)
    loads, lines, dc_lines = reader.loads(), reader.lines(), reader.dc_lines()
    generators, points = reader.generators(_import_limits(buses, loads, lines, dc_lines))
    problems.check()
    grid = Grid(buses, lines, generators, loads, dc_lines, points)
    name = re.sub(r"\.m(at|\.gz)?$", "", path.name, flags=re.IGNORECASE)
    reader.name_references(grid)
    angles = None if fields.version_1 else reader.angle_limits(lines)
    return GridFile(
        name=name, grid=grid, notices=problems.notices, zonings=zonings, unenforced_angles=angles
    )


class _Reader:
    """Values are checked only in rows that are in service."""

    def __init__(self, path: Path, matrices: dict[str, Matrix], problems: Problems) -> None:
        self.path, self.problems = path, problems
        self.matrices = {name: self._shaped(name, matrices.get(name)) for name in _COLUMNS}
        for name in ("baseMVA", "bus", "gen", "branch"):
            if name not in matrices:
                problems.add(f"{path}: mpc.{name} is missing. Every MATPOWER case file assigns it.")
        problems.check()
        self._check_costs_exist("gencost", "gen")
        if len(self.matrices["dclinecost"]):
            self._check_costs_exist("dclinecost", "dcline")
        base = self.matrices["baseMVA"].values
        if base.size != 1 or not 1e-9 < base.item() < np.inf:
            problems.add(f"{path}: mpc.baseMVA is not one positive number. It is usually 100.")
        problems.check()
        self.base_mva = float(base.item())

        self.numbers = self._whole("bus", "BUS_I", np.ones(len(self.matrices["bus"]), bool))
        self.order = np.argsort(self.numbers, kind="stable")
        self._reject(
            "bus", repeated(self.numbers), "BUS_I", "is used by an earlier row. Renumber one."
        )
        kind = self._raw("bus", "BUS_TYPE")
        self._reject("bus", ~np.isin(kind, (1, 2, 3, 4)), "BUS_TYPE", "is unknown. Use 1 to 4.")
        self.live = kind != _ISOLATED
        if not self.live.any():
            problems.add(f"{path}: there is no bus in service. Add at least one to mpc.bus.")
            problems.check()
        self.bus_ids = _names(self.numbers[self.live])

    def zones(self, column: str) -> Names:
        return _names(self._whole("bus", column, self.live))

    def loads(self) -> Loads:
        demand = self._values("bus", "PD", self.live) + self._values("bus", "GS", self.live)
        loads = Loads(self.bus_ids, np.arange(len(demand)), demand, np.full(len(demand), np.inf))
        return loads.take(demand != 0)

    def lines(self) -> Lines:
        on, (start, end) = self._connected("branch", "BR_STATUS", "F_BUS", "T_BUS")
        why = "is negative. Use a positive value, or 0 for none."
        for column in ("RATE_A", "TAP"):
            self._reject("branch", on & (self._raw("branch", column) < 0), column, why)
        rating, tap = (
            self._values("branch", "RATE_A", on, np.inf),
            self._values("branch", "TAP", on),
        )
        reactance = self._values("branch", "BR_X", on) * np.where(tap == 0, 1, tap)
        return Lines(
            _names(np.flatnonzero(on) + 1),
            start,
            end,
            reactance=reactance * (BASE_MVA / self.base_mva),
            capacity=np.where(rating == 0, np.inf, rating),
            shift=np.radians(self._values("branch", "SHIFT", on)),
        )

    def angle_limits(self, lines: Lines) -> tuple[Floats, Floats] | None:
        """In radians, by the rule of MATPOWER's makeAang. None if no line has a limit.

        Two zeros mean no limit, but one zero beside another value is a limit of zero.
        """
        stated = self.matrices["branch"].values[lines.ids.astype(np.int64) - 1, _ANGLE_LIMITS]
        if stated.shape[1] < 2:
            return None
        least, greatest = np.where(np.isnan(stated), [-np.inf, np.inf], stated).T
        counts = (least > -_FULL_TURN) | (greatest < _FULL_TURN)
        counts &= (least != 0) | (greatest != 0)
        if not counts.any():
            return None
        return (
            np.where(counts & (least >= -_FULL_TURN), np.radians(least), -np.inf),
            np.where(counts & (greatest <= _FULL_TURN), np.radians(greatest), np.inf),
        )

    def name_references(self, grid: Grid) -> None:
        references = np.flatnonzero(self._raw("bus", "BUS_TYPE")[self.live] == _REFERENCE)
        if len(references) < 2:
            return
        island = grid.islands()[references]
        if len(crowded := np.flatnonzero(np.bincount(island) > 1)):
            groups = (listed(self.bus_ids[references[island == k]]) for k in crowded)
            self.problems.notice(
                f"{self.path}: one island has several reference buses ({listed(groups, '; ')}). "
                "MATPOWER fixes all their angles, which restricts the flows between them. Here "
                "they are free, so the cost may be lower than MATPOWER's."
            )

    def dc_lines(self) -> DcLines:
        """As MATPOWER's toggle_dcline has them: a negative limit holds at the to end."""
        on, (start, end) = self._connected("dcline", "BR_STATUS", "F_BUS", "T_BUS")
        self._check_range("dcline", on)
        lossy = on & (abs(self._raw("dcline", "LOSS1")) >= 1)
        self._reject("dcline", lossy, "LOSS1", "is not below 1. Write 0.02 for 2%.")
        fixed, rate = self._values("dcline", "LOSS0", on), self._values("dcline", "LOSS1", on)
        stated = np.array(
            [
                self._values("dcline", "PMIN", on, -np.inf),
                self._values("dcline", "PMAX", on, np.inf),
            ]
        )
        arriving = np.where(lossy[on], 1, 1 - rate)
        minimum, capacity = np.where(stated < 0, (stated + fixed) / arriving, stated)
        crossed = np.zeros(len(on), bool)
        crossed[on] = (minimum > capacity) & (stated[0] <= stated[1])
        why = "holds at the to end, and with the losses leaves no flow up to PMAX. Widen the range."
        self._reject("dcline", crossed, "PMIN", why)
        return DcLines(
            np.strings.add("dc", _names(np.flatnonzero(on) + 1)),
            start,
            end,
            minimum=minimum,
            capacity=capacity,
            loss_fixed=fixed,
            loss_rate=rate,
            cost=self._dc_line_costs(on),
        )

    def generators(self, import_limits: Floats) -> tuple[Generators, CostPoints]:
        on, (bus,) = self._connected("gen", "GEN_STATUS", "GEN_BUS")
        self._check_range("gen", on)
        costs = read_costs(self.matrices["gencost"], on, self.problems)
        capacity = self._values("gen", "PMAX", on, np.inf)
        generators = Generators(
            _names(np.flatnonzero(on) + 1),
            bus,
            minimum=self._minimum(on, bus, capacity, import_limits),
            capacity=capacity,
            cost=costs.linear,
            cost_quadratic=costs.quadratic,
            cost_constant=costs.constant,
            reserve_up=np.full(len(bus), np.inf),
            reserve_down=np.full(len(bus), np.inf),
            premium_up=np.zeros(len(bus)),
            premium_down=np.zeros(len(bus)),
        )
        return generators, costs.points

    def _minimum(self, on: Bools, bus: Ints, capacity: Floats, import_limits: Floats) -> Floats:
        """The model needs a finite one. For -Inf, any that the unit cannot reach will do."""
        minimum = self._values("gen", "PMIN", on, -np.inf)
        unreachable = minimum.copy()
        for unit in np.flatnonzero(np.isinf(minimum)).tolist():
            others = (bus == bus[unit]) & (np.arange(len(bus)) != unit)
            most = import_limits[bus[unit]] + np.abs(capacity[others]).sum()
            unreachable[unit] = min(capacity[unit], 0) - 2 * most
        endless = np.zeros(len(on), bool)
        endless[on] = np.isinf(unreachable)
        why = "cannot be used, as nothing limits what can reach this bus. Give a finite number."
        self._reject("gen", endless, "PMIN", why)
        if count := np.isinf(minimum).sum():
            self.problems.notice(
                f"{self.path}: PMIN is -Inf for {count:,} of the generators. Each gets a minimum "
                "beyond what can reach its bus, which a dispatch never meets."
            )
        return unreachable

    def _dc_line_costs(self, on: Bools) -> Floats:
        matrix = self.matrices["dclinecost"]
        if not len(matrix):
            return np.zeros(on.sum())
        costs = read_costs(matrix, on, self.problems)
        price, points = costs.linear.copy(), costs.points
        unfit = (costs.quadratic != 0) | (costs.constant != 0)
        for line in np.unique(points.generator):
            curve = points.take(points.generator == line)
            with np.errstate(all="ignore"):
                price[line] = (curve.cost[-1] - curve.cost[0]) / (curve.mw[-1] - curve.mw[0])
                unfit[line] = not np.allclose(
                    curve.cost, price[line] * curve.mw, atol=1e-9 * abs(curve.cost).max()
                )
        matrix.reject(
            self.problems,
            np.isin(np.arange(len(on)), np.flatnonzero(on)[unfit]),
            "a DC line's cost must be proportional to its flow. Write it as 2 0 0 2 PRICE 0.",
        )
        return price

    def _shaped(self, name: str, matrix: Matrix | None) -> Matrix:
        width = max(_COLUMNS[name].values()) + 1
        if matrix is None or not len(matrix):
            return Matrix(self.path, name, np.empty((0, width)), np.empty(0, np.int64))
        if matrix.values.shape[1] < width:
            self.problems.add(
                f"{matrix.place(0)}: has {matrix.values.shape[1]} columns. Give at least {width}, "
                "in MATPOWER's order."
            )
        return matrix

    def _check_costs_exist(self, costs: str, units: str) -> None:
        have, need = len(self.matrices[costs]), len(self.matrices[units])
        if have not in (need, 2 * need):
            found = f"has {have} rows" if have else "is missing"
            self.problems.add(
                f"{self.path}: mpc.{costs} {found}. Give one cost row for each of the {need} rows "
                f"of mpc.{units}."
            )

    def _check_range(self, name: str, on: Bools) -> None:
        crossed = on & (self._raw(name, "PMIN") > self._raw(name, "PMAX"))
        self._reject(name, crossed, "PMIN", "is above PMAX. Lower it, or raise PMAX.")

    def _connected(self, name: str, status: str, *ends: str) -> tuple[Bools, list[Ints]]:
        """The rows in service at buses in service, and the grid's numbers for those buses."""
        on = self._values(name, status, np.ones(len(self.matrices[name]), bool)) > 0
        stated, rows = on, []
        for column in ends:
            number = self._raw(name, column)
            position = np.searchsorted(self.numbers[self.order], number)
            row = self.order[np.minimum(position, len(self.order) - 1)]
            known = self.numbers[row] == number
            self._reject(name, stated & ~known, column, "is not in mpc.bus. Add or correct it.")
            on = on & known & self.live[row]
            rows.append(row)
        if len(rows) == 2:
            self._reject(name, on & (rows[0] == rows[1]), ends[1], "is also F_BUS. Correct one.")
        renumbered = np.cumsum(self.live, dtype=np.int64) - 1
        return on, [renumbered[row[on]] for row in rows]

    def _raw(self, name: str, column: str) -> Floats:
        return self.matrices[name].values[:, _COLUMNS[name][column]]

    def _values(self, name: str, column: str, rows: Bools, allowed: float = 0.0) -> Floats:
        """The column in the marked rows, where it must be finite or the one `allowed` infinity."""
        values = self._raw(name, column)
        usable = np.isfinite(values) | (values == allowed)
        self._reject(name, rows & ~usable, column, "cannot be used. Give a finite number.")
        return np.where(usable, values, 0)[rows]

    def _whole(self, name: str, column: str, rows: Bools) -> Ints:
        values = self._raw(name, column)
        whole = (values == np.floor(values)) & (abs(values) < _LARGEST_ID)
        self._reject(name, rows & ~whole, column, "is not a whole number. Use one.")
        return np.where(whole, values, -1 - np.arange(len(values)))[rows].astype(np.int64)

    def _reject(self, name: str, faulty: Bools, column: str, why: str) -> None:
        values = self._raw(name, column)
        self.matrices[name].reject(
            self.problems, faulty, lambda row: f"{column} {values[row]:.12g} {why}"
        )


def _import_limits(buses: Buses, loads: Loads, lines: Lines, dc: DcLines) -> Floats:
    """For each bus, a bound on the MW that its lines and a negative load can bring to it."""
    dc_mw = np.maximum(-dc.minimum, dc.capacity) * (1 + abs(dc.loss_rate)) + abs(dc.loss_fixed)
    at = np.r_[lines.from_bus, lines.to_bus, dc.from_bus, dc.to_bus, loads.bus]
    mw = np.r_[lines.capacity, lines.capacity, dc_mw, dc_mw, abs(loads.demand)]
    return np.bincount(at, mw, len(buses)).astype(np.float64)


def _names(numbers: Ints) -> Names:
    # astype(str) would reserve 21 characters for every id.
    return np.array([str(number) for number in numbers.tolist()], np.str_)
