"""Cut the text of a MATLAB file into statements."""

import re
from collections.abc import Iterator
from pathlib import Path

from tieline_protocol.errors import InputError

BLOCK_STARTS = ("if", "for", "parfor", "while", "switch", "try")
BLOCK_ENDS = ("end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch")
# Stands for the line break after "...", which ends no row but still counts as a line.
JOINED = "\x1f"
# A quote directly after a value transposes it and opens no string.
_NOT_CODE = re.compile(
    r"""[%#].*|\.\.\..*|'(?<![\w\])}.']')(?:[^']|'')*+'|"(?:[^"]|"")*+\"""", re.DOTALL
)
_KEYWORD = "|".join((*BLOCK_STARTS, *BLOCK_ENDS, "elseif", "else"))
_BOUNDARY = re.compile(rf"[\[\](){{}};,\n]|(?<![\w.])(?P<keyword>{_KEYWORD})\b")
_BRACKET = re.compile(r"[\[\](){}]")


def _code(text: str) -> str:
    """Return the text without comments and with emptied strings, keeping the line numbers."""

    def replacement(match: re.Match[str]) -> str:
        if match[0][1:] in ("1'", '1"'):  # The one string that matters is this version number.
            return "'1'"
        return {"%": "", "#": "", ".": JOINED}.get(match[0][0], "''")

    lines = text.replace(JOINED, " ").split("\n")
    depth = 0
    for number, line in enumerate(lines):
        if depth or "%" in line or "'" in line or '"' in line or "#" in line or "..." in line:
            mark = line.strip()
            depth += mark in ("%{", "#{")
            lines[number] = "" if depth else _NOT_CODE.sub(replacement, line)
            depth -= depth > 0 and mark in ("%}", "#}")
    return "\n".join(lines).replace(JOINED + "\n", JOINED) + "\n"


def breaks(code: str, start: int, end: int) -> int:
    """Count the line breaks between two positions, including those after "..."."""
    return code.count("\n", start, end) + code.count(JOINED, start, end)


def statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with its line number. A block's keyword always starts a statement."""
    code = _code(text)
    start = position = depth = 0
    line = 1
    while match := (_BRACKET if depth else _BOUNDARY).search(code, position):
        position = match.end()
        if match.lastgroup:
            if statement := code[start : match.start()].strip():
                yield line, statement
            line += breaks(code, start, match.start())
            start = match.start()
            if match[0] in (*BLOCK_ENDS, "else", "try"):
                yield line, match[0]
                start = position
        elif match[0] in "[({":
            depth += 1
        elif match[0] in "])}":
            depth -= 1
            if depth < 0:
                line += breaks(code, start, position)
                raise InputError(f"{path}, line {line}: {match[0]!r} closes nothing. Remove it.")
        else:
            if statement := code[start : match.start()].strip():
                yield line, statement
            line += breaks(code, start, position)
            start = position
    if depth:
        raise InputError(
            f"{path}, line {line}: a bracket opened here is never closed. Close it, or check "
            "whether the file was cut short."
        )
