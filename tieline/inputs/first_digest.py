"""The case digest in version 1 of run.json: one hash of the table files and of the grid's memory.

It is rebuilt here from today's grid, as release 0.1.0 laid it out. Never change the layout.
"""

import hashlib
from collections.abc import Iterator
from itertools import islice, product
from operator import attrgetter
from typing import Any

import numpy as np

from tieline.inputs.case import Case
from tieline.inputs.case_digests import Verdict
from tieline_agents.data.grid import Grid
from tieline_agents.files.folder_digests import table_digests

_LAYOUT = {
    "buses": "ids zone",
    "lines": "ids from_bus to_bus reactance capacity shift",
    "generators": "ids bus minimum capacity cost cost_quadratic cost_constant reserve_up "
    "reserve_down premium_up premium_down",
    "loads": "ids bus demand voll",
    "dc_lines": "ids from_bus to_bus minimum capacity loss_fixed loss_rate cost",
    "cost_points": "generator mw cost",
    "renewables": "ids bus capacity",
    "scenarios": "ids probability available",
}
_ROOM_FOR = {
    "buses.zone": "other",
    "lines.ids": "transformer ",
    "dc_lines.ids": "link ",
    "loads.ids": "shunt_",
}
"""That release's strings were as wide as a default name, or as a name with a prefix, might be."""
_MOST_TRIES = 500
"""Of string widths. Each try hashes the whole grid."""


def compare_with_first(digest: str, case: Case) -> Verdict:
    """A digest that differs does not say whether the files did, or only their reading."""
    if case.periods is not None:  # No grid of that release had any.
        return "other"
    tables = case.partitioned.tables() if case.partitioned else case.tables
    files = table_digests(tables.path) if tables else ("",)
    for columns in islice(_layouts(case.optional_grid), _MOST_TRIES):
        candidate = hashlib.sha256(files[-1].encode())
        for column in columns:
            candidate.update(column)
        if candidate.hexdigest() == digest:
            return "same" if len(files) == 1 else "reread"
    return "unsure" if _reader_has_changed(case) else "other"


def _reader_has_changed(case: Case) -> bool:
    """Since that release, in a way that may alter the columns of `_LAYOUT` for this case."""
    if case.optional_grid is None or case.tables is not None:
        return False
    from_matpower = "area" in case.zonings
    return len(case.grid.dc_lines) > 0 if from_matpower else True


def _layouts(grid: Grid | None) -> Iterator[tuple[bytes, ...]]:
    """The bytes of each column, with today's string widths first."""
    names = [f"{table}.{column}" for table, own in _LAYOUT.items() for column in own.split()]
    return product(*(_forms(name, attrgetter(name)(grid)) for name in names if grid is not None))


def _forms(name: str, column: Any) -> list[bytes]:
    forms = [column]
    if column.dtype.kind == "U" and column.size:
        least, room = int(np.strings.str_len(column).max()), len(_ROOM_FOR.get(name, ""))
        widths = [least, *range(max(least, room), least + room + 1)]
        forms += [column.astype(f"<U{width}") for width in widths]
    return list(dict.fromkeys(repr(column.shape).encode() + form.tobytes() for form in forms))
