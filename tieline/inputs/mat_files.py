"""Reads a MATPOWER case saved as a binary .mat file, which is what pandapower exports."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from tieline.inputs.matlab import Matrix
from tieline_agents.tables.files import check_size
from tieline_protocol.errors import InputError


def read_mat_fields(path: Path, wanted: Collection[str]) -> tuple[dict[str, Matrix], set[str]]:
    """The wanted fields of the case, and the names of its other fields that hold anything."""
    from scipy.io import loadmat

    check_size(path, path.stat().st_size)
    try:
        saved = loadmat(path, simplify_cells=True)
        cases = [own for own in (saved, *saved.values()) if isinstance(own, dict) and "bus" in own]
        fields = {name: own for name, own in cases[0].items() if np.size(own)}
        values = {
            name: np.atleast_2d(np.real(fields[name])).astype(np.float64)
            for name in wanted
            if name in fields
        }
    except Exception:  # SciPy raises many kinds of error on a damaged file.
        raise InputError(
            f"{path}: no MATPOWER case can be read from it. Save a struct with bus, gen and "
            "branch, in MATLAB's format 7 or older."
        ) from None
    matrices = {
        name: Matrix(path, name, own, None) for name, own in values.items() if own.ndim == 2
    }
    return matrices, fields.keys() - matrices.keys()
