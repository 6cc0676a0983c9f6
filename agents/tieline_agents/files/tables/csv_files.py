"""Find the header and the delimiter of a CSV file, and split the file into cells."""

import csv
from collections.abc import Iterator
from itertools import compress, islice, repeat
from pathlib import Path

import numpy as np

from tieline_agents.files.tables import value_limits
from tieline_agents.files.tables.problems import Problems
from tieline_agents.files.tables.schema import Schema
from tieline_agents.files.tables.sheet import Sheet, check_extent
from tieline_agents.files.tables.table_files import read_text
from tieline_protocol.errors import InputError

_DELIMITERS = ",;\t|"
_EMPTY = _DELIMITERS + " \xa0"
_HEADER_LINES = 10  # A quoted header cell may wrap over several lines.


def read_csv(path: Path, schema: Schema, problems: Problems) -> Sheet:
    place = str(path)
    text, guessed = read_text(path)
    if guessed:
        problems.notice(
            f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as "
            "UTF-8."
        )
    check_extent(place, text.count("\n"), max(map(text.count, _DELIMITERS)))
    lines = text.split("\n")
    header, start, body, delimiter = _find_header(place, lines, schema)
    del lines[:body]
    if '"' in text and any('"' in line for line in lines):
        rows = _quoted_rows(place, lines, body, delimiter)
        return Sheet.from_rows(place, header, start + 1, delimiter, rows)

    # Without quotes one split does it all, several times faster than a list per row.
    filled = list(map(bool, map(str.strip, lines, repeat(delimiter + " \t\xa0"))))
    lines = list(compress(lines, filled))
    widths = np.fromiter(map(str.count, lines, repeat(delimiter)), np.int64, len(lines)) + 1
    return Sheet(
        place=place,
        header=header,
        header_row=start + 1,
        delimiter=delimiter,
        cells=delimiter.join(lines).split(delimiter) if lines else [],
        widths=widths,
        rows=np.flatnonzero(filled) + body + 1,
    )


def _find_header(place: str, lines: list[str], schema: Schema) -> tuple[list[str], int, int, str]:
    """Find the cells that name the most columns of the schema.

    Return them, the index of their line, that of the line after them, and their delimiter.
    """
    filled = (number for number, line in enumerate(lines) if line.strip(_EMPTY))
    top = list(islice(filled, value_limits.HEADER_ROWS))
    if not top:
        raise InputError(f"{place}: the file is empty. Add a header and rows, or remove it.")
    best: tuple[list[str], int, int, str] = ([], top[0], top[0] + 1, ",")
    best_fit = 0
    for start in top:
        for delimiter in _DELIMITERS:
            window = [line + "\n" for line in lines[start : start + _HEADER_LINES]]
            reader = csv.reader(window, delimiter=delimiter, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            fit = schema.fit(cells)
            # Of two delimiters that fit one line equally well, the one with more cells wins.
            wider = start == best[1] and len(cells) > len(best[0])
            if fit > best_fit or (fit == best_fit and wider):
                best, best_fit = (cells, start, start + reader.line_num, delimiter), fit
    if schema.header_optional and best_fit < len(schema.columns):
        delimiter = max(_DELIMITERS, key=lambda d: sum(d in lines[number] for number in top))
        return list(schema.names), top[0], top[0], delimiter
    return best


def _quoted_rows(
    place: str, lines: list[str], offset: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    # The lenient parser lets an unclosed quote swallow the rest of the file. An added last row
    # that never arrives reveals this, and unlike strict parsing allows spaces after a quote.
    ended = (line + "\n" for line in [*lines, ""])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > len(lines):
                if not row:
                    return
                break
            yield offset + done + 1, row
            done = reader.line_num
    except csv.Error:
        pass
    raise InputError(
        f"{place}, row {offset + done + 1}: a quotation mark is never closed, or a cell is far too "
        "long. Close or remove the quotation mark."
    )
