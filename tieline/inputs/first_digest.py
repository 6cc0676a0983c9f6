"""Check the case digest in version 1 of run.json: one hash of the tables and the grid's arrays.

It is rebuilt here from the grid, in the layout of release 0.1.0. Never change that layout.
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
_PADDING = {
    "buses.zone": "other",
    "lines.ids": "transformer ",
    "dc_lines.ids": "link ",
    "loads.ids": "shunt_",
}
"""Default names and prefixes for which release 0.1.0 widened the strings of a column."""
_MAX_TRIES = 500
"""Cap on the combinations of string widths to try. Each try hashes the whole grid."""


def compare_with_v1_digest(digest: str, case: Case) -> Verdict:
    """Compare a version 1 digest, which cannot tell changed files from a changed reader."""
    if case.periods is not None:  # Release 0.1.0 had no periods.
        return "other"
    tables = case.partitioned.tables() if case.partitioned else case.tables
    files = table_digests(tables.path) if tables else ("",)
    for columns in islice(_layouts(case.optional_grid), _MAX_TRIES):
        candidate = hashlib.sha256(files[-1].encode())
        for column in columns:
            candidate.update(column)
        if candidate.hexdigest() == digest:
            return "same" if len(files) == 1 else "reread"
    return "unsure" if _reader_has_changed(case) else "other"


def _reader_has_changed(case: Case) -> bool:
    """Tell whether the case's reader has changed since 0.1.0 in a way that may alter `_LAYOUT`."""
    if case.optional_grid is None or case.tables is not None:
        return False
    from_matpower = "area" in case.zonings
    return not from_matpower or len(case.grid.dc_lines) > 0


def _layouts(grid: Grid | None) -> Iterator[tuple[bytes, ...]]:
    """Yield the bytes of all columns for each choice of string widths, the present ones first."""
    names = [f"{table}.{column}" for table, text in _LAYOUT.items() for column in text.split()]
    return product(*(_forms(name, attrgetter(name)(grid)) for name in names if grid is not None))


def _forms(name: str, column: Any) -> list[bytes]:
    forms = [column]
    if column.dtype.kind == "U" and column.size:
        longest, padding = int(np.strings.str_len(column).max()), len(_PADDING.get(name, ""))
        widths = [longest, *range(max(longest, padding), longest + padding + 1)]
        forms += [column.astype(f"<U{width}") for width in widths]
    return list(dict.fromkeys(repr(column.shape).encode() + form.tobytes() for form in forms))
