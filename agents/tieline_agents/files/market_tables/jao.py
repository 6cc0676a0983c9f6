"""Convert JAO's flow-based publication to the columns of our domain table.

The publication tool spells its columns CneName and Ptdf_AT in a download, and cneName and ptdf_AT
through its web service. jao-py has cne_name, and local times in `mtu`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import is_empty, plain
from tieline_protocol.errors import listed

_HUB = re.compile(r"ptdf[_ ](.+)", re.IGNORECASE)
_TIMES = ("period", "datetimeutc", "mtu")
_NAMES = ("element", "cnecname", "cnename", "idoriginal", "id")
_FOR_INFORMATION = ("ch",)
"""Hubs that are not coupled. Switzerland's forecast net position is already in the RAM."""
_NO = {"false", "0", "0.0", "no", "falsch", "faux", "onwaar"}
_MAX_NAME_LENGTH = 180
"""Cap on a CNEC's name: a contingency may list many branches, and the name must fit a cell."""


def is_jao(header: Sequence[str]) -> bool:
    return any(_HUB.fullmatch(name.strip()) for name in header)


def to_domain_sheet(sheet: Sheet, problems: Problems) -> tuple[Sheet, bool]:
    """Return the sheet in our columns, and whether its times without an offset are in UTC."""
    header = [name.strip() for name in sheet.header]
    positions = {plain(name): k for k, name in reversed(list(enumerate(header)))}

    def first_of(*names: str) -> str:
        return next((name for name in names if name in positions), "")

    def cells(name: str) -> list[str]:
        return sheet.column(positions[name]) if name in positions else [""] * len(sheet.rows)

    time = first_of(*_TIMES)
    rows = _presolved(sheet, cells(time), cells("presolved"), problems)

    def kept(column: list[str]) -> list[str]:
        return ["" if is_empty(column[row]) else column[row] for row in rows]

    hubs = [(m[1], kept(sheet.column(k))) for k, n in enumerate(header) if (m := _HUB.fullmatch(n))]
    # A hub outside the region has a column, but it is empty: the domain does not hold that hub.
    hubs = [(hub, column) for hub, column in hubs if any(column)]
    if outside := [hub for hub, _ in hubs if plain(hub) in _FOR_INFORMATION]:
        hubs = [(hub, column) for hub, column in hubs if hub not in outside]
        problems.notice(
            f"{sheet.place}: JAO gives the PTDFs of {listed(outside)} for information only, so it "
            "stays outside the domain, and trades over its links alone."
        )
    times, ram = kept(cells(time)), kept(cells("ram"))
    parts = [first_of(*_NAMES), "direction", first_of("contname", "contingencyname")]
    names = _cnec_names(times, *(kept(cells(part)) for part in parts))
    columns = [("element", names), ("ram", ram), *hubs]
    if time:
        columns.insert(0, ("period", times))
    ptdfs = [column for _, column in hubs]
    filled = np.array([any(row) for row in zip(ram, *ptdfs, strict=True)], bool)
    numbers = sheet.rows[rows]
    if empty := numbers[~filled].tolist():
        problems.notice(f"{sheet.place}: ignored row {listed(empty)}, with no RAM and no PTDFs.")
    header, values = [name for name, _ in columns], [column for _, column in columns]
    body = zip(numbers.tolist(), map(list, zip(*values, strict=True)), strict=True)
    converted = Sheet.from_rows(
        sheet.place, header, sheet.header_row, sheet.delimiter, compress(body, filled)
    )
    return converted, time == "datetimeutc"


def _presolved(sheet: Sheet, times: list[str], flags: list[str], problems: Problems) -> list[int]:
    """Return the rows that reach the market. A time with none marked so keeps all its rows."""
    marked = np.array([flag.strip().lower() not in _NO for flag in flags], np.bool_)
    presolved = set(compress(times, marked))
    kept = marked | np.array([time not in presolved for time in times], np.bool_)
    if not kept.all():
        problems.notice(
            f"{sheet.place}: left out {(~kept).sum():,} of its {len(kept):,} rows, which are not "
            "presolved, as the market does. To keep them, remove the Presolved column."
        )
    return [int(row) for row in np.flatnonzero(kept)]


def _cnec_names(
    times: list[str], elements: list[str], directions: list[str], outages: list[str]
) -> list[str]:
    """Name each CNEC by its element, direction and contingency, and number any repeats."""
    uses: Counter[tuple[str, str]] = Counter()
    names = []
    for time, element, direction, outage in zip(times, elements, directions, outages, strict=True):
        words = f"{element or 'unnamed'} {direction}" + (f" after {outage}" if outage else "")
        name = base = " ".join(words.split())[:_MAX_NAME_LENGTH].rstrip()
        while uses[time, name]:
            uses[time, base] += 1
            name = f"{base} ({uses[time, base]})"
        uses[time, name] += 1
        names.append(name)
    return names
