"""Check a sheet's header against a schema, and its rows against the header."""

import numpy as np

from tieline_agents.files.tables.problems import Problems, quote
from tieline_agents.files.tables.schema import Schema
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import closest, plain


def locate_columns(sheet: Sheet, schema: Schema, problems: Problems) -> dict[str, int]:
    """Return the position of each of the schema's columns that the sheet has."""
    place = f"{sheet.place}, row {sheet.header_row}"
    positions: dict[str, int] = {}
    unknown = []
    for position, name in enumerate(schema.match(sheet.header)):
        if name is None:
            unknown.append(sheet.header[position].strip())
        elif positions.setdefault(name, position) != position:
            problems.add(f"{place}: column {quote(name)} appears twice. Keep one.")
    if not positions:
        problems.add(
            f"{place}: no header found. Start the table with a row that names the columns "
            f"{', '.join(schema.required[:10])}, separated by commas, semicolons or tabs."
        )
        return positions
    absent = [name for name in schema.names if name not in positions]
    for heading in filter(None, unknown):
        if meant := closest(heading, absent) or _with_other_unit(heading, absent):
            absent.remove(meant)
            problems.add(
                f"{place}: unknown column {quote(heading)}. Did you mean {quote(meant)}? If not, "
                "give it a less similar name and it will be ignored."
            )
    present = ", ".join(quote(cell.strip()) for cell in sheet.header[:12] if cell.strip())
    for name in schema.required:
        if name in absent:
            problems.add(f"{place}: column {quote(name)} is missing. Add it. Found: {present}.")
    return positions


def check_widths(sheet: Sheet, needed: int, problems: Problems) -> None:
    """Report rows that are shorter than `needed` or spill past the header: their cells shifted."""
    if sheet.delimiter is None:
        return
    named = max((i + 1 for i, cell in enumerate(sheet.header) if cell.strip()), default=0)
    faulty = sheet.widths < needed
    for row in np.flatnonzero(sheet.widths > named).tolist():
        start = sheet.starts[row]
        faulty[row] = bool("".join(sheet.cells[start + named : start + sheet.widths[row]]).strip())

    def describe(row: int) -> str:
        fix = (
            f"Put cells that contain {sheet.delimiter!r} in quotation marks, or name the column."
            if sheet.widths[row] > named
            else f"Add the missing cells, each after a {sheet.delimiter!r} even if blank."
        )
        return (
            f"{sheet.place}, row {sheet.rows[row]}: the header has {named} cells and this row has "
            f"{sheet.widths[row]}. {fix}"
        )

    problems.add_each(faulty, describe)


def _with_other_unit(cell: str, names: list[str]) -> str | None:
    stem = plain(cell.replace("[", "(").partition("(")[0])
    return next((name for name in names if plain(name) == stem), None)
