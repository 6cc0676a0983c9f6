"""The CSV folder of a PyPSA network, at one snapshot."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from tieline_agents.tables import Problems
from tieline_agents.tables.files import read_text
from tieline_agents.tables.problems import quote
from tieline_protocol.arrays import Bools, Floats, Names
from tieline_protocol.errors import InputError


def is_pypsa_folder(path: Path) -> bool:
    """PyPSA calls the id column of its buses `name`."""
    if not (os.path.isfile(path / "buses.csv") and os.access(path / "buses.csv", os.R_OK)):
        return False
    with (path / "buses.csv").open("rb") as file:
        header = file.readline(10_000).strip().split(b",")
    return (
        header[0] == b"name"
        and b"bus" not in header
        and ((path / "network.csv").exists() or b"v_nom" in header)
    )


def read_frame(path: Path) -> Any:
    """All as text, so that a country called NO stays one. Empty if there is no such file."""
    import pandas as pd

    if not path.is_file():
        return pd.DataFrame({"name": []}, dtype=str)
    try:
        return pd.read_csv(io.StringIO(read_text(path)[0]), dtype=str, na_filter=False)
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{path}: {str(error).strip()}. Export the network again.") from None


class Component:
    """The active rows of one table. An attribute is its time series' value, if it has one."""

    def __init__(self, folder: Path, name: str, snapshot: int, problems: Problems) -> None:
        self.name, self._folder, self._snapshot, self._problems = name, folder, snapshot, problems
        frame = read_frame(folder / f"{name}.csv")
        self._frame = frame[frame["active"].str.lower() != "false"] if "active" in frame else frame
        self.ids: Names = np.array(self._frame.iloc[:, 0].tolist(), np.str_)
        self.reject(self._frame.iloc[:, 0].duplicated().to_numpy(), "is listed twice. Rename one.")

    def __len__(self) -> int:
        return len(self.ids)

    def text(self, column: str) -> Names:
        return np.array(
            self._frame[column].tolist() if column in self._frame else [""] * len(self), np.str_
        )

    def flags(self, column: str) -> Bools:
        return np.isin(np.strings.lower(self.text(column)), ["true", "1", "1.0"])

    def numbers(self, column: str, default: float) -> Floats:
        import pandas as pd

        cells = self.text(column).astype(object)
        if (path := self._folder / f"{self.name}-{column}.csv").is_file():
            if self._snapshot >= len(series := read_frame(path)):
                raise InputError(
                    f"{path}: it has no row for the snapshot. Export the network again."
                )
            varying = np.isin(self.ids, series.columns[1:])
            cells[varying] = series.iloc[self._snapshot][self.ids[varying]].to_numpy()
        values = pd.to_numeric(cells, errors="coerce").astype(np.float64)
        blank = np.isin(cells, ["", "nan", "NaN"])
        self.reject(np.isnan(values) & ~blank, f"has a {column} that is not a number. Correct it.")
        return np.where(np.isnan(values), default, values)

    def reject(self, faulty: Bools, why: str) -> None:
        rows = self._frame.index + 2
        self._problems.add_each(
            faulty, lambda k: f"{self.name}.csv, row {rows[k]}: {quote(self.ids[k])} {why}"
        )
