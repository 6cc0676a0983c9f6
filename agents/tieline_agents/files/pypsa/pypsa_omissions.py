"""Names all that a PyPSA network holds and the model does not use."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from tieline_agents.files.pypsa.attributes import (
    CURVE,
    HARMLESS_TABLES,
    KNOWN_VERSION,
    LEFT_OUT,
    SNAPSHOT_COLUMNS,
    STORAGE,
    VARYING,
    Omission,
    generic,
)
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.pypsa_files import Tables, cells
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.text import listed

_PYPSA = "PyPSA {}.{}".format(*KNOWN_VERSION)


def name_omissions(tables: Tables, components: Mapping[str, Component], problems: Problems) -> None:
    """A user's own columns cannot be told from a later PyPSA's, so they share one notice, last."""
    unknown = {
        "snapshots": _unknown_columns("snapshots", tables.sheet("snapshots"), SNAPSHOT_COLUMNS)
    }
    for component in components.values():
        for omission in component.kind.omissions:
            _name_users(component, omission)
        known = [*component.defaults, *component.kind.harmless.split()]
        unknown[component.name] = _unknown_columns(component.name, component.sheet, known)
    for name in (*STORAGE, *LEFT_OUT):
        if name in components:
            continue
        sheet = tables.sheet(name)
        rows = zip(cells(sheet, "name"), cells(sheet, "active"), strict=True)
        if active := [row for row, flag in rows if flag.lower() not in ("false", "0")]:
            model = "without --periods the model" if name in STORAGE else "the model"
            problems.notice(
                f"Left out, as {model} has no {name.replace('_', ' ')}: {listed(active)}."
            )
    if strange := [tables.place(n) for n in tables.names if not _is_known_table(n, components)]:
        problems.notice(f"Not read, as {_PYPSA} has no such table: {', '.join(strange)}.")
    if columns := [f"{name} {', '.join(found)}" for name, found in unknown.items() if found]:
        problems.notice(f"Not read, as {_PYPSA} has no such column: {'; '.join(columns)}.")


def name_later_version(version: str, problems: Problems) -> None:
    """A later PyPSA may give a new meaning to an attribute that we know."""
    if tuple(map(int, re.findall(r"\d{1,9}", version)[:2])) > KNOWN_VERSION:
        problems.notice(f"The network is from PyPSA {version}, and is read as {_PYPSA} would.")


def _name_users(component: Component, omission: Omission) -> None:
    def given(names: Iterable[str]) -> list[str]:
        return [each for each in component.attributes if generic(component.name, each) in names]

    differing = {each: component.differs(each) for each in given(omission.switches)}
    if not differing or not (users := np.any(list(differing.values()), axis=0)).any():
        return
    differing |= {each: component.differs(each) for each in given(omission.details)}
    causes = [each for each, rows in differing.items() if (rows & users).any()]
    component.mention(np.asarray(users), omission.treatment, f" ({', '.join(causes)})")


def _unknown_columns(component: str, sheet: Sheet, attributes: Iterable[str]) -> list[str]:
    """Those that hold something."""
    known = {"name", *attributes}
    header = [cell.strip() for cell in sheet.header]
    # As in reading, another spelling stands for an attribute unless the exact one is there too.
    spellings = {plain(name) for name in known if name not in header}
    return [
        name
        for position, name in enumerate(header)
        if name
        and generic(component, name) not in known
        and plain(name) not in spellings
        and any(cell.strip() for cell in sheet.column(position))
    ]


def _is_known_table(name: str, components: Mapping[str, Component]) -> bool:
    component, _, attribute = name.partition("-")
    if component not in components:
        return component in (*STORAGE, *LEFT_OUT, *HARMLESS_TABLES) or name == "snapshots"
    kind, attribute = components[component].kind, generic(component, attribute)
    if attribute in kind.defaults():
        return attribute in VARYING or attribute.endswith(CURVE)
    return not attribute or attribute in kind.harmless.split()
