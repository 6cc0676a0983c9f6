"""Turn names into the positions that the data refer to each other by."""

import numpy as np

from tieline_protocol.arrays import Ints, Names


def numbered(names: Names, known: list[str]) -> Ints:
    """Return each name's position in `known`, to which new names are appended in order."""
    # Long tables repeat a name over many rows, so only the first of each run is looked up.
    starts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]][: len(names)])
    runs = names[starts].tolist()
    rank = {name: row for row, name in enumerate(dict.fromkeys([*known, *runs]))}
    known[:] = rank
    codes = np.fromiter(map(rank.__getitem__, runs), np.int64, len(runs))
    return np.repeat(codes, np.diff(np.r_[starts, len(names)]))
