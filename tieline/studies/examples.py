"""The bundled cases, and the demonstration on one of them."""

import os
from pathlib import Path
from typing import Unpack

from tieline.inputs import bundled
from tieline.inputs.converting import convert
from tieline.output.results.grid_results import AtcResult
from tieline.runs.options import Options
from tieline.studies.atc import atc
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
