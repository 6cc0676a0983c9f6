"""A matrix of a case file, and the fast way to read one that is written out."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline_agents.files.matpower.matlab_arithmetic import Unsupported, Workspace
from tieline_agents.files.matpower.matlab_text import JOINED
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.sheet import check_extent
from tieline_protocol.arrays import Bools, Floats, Ints

_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|inf|nan)", re.I | re.ASCII)


@dataclass(frozen=True)
class Matrix:
    """Rows shorter than the longest end in NaN."""

    path: Path
    name: str
    values: Floats
    lines: Ints | None
    """The line of the file on which each row starts, if it is a text file."""

    def __len__(self) -> int:
        return len(self.values)

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"{self.path}, {self.name} row {row + 1}"
        return f"{self.path}, line {self.lines[row]} ({self.name} row {row + 1})"

    def reject(self, problems: Problems, faulty: Bools, why: str | Callable[[int], str]) -> None:
        problems.add_each(
            faulty, lambda row: f"{self.place(row)}: {why if isinstance(why, str) else why(row)}"
        )


def is_written_out(value: str) -> bool:
    """Whether it is one pair of square brackets, and so can be read row by row."""
    value = value.strip()
    return value.startswith("[") and value.find("]") == len(value) - 1


def read_rows(
    path: Path,
    name: str,
    literal: str,
    line: int,
    ragged: bool,
    workspace: Workspace,
    problems: Problems,
) -> Matrix:
    rows, starts = [], []
    for text in literal.replace("[", " ", 1).removesuffix("]").split("\n"):
        for row in text.split(";"):
            if (filled := row.lstrip()) and (filled[0] != "," or filled.replace(",", " ").strip()):
                rows.append(row)
                starts.append(line)
            line += row.count(JOINED)
        line += 1
    lines = np.array(starts, np.int64)
    check_extent(f"{path}, {name}", len(rows), 0)
    if not rows:
        return Matrix(path=path, name=name, values=np.empty((0, 0)), lines=lines)
    try:
        plain = [row.replace(",", " ") for row in rows] if "," in literal else rows
        return Matrix(
            path=path, name=name, values=np.loadtxt(plain, ndmin=2, comments=None), lines=lines
        )
    except ValueError:
        return _irregular(path, name, rows, lines, ragged, workspace, problems)


def _irregular(
    path: Path,
    name: str,
    texts: list[str],
    lines: Ints,
    ragged: bool,
    workspace: Workspace,
    problems: Problems,
) -> Matrix:
    """The slow way, which does the arithmetic within rows and finds the rows at fault."""
    rows: list[Floats] = []
    origins: list[int] = []
    unread: dict[int, str] = {}
    for number, text in enumerate(texts):
        try:
            block = _values(text, workspace)
        except Unsupported as reason:
            unread[len(rows)], block = str(reason), np.empty((1, 0))
        rows.extend(block)
        origins += [number] * len(block)
    widths = np.array([len(row) for row in rows], np.int64)
    width = int(widths.max(initial=0))
    check_extent(f"{path}, {name}", len(rows), len(rows) * width)
    matrix = Matrix(
        path=path, name=name, values=np.full((len(rows), width), np.nan), lines=lines[origins]
    )
    for number, row in enumerate(rows):
        matrix.values[number, : len(row)] = row
    faulty = np.isin(np.arange(len(rows)), list(unread))
    matrix.reject(problems, faulty, lambda row: f"{unread[row]}. Write out its value.")
    usual = np.bincount(widths[~faulty], minlength=1).argmax()
    matrix.reject(
        problems,
        (widths != usual) & ~faulty & (not ragged),
        lambda row: f"has {widths[row]} values where other rows have {usual}. Make them equal.",
    )
    return matrix


def _values(row: str, workspace: Workspace) -> Floats:
    words = row.replace(",", " ").split()
    if all(map(_NUMBER.fullmatch, words)):
        return np.array([[float(word.lower().replace("d", "e")) for word in words]])
    block = workspace.evaluate(f"[{row}]")
    workspace.spend(tokens=len(block))  # A variable may stand for many rows.
    return block
