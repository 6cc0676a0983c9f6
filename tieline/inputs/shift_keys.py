"""Read the options of a capacity calculation, and the user's table of shift keys (GSKs)."""

import hashlib
import os
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from pathlib import Path
from typing import Literal

import numpy as np

from tieline.inputs.case import Case
from tieline_agents.files.tables import Number, Problems, Schema, Text, read_table
from tieline_agents.files.tables.ids import positions_in, repeated, respelt
from tieline_agents.files.tables.spelling import suggestion
from tieline_protocol.arrays import Names
from tieline_protocol.errors import InputError
from tieline_protocol.messages.domain_messages import CapacityTerms, KeyRule
from tieline_protocol.messages.link import ListedKeys

ShiftKeys = str | os.PathLike[str]
"""The word capacity, output or flat, or the path of a table of weights."""

_KEYWORDS: tuple[KeyRule, ...] = ("capacity", "output", "flat")
_WEIGHTS = ("weight", "key", "shift_key", "gsk", "share", "factor", "participation", "value")
_TABLE = Schema(
    "shift_keys",
    (
        *(Text(name, required=False, default="") for name in ("generator", "bus", "zone")),
        *(
            Number(name, required=False, default=0, negative=False, percent=True)
            for name in _WEIGHTS
        ),
    ),
)


@dataclass(frozen=True)
class CapacityChoices:
    terms: CapacityTerms
    table: ListedKeys | None = None
    notices: tuple[str, ...] = ()

    @property
    def record(self) -> dict[str, object]:
        """The entries for a run's settings. A table is only a digest, as its names are private."""
        if (table := self.table) is None:
            return dict(vars(self.terms))
        names = [name.rstrip(" ") for name in table.names]  # As stored runs have them.
        cells = table.by, names, table.weights.tolist(), list(table.zones)
        digest = hashlib.sha256(repr(cells).encode()).hexdigest()
        return vars(self.terms) | {"shift_keys": f"{len(table.names)} listed ({digest[:16]})"}

    def for_case(self, case: Case, zones: tuple[str, ...]) -> "CapacityChoices":
        """Check the table against the case and fill in its zones, as far as the case is known."""
        if (table := self.table) is None:
            return self
        if case.partitioned is None:
            return replace(self, table=_match_to_grid(table, case))
        given = respelt(np.array(table.zones), zones)
        _check_known("zone", given[given != ""], np.array(zones), case)
        notice = (
            "Every operator is given the shift keys that name no zone, to find its own among them, "
            "so a misspelt name goes unnoticed. A zone column prevents both."
        )
        notices = (*self.notices, notice) if "" in table.zones else self.notices
        return replace(self, table=replace(table, zones=tuple(given.tolist())), notices=notices)

    def table_for(self, zone: str) -> ListedKeys | None:
        if (table := self.table) is None:
            return None
        kept = np.isin(table.zones, [zone, ""])
        names, zones = tuple(compress(table.names, kept)), tuple(compress(table.zones, kept))
        return replace(table, names=names, weights=table.weights[kept], zones=zones)


def read_capacity_choices(shift_keys: ShiftKeys, **shares: float) -> CapacityChoices:
    for name, share in shares.items():
        if not (isinstance(share, Real) and 0 <= share <= 1):
            raise InputError(f"{name} must be from 0 to 1, as in 0.05 for 5%, not {share!r}")
    if not isinstance(shift_keys, str | os.PathLike):
        raise InputError(f"shift_keys must be capacity, output, flat or a file, not {shift_keys!r}")
    word = shift_keys.lower() if isinstance(shift_keys, str) else ""
    rule: KeyRule = next((key for key in _KEYWORDS if key == word), "listed")
    terms = CapacityTerms(shift_keys=rule, **{name: float(x) for name, x in shares.items()})
    if rule != "listed":
        return CapacityChoices(terms)
    problems = Problems()
    table = _read(Path(os.path.expanduser(shift_keys)), problems)
    return CapacityChoices(terms=terms, table=table, notices=problems.notices)


def _read(path: Path, problems: Problems) -> ListedKeys:
    if not path.is_file():
        hint = suggestion(str(path), _KEYWORDS, "Give capacity, output, flat or a table.")
        raise InputError(f"shift_keys: there is no file {path}. {hint}")
    table = read_table(path, _TABLE.with_padded_ids(), problems)
    problems.check()
    weights = [name for name in _WEIGHTS if table.has(name)]
    if len(weights) != 1 or not (table.has("generator") or table.has("bus")):
        raise InputError(
            f"{table.place}: shift keys need a column generator or bus, and one column of weights, "
            f"named {', '.join(_WEIGHTS[:-1])} or {_WEIGHTS[-1]}."
        )
    by: Literal["generator", "bus"] = "generator" if table.has("generator") else "bus"
    names, zones = table.text(by), table.text("zone")
    table.reject(names == "", by, "is blank. Fill it in, or remove the row.")
    table.reject(repeated(respelt(names, ()), zones), by, "is given twice. Keep one row.")
    problems.check()
    if not (values := table.numbers(weights[0])).any():
        raise InputError(f"{table.place}: no {by} has a weight above zero.")
    return ListedKeys(
        by=by, names=tuple(names.tolist()), weights=values, zones=tuple(zones.tolist())
    )


def _match_to_grid(table: ListedKeys, case: Case) -> ListedKeys:
    """Return the table with the case's own spelling of each name, and with each row's zone."""
    grid, by_bus, names = case.grid, table.by == "bus", np.array(table.names)
    ids = grid.buses.ids if by_bus else grid.generators.ids
    _check_known(table.by, names, ids, case)
    rows = positions_in(ids, names)
    if (twice := repeated(rows)).any():
        raise InputError(
            f"shift_keys: {table.by} {ids[rows[twice][0]]} is given twice. Keep one row."
        )
    zones = grid.buses.zone[rows if by_bus else grid.generators.bus[rows]]
    given = respelt(np.array(table.zones), grid.zones)
    if (misplaced := (given != "") & (given != zones)).any():
        row = misplaced.argmax()
        raise InputError(
            f"shift_keys: {table.by} {names[row]} is in zone {zones[row]}, not {given[row]}."
        )
    return replace(table, names=tuple(ids[rows].tolist()), zones=tuple(zones.tolist()))


def _check_known(kind: str, names: Names, known: Names, case: Case) -> None:
    faults = []
    for name in list(dict.fromkeys(names[positions_in(known, names) < 0].tolist()))[:10]:
        fix = suggestion(name, known.tolist(), "Correct or remove it.")
        faults.append(f"shift_keys: {case.name} has no {kind} {name}. {fix}")
    if faults:
        raise InputError("\n".join(faults))
