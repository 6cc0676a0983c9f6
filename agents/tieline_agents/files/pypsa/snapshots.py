"""Find the snapshots of a PyPSA network that the user asks for."""

import re
from dataclasses import dataclass

import numpy as np

from tieline_agents.data.grid import Periods
from tieline_agents.files.pypsa.pypsa_files import Tables, cells, parse_numbers
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.ids import repeated
from tieline_agents.files.tables.numbers import read_both_ways
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.sheet import Sheet
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError, listed

_PYTHON_NOTATION = re.compile(r"[\w.]*\(|[)']")


@dataclass(frozen=True)
class Snapshots:
    """The snapshots that are read: one, or all."""

    rows: range
    investment_period: int | None = None
    periods: Periods | None = None
    """The periods, still without their series, if all snapshots are read."""
    solved: bool = False
    """True if PyPSA has optimised the network over its snapshots, and recorded an objective."""


def choose_snapshot(tables: Tables, wanted: object, problems: Problems) -> Snapshots:
    """Find `wanted`: a name, a position, (investment period, name), or None for the first."""
    sheet = tables.sheet("snapshots")
    if not len(sheet.rows):
        _position(["now"], ["now"], wanted, problems)
        return Snapshots(rows=range(1))
    position = _position(*_names(sheet), wanted, problems)

    weight = cells(sheet, "objective", "weightings")[position]
    if weight and 1 not in read_both_ways(weight):
        problems.notice(f"Costs are per hour, without the snapshot's weighting of {weight}.")
    year = _investment_period(tables, sheet, position, problems)
    return Snapshots(rows=range(position, position + 1), investment_period=year)


def all_snapshots(tables: Tables, problems: Problems) -> Snapshots:
    sheet, place = tables.sheet("snapshots"), tables.place("snapshots")
    if not len(sheet.rows):
        now = Periods(ids=np.array(["now"]), hours=np.ones(1), weights=np.ones(1))
        return Snapshots(rows=range(1), periods=now)
    if len(years := list(dict.fromkeys(cells(sheet, "period")))) > 1:
        raise InputError(
            f"{place}: --periods cannot span investment periods ({listed(years)}), as the assets "
            f"differ between them. Give one of them: `n.copy(investment_periods=[{years[0]}])`, "
            "or its export. Or choose one snapshot with --snapshot."
        )
    ids = np.array(_names(sheet)[1], np.str_)
    problems.add_each(
        repeated(ids) | (ids == ""),
        lambda k: (
            f"{tables.place('snapshots', sheet.rows[k])}: the snapshot {quote(ids[k])} is blank, "
            "or listed twice. Give it its own name, such as its time in UTC."
        ),
    )
    periods = Periods(
        ids=ids,
        hours=_weightings(tables, sheet, "stores", problems),
        weights=_weightings(tables, sheet, "objective", problems),
    )
    problems.check()
    year = _investment_period(tables, sheet, 0, problems)
    return Snapshots(rows=range(len(ids)), investment_period=year, periods=periods)


def _names(sheet: Sheet) -> tuple[list[str], list[str]]:
    """Return the snapshots' names with their investment period, and without it."""
    steps, periods = cells(sheet, "snapshot", "timestep", "name"), cells(sheet, "period")
    if not any(steps):
        steps = [cell.strip() for cell in sheet.column(0)]
    return [f"{p}, {step}" if p else step for p, step in zip(periods, steps, strict=True)], steps


def _weightings(tables: Tables, sheet: Sheet, column: str, problems: Problems) -> Floats:
    """Return a column of weightings. Older files have one, `weightings`, for all purposes."""
    texts, names = cells(sheet, column, "weightings"), _names(sheet)[0]
    if not any(texts):
        return np.ones(len(texts))
    values = parse_numbers(texts, sheet)[0]
    # A cost may count for nothing, but a period must have a length.
    if column == "objective":
        valid, fix = values >= 0, "zero or more"
    else:
        valid, fix = values > 0, "a positive number of"
    problems.add_each(
        ~(np.isfinite(values) & valid),
        lambda k: (
            f"{tables.place('snapshots', sheet.rows[k])}: the snapshot {quote(names[k])} has "
            f"{quote(texts[k])} as its {column} weighting. Give {fix} hours, or "
            "remove the snapshot."
        ),
    )
    return values


def _investment_period(tables: Tables, sheet: Sheet, row: int, problems: Problems) -> int | None:
    if not (period := cells(sheet, "period")[row]):
        return None
    if not (year := re.fullmatch(r"(\d{1,9})([.,]0*)?", period)):
        raise InputError(
            f"{tables.place('snapshots', sheet.rows[row])}: the investment period "
            f"{period!r:.40} is not a whole number. Give a year."
        )
    problems.notice(
        f"Of the investment periods only {year[1]} is read, with the assets that build_year and "
        "lifetime place in it, and without its weighting."
    )
    return int(year[1])


def _position(names: list[str], steps: list[str], wanted: object, problems: Problems) -> int:
    if wanted is None:
        if len(names) > 1:
            problems.notice(
                f"Using the first of {len(names)} snapshots, {names[0]}. Choose with --snapshot, "
                "or take several with --periods."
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
