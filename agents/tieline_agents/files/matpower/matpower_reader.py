"""Read a MATPOWER case file in MATPOWER's own DC convention."""

import re
from pathlib import Path

import numpy as np

from tieline_agents.data.grid import Buses, DcLines, Grid, Lines, Loads
from tieline_agents.files.grid_file import GridFile, TieEnds, max_delivery
from tieline_agents.files.matpower.case_matrices import COLUMNS, CaseMatrices, as_names
from tieline_agents.files.matpower.generators import read_generators
from tieline_agents.files.matpower.mat_files import read_mat_fields
from tieline_agents.files.matpower.matlab import read_fields
from tieline_agents.files.matpower.matpower_branches import (
    read_angle_limits,
    read_dc_lines,
    read_lines,
)
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.ids import positions_in
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import listed

_REFERENCE = 3
_SUFFIX = re.compile(r"\.m(at|\.gz)?$", re.IGNORECASE)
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


def is_matpower(path: Path) -> bool:
    return bool(_SUFFIX.search(path.name))


def read_matpower(path: Path, tie_ends: TieEnds | None = None) -> GridFile:
    """Read a case. Its zones are the areas if there are several, and otherwise the loss zones.

    If `tie_ends` is given, the file holds one zone of a larger grid, without these ties.
    """
    problems = Problems()
    if path.suffix.lower() == ".mat":
        fields = read_mat_fields(path, COLUMNS)
    else:
        fields = read_fields(path, COLUMNS, ("gencost", "dclinecost"), problems)
    for feature, names in _OUTSIDE_THE_MODEL.items():
        if present := sorted(names & fields.others):
            problems.notice(f"{path}: ignored {feature} (mpc.{present[0]}), which the model lacks.")
    problems.check()
    case = CaseMatrices(path, fields.matrices, problems, one_zone=tie_ends is not None)
    zonings = {
        "area": as_names(case.integers("bus", "BUS_AREA", case.live)),
        "zone": as_names(case.integers("bus", "ZONE", case.live)),
    }
    zone = zonings["area" if len(np.unique(zonings["area"])) > 1 else "zone"]
    buses = Buses(case.bus_ids, zone)
    loads, lines, dc_lines = _loads(case), read_lines(case), read_dc_lines(case)
    import_limits = _import_limits(buses, loads, lines, dc_lines)
    if tie_ends is not None:
        bus = positions_in(buses.ids, tie_ends.bus)
        import_limits += np.bincount(bus[bus >= 0], tie_ends.import_limit[bus >= 0], len(buses))
    generators, points = read_generators(case, import_limits)
    problems.check()
    grid = Grid(
        buses=buses,
        lines=lines,
        generators=generators,
        loads=loads,
        dc_lines=dc_lines,
        cost_points=points,
    )
    _report_shared_references(case, grid)
    return GridFile(
        name=_SUFFIX.sub("", path.name),
        grid=grid,
        notices=problems.notices,
        zonings=zonings,
        unenforced_angles=None if fields.version_1 else read_angle_limits(case, lines),
    )


def _loads(case: CaseMatrices) -> Loads:
    demand = case.values("bus", "PD", case.live) + case.values("bus", "GS", case.live)
    bus = np.flatnonzero(demand)
    return Loads(ids=case.bus_ids[bus], bus=bus, demand=demand[bus])


def _report_shared_references(case: CaseMatrices, grid: Grid) -> None:
    references = np.flatnonzero(case.raw("bus", "BUS_TYPE")[case.live] == _REFERENCE)
    if len(references) < 2:
        return
    island = grid.islands()[references]
    if len(crowded := np.flatnonzero(np.bincount(island) > 1)):
        groups = (listed(case.bus_ids[references[island == k]]) for k in crowded)
        case.problems.notice(
            f"{case.path}: one island has several reference buses ({listed(groups, '; ')}). "
            "MATPOWER fixes all their angles, which restricts the flows between them. Here "
            "they are free, so the cost may be lower than MATPOWER's."
        )


def _import_limits(buses: Buses, loads: Loads, lines: Lines, dc: DcLines) -> Floats:
    """Return a bound on the MW that lines and a negative load can bring to each bus."""
    dc_mw = max_delivery(dc.minimum, dc.capacity, dc.loss_rate, dc.loss_fixed)
    bus = np.r_[lines.from_bus, lines.to_bus, dc.from_bus, dc.to_bus, loads.bus]
    mw = np.r_[lines.capacity, lines.capacity, dc_mw, dc_mw, abs(loads.demand)]
    return np.bincount(bus, mw, len(buses)).astype(np.float64)
