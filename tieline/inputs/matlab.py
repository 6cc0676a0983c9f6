"""Reads the literal matrices that a MATLAB case file assigns, without running it."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline_agents.tables import Problems, limits
from tieline_agents.tables.files import read_text
from tieline_agents.tables.problems import quote
from tieline_agents.tables.sheet import check_extent
from tieline_protocol.arrays import Bools, Floats, Ints
from tieline_protocol.errors import InputError

# Stands for the line break after "...", which ends no row but still counts as a line.
_JOINED = "\x1f"
# A quote directly after a value transposes it and opens no string.
_NOT_CODE = re.compile(
    r"""[%#].*|\.\.\..*|'(?<![\w\])}.']')(?:[^']|'')*+'|"(?:[^"]|"")*+\"""", re.DOTALL
)
_BOUNDARY = re.compile(r"[\[\](){};,\n]")
_BRACKET = re.compile(r"[\[\](){}]")
_FUNCTION = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*+)\s*+(?:\.\s*(\w++))?([^=]*+)=(?!=)")
_KEYWORDS = {"if", "elseif", "else", "for", "parfor", "while", "switch", "try", "do"}
_HARMLESS = re.compile(r"define_constants|clc|clear(?: all)?|\[[\w\s,~]*\]\s*=\s*idx_\w+")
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


def read_fields(
    path: Path, wanted: Collection[str], ragged: Collection[str], problems: Problems
) -> tuple[dict[str, Matrix], set[str]]:
    """The wanted fields of the case, and the names of its other fields.

    Any statement that could change a wanted field, other than by assigning a literal, is a fault.
    """
    struct: str | None = "mpc"
    matrices: dict[str, Matrix] = {}
    others: set[str] = set()
    for count, (line, statement) in enumerate(_statements(path, _code(read_text(path)[0]))):
        if function := _FUNCTION.match(statement):
            if count:
                break
            # Version 1 of the format returns the matrices as separate variables.
            struct = function[1] or (None if "=" in statement else "mpc")
            continue
        if statement in ("end", "endfunction", "return"):
            break
        if _HARMLESS.fullmatch(statement):
            continue
        assignment = _ASSIGNMENT.match(statement)
        if assignment and assignment[1] not in _KEYWORDS:
            variable, member, index = assignment.groups()
            value = statement[assignment.end() :]
            if struct is not None and variable != struct:
                continue
            field, whole = (member, True) if struct else (variable, member is None)
            if field is None and value.strip() in ("struct", "struct()", "[]") and not matrices:
                continue
            if field is not None and field not in wanted:
                others.add(field)
                continue
            if field is not None and whole and not index.strip() and _is_literal(value):
                name = f"{struct}.{field}" if struct else field
                line += _breaks(statement, 0, assignment.end())
                matrices[field] = _matrix(path, name, value, line, field in ragged, problems)
                continue
        problems.add(
            f"{path}, line {line}: cannot follow {quote(' '.join(statement[:200].split()))}. Only "
            "plain numbers are read, and no code is run. In MATPOWER, "
            "savecase('plain.m', loadcase('yours.m')) writes such a file."
        )
    return matrices, others


def _code(text: str) -> str:
    """The text without comments and with emptied strings, on the same lines."""

    def replacement(match: re.Match[str]) -> str:
        return {"%": "", "#": "", ".": _JOINED}.get(match[0][0], "''")

    lines = text.replace(_JOINED, " ").split("\n")
    depth = 0
    for number, line in enumerate(lines):
        if depth or "%" in line or "'" in line or '"' in line or "#" in line or "..." in line:
            mark = line.strip()
            depth += mark in ("%{", "#{")
            lines[number] = "" if depth else _NOT_CODE.sub(replacement, line)
            depth -= depth > 0 and mark in ("%}", "#}")
    return "\n".join(lines).replace(_JOINED + "\n", _JOINED) + "\n"


def _breaks(code: str, start: int, end: int) -> int:
    return code.count("\n", start, end) + code.count(_JOINED, start, end)


def _statements(path: Path, code: str) -> Iterator[tuple[int, str]]:
    start = position = depth = 0
    line = 1
    while match := (_BRACKET if depth else _BOUNDARY).search(code, position):
        position = match.end()
        if match[0] in "[({":
            depth += 1
        elif match[0] in "])}":
            depth -= 1
            if depth < 0:
                line += _breaks(code, start, position)
                raise InputError(f"{path}, line {line}: {match[0]!r} closes nothing. Remove it.")
        else:
            if statement := code[start : match.start()].strip():
                yield line, statement
            line += _breaks(code, start, position)
            start = position
    if depth:
        raise InputError(
            f"{path}, line {line}: a bracket opened here is never closed. Close it, or check "
            "whether the file was cut short."
        )


def _is_literal(value: str) -> bool:
    value = value.strip()
    if value.startswith("["):
        return value.find("]") == len(value) - 1
    return bool(_NUMBER.fullmatch(value))


def _matrix(
    path: Path, name: str, literal: str, line: int, ragged: bool, problems: Problems
) -> Matrix:
    rows, starts = [], []
    for text in literal.replace("[", " ", 1).removesuffix("]").replace(",", " ").split("\n"):
        for row in text.split(";"):
            if row and not row.isspace():
                rows.append(row)
                starts.append(line)
            line += row.count(_JOINED)
        line += 1
    lines = np.array(starts, np.int64)
    check_extent(f"{path}, {name}", len(rows), 0)
    if not rows:
        return Matrix(path, name, np.empty((0, 0)), lines)
    try:
        matrix = Matrix(path, name, np.loadtxt(rows, ndmin=2, comments=None), lines)
    except ValueError:
        matrix = _irregular(path, name, [row.split() for row in rows], lines, ragged, problems)
    huge = abs(matrix.values) >= limits.INFINITE
    matrix.values[huge] = np.copysign(np.inf, matrix.values[huge])
    return matrix


def _irregular(
    path: Path, name: str, rows: list[list[str]], lines: Ints, ragged: bool, problems: Problems
) -> Matrix:
    """The slow way, which finds the rows at fault."""
    widths = np.array([len(row) for row in rows])
    check_extent(f"{path}, {name}", len(rows), len(rows) * int(widths.max()))
    matrix = Matrix(path, name, np.full((len(rows), widths.max()), np.nan), lines)
    unread: dict[int, str] = {}
    for number, row in enumerate(rows):
        if word := next((word for word in row if not _NUMBER.fullmatch(word)), None):
            unread[number] = word
        else:
            matrix.values[number, : len(row)] = [float(w.lower().replace("d", "e")) for w in row]
    faulty = np.isin(np.arange(len(rows)), list(unread))
    matrix.reject(
        problems, faulty, lambda row: f"{quote(unread[row])} is not a number. Write out its value."
    )
    usual = np.bincount(widths).argmax()
    matrix.reject(
        problems,
        (widths != usual) & ~faulty & (not ragged),
        lambda row: f"has {widths[row]} values where other rows have {usual}. Make them equal.",
    )
    return matrix
