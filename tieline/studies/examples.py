"""The bundled cases, and the demonstration on one of them."""

import os
from pathlib import Path
from typing import Unpack

from tieline.inputs import bundled
from tieline.inputs.loading import load
from tieline.output.results.grid_results import AtcResult
from tieline.runs.options import Options
from tieline.studies.atc import atc
from tieline_agents.files.grid_tables.grid_writer import write_grid
from tieline_agents.files.tables import TABLE_NAMES, TableSet
from tieline_agents.files.tables.result_files import unused_path
from tieline_protocol.errors import InputError


def cases(name: str | None = None, *, out: str | os.PathLike[str] | None = None) -> dict[str, str]:
    """Describe each bundled case, or the named one, which is copied to `out` if that is given.

    With `out`, `name` may also be another tool's file. Its grid is then written as tables, and the
    text holds the notices on how it was read.
    """
    if name and out and name not in bundled.names() and os.path.exists(os.path.expanduser(name)):
        return {name: "\n".join(convert(name, Path(out).expanduser()))}
    if out is not None:
        if name is None:
            raise InputError(f"Name the case to copy: {', '.join(bundled.names())}.")
        bundled.copy(name, out)
    return {case: bundled.describe(case) for case in (bundled.names() if name is None else [name])}


def demo(**options: Unpack[Options]) -> AtcResult:
    """Let three private zones agree on cost-optimal ATCs, and check against the central optimum.

    Unless `out` is given, the report goes to a new folder named after tieline-demo.
    """
    if options.get("out") is None:
        options["out"] = unused_path(Path(), "tieline-demo")
    options["verify"] = True
    return atc("atc9", **options)


def convert(source: str, out: Path) -> tuple[str, ...]:
    """Write the grid, with all of a PyPSA network's snapshots, and return the reader's notices."""
    case = load(source, periods="all")
    if case.tables is not None or case.partitioned is not None:
        raise InputError(f"{source} is already in Tieline's tables. Copy it as it is.")
    if os.path.isdir(out) and (taken := TableSet(out).entries_of(*TABLE_NAMES)):
        raise InputError(
            f"{out} already holds {', '.join(taken)}. Choose another folder, or remove them."
        )
    write_grid(case.grid, out)
    if case.unenforced_angles is None:
        return case.notices
    return (*case.notices, f"{source}: its angle limits are not written.")
