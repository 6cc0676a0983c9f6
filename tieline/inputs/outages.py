"""Read which lines may fail (the contingency list), and the price of overloading a line."""

import hashlib
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import numpy as np

from tieline.inputs.case import Case
from tieline_agents.files.tables import Problems, Schema, Text, read_table
from tieline_agents.files.tables.ids import positions_in, respelt
from tieline_agents.files.tables.spelling import plain, suggestion
from tieline_protocol.errors import InputError
from tieline_protocol.messages.security import OutageChoice, Security

Outages = str | os.PathLike[str] | Iterable[str | int] | None
"""The word all, ties or none; the path of a table with a `line` column; or the lines themselves."""

_KEYWORDS: tuple[OutageChoice, ...] = ("none", "all", "ties")
_TABLE = Schema("outages", (Text("line", padded=True),))
_GROUPED = Schema("outages", (Text("contingency"), Text("line"), Text("element")))
"""The header of a list of contingencies, in which several elements may fail together."""


@dataclass(frozen=True)
class OutageChoices:
    security: Security
    listed: tuple[str, ...] = ()
    """The lines that may fail, if the user named them."""
    notices: tuple[str, ...] = ()

    @property
    def record(self) -> dict[str, object]:
        """The entries for a run's settings. A list is only a digest, as it names internal lines."""
        outages: str | None = None if self.security.outages == "none" else self.security.outages
        if self.listed:
            names = tuple(name.rstrip(" ") for name in self.listed)  # As stored runs have them.
            digest = hashlib.sha256(repr(names).encode()).hexdigest()
            outages = f"{len(self.listed)} listed ({digest[:16]})"
        return {"outages": outages, "overload_cost": self.security.overload_cost}

    def for_case(self, case: Case) -> "OutageChoices":
        """Check the list against the case and take its spelling, unless the case is partitioned."""
        if not self.listed:
            return self
        if case.partitioned is None:
            return replace(self, listed=tuple(dict.fromkeys(_match_lines(case, self.listed))))
        notice = "Every operator is given the whole list of outages, to find its own in it."
        return replace(self, notices=(*self.notices, notice))


def read_outages(
    outages: Outages, overload_cost: float | None = None, premium: float = 0.0
) -> OutageChoices:
    for name, price in (("overload_cost", overload_cost), ("premium", premium)):
        if price is not None and not (isinstance(price, Real) and 0 <= price < math.inf):
            raise InputError(f"{name} must be a price of zero or more, not {price!r}")
    word = "none" if outages is None else outages.lower() if isinstance(outages, str) else ""
    choice: OutageChoice = next((key for key in _KEYWORDS if key == word), "listed")
    if choice == "none" and overload_cost is not None:
        raise InputError("overload_cost is the price of overloads after outages. Give outages too.")
    price = None if overload_cost is None else float(overload_cost)
    security = Security(outages=choice, overload_cost=price, premium=float(premium))
    if choice != "listed":
        return OutageChoices(security)
    problems = Problems()
    if isinstance(outages, str | os.PathLike):
        names = _read_table(Path(os.path.expanduser(outages)), problems)
    elif isinstance(outages, Iterable):
        names = [str(name) for name in outages]
    else:
        raise InputError(f"outages must be all, ties, none, a file or a list, not {outages!r}")
    if not names:
        raise InputError("outages: the list names no line. For no outages, give none.")
    return OutageChoices(
        security=security, listed=tuple(dict.fromkeys(names)), notices=problems.notices
    )


def _read_table(path: Path, problems: Problems) -> list[str]:
    if not path.is_file():
        hint = suggestion(str(path), _KEYWORDS, "Give all, ties, none or a table of lines.")
        raise InputError(f"outages: there is no file {path}. {hint}")
    grouped = read_table(path, _GROUPED, Problems())
    if len(grouped) and any(plain(cell).startswith("contingenc") for cell in grouped.header):
        raise InputError(
            f"outages: {path} has a contingency column, but only single lines can fail, one at a "
            "time. If that is what you mean, give a table with just a line column."
        )
    names: list[str] = read_table(path, _TABLE, problems).text("line").tolist()
    problems.check()
    return names


def _match_lines(case: Case, names: tuple[str, ...]) -> list[str]:
    """Return the names as the case spells them. Refuse any that is not an AC line in service."""
    grid, known = case.grid, case.grid.lines.ids.tolist()
    spelt: list[str] = respelt(np.array(names, np.str_), known).tolist()
    faults = []
    for name in np.array(spelt)[~np.isin(spelt, known)].tolist()[:10]:
        if positions_in(grid.dc_lines.ids, np.array([name]))[0] >= 0:
            faults.append(f"line {name} is a DC line, and only AC lines may fail. Remove it.")
        else:
            fix = suggestion(name, known, "Remove it.")
            faults.append(f"{case.name} has no line {name} in service. {fix}")
    if faults:
        raise InputError("\n".join(f"outages: {fault}" for fault in faults))
    return spelt
