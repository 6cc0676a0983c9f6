"""Report all that a PyPSA network holds and the model does not use."""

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
    generic_name,
)
from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.pypsa_files import Tables, cells, parse_version, written_before
from tieline_agents.files.tables import Problems
from tieline_agents.files.tables.sheet import Sheet
from tieline_agents.files.tables.spelling import plain
from tieline_protocol.errors import listed

_PYPSA = "PyPSA {}.{}".format(*KNOWN_VERSION)


def report_unused(tables: Tables, components: Mapping[str, Component], problems: Problems) -> None:
    """Report omitted features, components and tables, and last all unknown columns together.

    The columns share one notice, as a user's own cannot be told from those of a later PyPSA.
    """
    unknown = {
        "snapshots": _unknown_columns("snapshots", tables.sheet("snapshots"), SNAPSHOT_COLUMNS)
    }
    for component in components.values():
        for omission in component.kind.omissions:
            _report_feature(component, omission)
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
    if unread := [tables.place(n) for n in tables.names if not _is_known_table(n, components)]:
        problems.notice(f"Not read, as {_PYPSA} has no such table: {', '.join(unread)}.")
    if columns := [f"{name} {', '.join(names)}" for name, names in unknown.items() if names]:
        problems.notice(f"Not read, as {_PYPSA} has no such column: {'; '.join(columns)}.")


def report_version(tables: Tables, components: Mapping[str, Component], problems: Problems) -> None:
    """Warn where the file's version of PyPSA may give an attribute another meaning."""
    version = "".join(components["network"].text("pypsa_version")[:1])
    if parse_version(version) > KNOWN_VERSION:
        problems.notice(f"The network is from PyPSA {version}, and is read as {_PYPSA} would.")
    if written_before(tables, (1, 3)):
        shifted = components["transformers"].differs("phase_shift")
        components["transformers"].mention(
            shifted, "With their phase shifts, which PyPSA's optimiser ignores before version 1.3"
        )


def _report_feature(component: Component, omission: Omission) -> None:
    def given(names: Iterable[str]) -> list[str]:
        return [key for key in component.attributes if generic_name(component.name, key) in names]

    differing = {name: component.differs(name) for name in given(omission.switches)}
    if not differing or not (affected := np.any(list(differing.values()), axis=0)).any():
        return
    differing |= {name: component.differs(name) for name in given(omission.details)}
    causes = [name for name, rows in differing.items() if (rows & affected).any()]
    component.mention(np.asarray(affected), omission.treatment, f" ({', '.join(causes)})")


def _unknown_columns(component: str, sheet: Sheet, attributes: Iterable[str]) -> list[str]:
    """Return the columns that are not among `attributes` and are not empty."""
    known = {"name", *attributes}
    header = [cell.strip() for cell in sheet.header]
    # As in reading, another spelling stands for an attribute unless the exact one is there too.
    spellings = {plain(name) for name in known if name not in header}
    return [
        name
        for position, name in enumerate(header)
        if name
        and generic_name(component, name) not in known
        and plain(name) not in spellings
        and sheet.has_values(position)
    ]


def _is_known_table(name: str, components: Mapping[str, Component]) -> bool:
    component, _, attribute = name.partition("-")
    if component not in components:
        return component in (*STORAGE, *LEFT_OUT, *HARMLESS_TABLES) or name == "snapshots"
    kind, attribute = components[component].kind, generic_name(component, attribute)
    if attribute in kind.defaults():
        return attribute in VARYING or attribute.endswith(CURVE)
    return not attribute or attribute in kind.harmless.split()
