"""Parse and write RAWX, the JSON form of a PSS/E case."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tieline_agents.files.powsybl.psse.records import FIELDS, WINDINGS, PsseCase, new_case
from tieline_protocol.errors import InputError

_OTHER_SPELLINGS = {"swlid": "swdid", "status": "stat"}
_FOR_PYPOWSYBL: dict[str, Mapping[str, object]] = {
    "bus": {"name": ""},
    "load": {},
    "generator": {"mbase": 100.0},
    "acline": {"name": ""},
    "transformer": {"name": ""} | {f"ntp{winding}": 1 for winding in WINDINGS},
    "twotermdc": {
        f"{name}{end}": 1 for name in ("nb", "anmx", "anmn", "rc", "xc", "ebas") for end in "ri"
    },
    "vscdc": {},
    "sub": {"name": ""},
    "subnode": {"name": ""},
    "subswd": {"name": ""},
    "subterm": {},
}
"""The tables that pypowsybl is given, with the fields that it requires and no DC flow uses."""


def parse_rawx(path: Path, text: str) -> PsseCase:
    try:
        network = json.loads(text)["network"]
        header = network["caseid"]
        rows = header["data"] if isinstance(header["data"][0], list) else [header["data"]]
        case = new_case(next(_rows(header["fields"], rows)), str(path))
        for name in filter(network.get, list(FIELDS)[1:]):
            for row, cells in enumerate(_rows(network[name]["fields"], network[name]["data"]), 1):
                case.add(name, cells, f"{path}, {name} row {row}")
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        message = f"{path}: this cannot be read as RAWX ({cause}). Export it again."
        raise InputError(message) from None
    return case


def _rows(fields: list[str], rows: list[list[Any]]) -> Iterator[dict[str, Any]]:
    names = [_OTHER_SPELLINGS.get(name.lower(), name.lower()) for name in fields]
    return (dict(zip(names, row, strict=False)) for row in rows)


def as_rawx(case: PsseCase) -> str:
    header = {"ic": 0, "sbase": case.base_mva, "rev": 35, "title1": "", "title2": ""}
    network: dict[str, object] = {"caseid": {"fields": list(header), "data": list(header.values())}}
    for name, required in _FOR_PYPOWSYBL.items():
        fields = list(FIELDS[name])
        if rows := [[*map(record.get, fields), *required.values()] for record in case[name]]:
            network[name] = {"fields": [*fields, *required], "data": rows}
    return json.dumps({"network": network})
