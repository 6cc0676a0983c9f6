"""Finds the snapshot of a PyPSA network that the user means."""

import re
from dataclasses import dataclass

from tieline_agents.files.pypsa.files import Tables, cells
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.numbers import readings
from tieline_protocol.errors import InputError

_PYTHON_NOTATION = re.compile(r"[\w.]*\(|[)']")


@dataclass(frozen=True)
class Snapshot:
    position: int
    period: int | None = None
    """Its investment period, if the network has them."""


def choose_snapshot(tables: Tables, wanted: object, problems: Problems) -> Snapshot:
    """`wanted` is a name, a position, a pair of investment period and name, or None."""
    sheet = tables.sheet("snapshots")
    if not len(sheet.rows):
        _position(["now"], ["now"], wanted, problems)
        return Snapshot(position=0)
    steps, periods = cells(sheet, "snapshot", "timestep", "name"), cells(sheet, "period")
    if not any(steps):
        steps = [cell.strip() for cell in sheet.column(0)]
    names = [f"{p}, {step}" if p else step for p, step in zip(periods, steps, strict=True)]
    position = _position(names, steps, wanted, problems)

    weight = cells(sheet, "objective", "weightings")[position]
    if weight and 1 not in readings(weight):
        problems.notice(f"Costs are per hour, without the snapshot's weighting of {weight}.")
    if not (period := periods[position]):
        return Snapshot(position=position)
    if not (year := re.fullmatch(r"(\d{1,9})([.,]0*)?", period)):
        raise InputError(
            f"{tables.place('snapshots', sheet.rows[position])}: the investment period "
            f"{period!r:.40} is not a whole number. Give a year."
        )
    problems.notice(
        f"Of the investment periods only {year[1]} is read, with the assets that build_year and "
        "lifetime place in it, and without its weighting."
    )
    return Snapshot(position=position, period=int(year[1]))


def _position(names: list[str], steps: list[str], wanted: object, problems: Problems) -> int:
    if wanted is None:
        if len(names) > 1:
            problems.notice(
                f"Using the first of {len(names)} snapshots, {names[0]}. Choose with --snapshot."
            )
        return 0
    word = str(wanted).strip()
    # A pair may come as its text, since that is what a run folder keeps.
    time = re.sub(r",\s*", ", ", _PYTHON_NOTATION.sub("", word))
    time = re.sub(r"(?<=\d)T(?=\d)", " ", time)
    midnight = re.sub(r" 00:00(:00)?$", "", time)
    spellings = {word, time, f"{time}:00", f"{time} 00:00:00", midnight}
    for position, (name, step) in enumerate(zip(names, steps, strict=True)):
        if name in spellings or step in spellings:
            return position
    if word.isdecimal() and int(word) < len(names):
        return int(word)
    raise InputError(
        f"There is no snapshot {word!r}. Give one from {names[0]} to {names[-1]}, or a position "
        "from 0."
    )
