"""Read a MATPOWER case saved as a binary .mat file, which is what pandapower exports."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from tieline_agents.files.matpower.matlab import Fields
from tieline_agents.files.matpower.matlab_matrices import Matrix
from tieline_agents.files.tables.table_files import check_size
from tieline_protocol.errors import InputError

_HDF5_HEADER = b"MATLAB 7.3 MAT-file"


def read_mat_fields(path: Path, wanted: Collection[str]) -> Fields:
    """Return the wanted fields of the case, and the names of its other non-empty fields."""
    from scipy.io import loadmat

    check_size(path, path.stat().st_size)
    try:
        with path.open("rb") as file:
            is_hdf5 = file.read(len(_HDF5_HEADER)) == _HDF5_HEADER
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if is_hdf5:
        raise InputError(
            f"{path}: MATLAB's format 7.3 cannot be read. In MATLAB, load the file and run "
            "save('case.mat', 'mpc', '-v7'), with the name of your case's struct for mpc."
        )
    try:
        saved = loadmat(path, simplify_cells=True)
        structs = (value for value in (saved, *saved.values()) if isinstance(value, dict))
        case = next(struct for struct in structs if "bus" in struct)
        fields = {name: value for name, value in case.items() if np.size(value)}
        arrays = {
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
        name: Matrix(path=path, name=name, values=array)
        for name, array in arrays.items()
        if array.ndim == 2
    }
    version_1 = str(fields.get("version", "1" if case is saved else "2")) == "1"
    return Fields(matrices=matrices, others=fields.keys() - matrices.keys(), version_1=version_1)
