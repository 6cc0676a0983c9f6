"""Write results where nothing is overwritten, as CSV files safe to open in a spreadsheet."""

import csv
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?![0-9.]+$)")


def write_result_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    cells = [
        map(_cell, column.tolist() if isinstance(column, np.ndarray) else column)
        for column in columns.values()
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*cells, strict=True))


def is_occupied(folder: Path) -> bool:
    """Return whether anything but an empty folder is at this path."""
    return os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir()))


def unused_path(parent: Path, name: str) -> Path:
    """Return the first of name, name-2, name-3 and so on that does not exist."""
    paths = (parent / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def _cell(value: object) -> object:
    """Format a cell. An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.12g}"
    return value
