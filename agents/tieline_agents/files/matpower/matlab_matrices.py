"""Read a matrix literal of a case file quickly, and keep the line number of each row."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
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
    """A matrix of a case file. Rows shorter than the longest are padded with NaN."""

    path: Path
    name: str
    values: Floats
    lines: Ints | None = None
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


def is_literal(value: str) -> bool:
    """Tell whether the text is one pair of square brackets, which can be read row by row."""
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
    check_extent(f"{path}, {name}", len(rows), 0)
    empty = Matrix(path=path, name=name, values=np.empty((0, 0)), lines=np.array(starts, np.int64))
    if not rows:
        return empty
    try:
        plain = [row.replace(",", " ") for row in rows] if "," in literal else rows
        return replace(empty, values=np.loadtxt(plain, ndmin=2, comments=None))
    except ValueError:
        return _read_irregular_rows(empty, rows, starts, ragged, workspace, problems)


def _read_irregular_rows(
    empty: Matrix,
    texts: list[str],
    starts: list[int],
    ragged: bool,
    workspace: Workspace,
    problems: Problems,
) -> Matrix:
    """Read the rows one by one, to evaluate arithmetic in them and to find those at fault."""
    rows: list[Floats] = []
    lines: list[int] = []
    unread: dict[int, str] = {}
    for text, start in zip(texts, starts, strict=True):
        try:
            block = _row_values(text, workspace)
        except Unsupported as reason:
            unread[len(rows)], block = str(reason), np.empty((1, 0))
        rows.extend(block)
        lines += [start] * len(block)
    widths = np.array([len(row) for row in rows], np.int64)
    width = int(widths.max(initial=0))
    check_extent(f"{empty.path}, {empty.name}", len(rows), len(rows) * width)
    values = np.full((len(rows), width), np.nan)
    for number, row in enumerate(rows):
        values[number, : len(row)] = row
    matrix = replace(empty, values=values, lines=np.array(lines, np.int64))
    faulty = np.isin(np.arange(len(rows)), list(unread))
    matrix.reject(problems, faulty, lambda row: f"{unread[row]}. Write out its value.")
    usual = np.bincount(widths[~faulty], minlength=1).argmax()
    matrix.reject(
        problems,
        (widths != usual) & ~faulty & (not ragged),
        lambda row: f"has {widths[row]} values where other rows have {usual}. Make them equal.",
    )
    return matrix


def _row_values(row: str, workspace: Workspace) -> Floats:
    words = row.replace(",", " ").split()
    if all(map(_NUMBER.fullmatch, words)):
        return np.array([[float(word.lower().replace("d", "e")) for word in words]])
    block = workspace.evaluate(f"[{row}]")
    workspace.spend(tokens=len(block))  # A variable may stand for many rows.
    return block
