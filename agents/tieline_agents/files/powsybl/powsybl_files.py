"""Recognise the files that pypowsybl reads, by their names and their first bytes."""

import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path

CGMES, PSSE, UCTE, IIDM = "a CGMES model", "a PSS/E file", "a UCTE-DEF file", "a PowSyBl network"
_BY_SUFFIX = {
    **dict.fromkeys((".raw", ".rawx"), PSSE),
    **dict.fromkeys((".uct", ".ucte"), UCTE),
    **dict.fromkeys((".xiidm", ".iidm", ".jiidm", ".biidm"), IIDM),
}
_CIM = re.compile(rb"iec\.ch/TC57")
_IIDM = re.compile(rb"(?:powsybl\.org|itesla_project\.eu)/schema/iidm")
_PROFILE = re.compile(
    r"(?:^|[_\W])(?:EQ|TP|SSH|SV)(?:BD)?(?:[_\W].*)?\.(?:xml|zip)$", re.IGNORECASE
)
_SNIFFED_BYTES = 1 << 16


def is_powsybl(path: Path) -> bool:
    return kind_of(path) is not None


def kind_of(path: Path) -> str | None:
    """Return the file's format, or None. A folder is a CGMES model if it holds any part of one."""
    if os.path.isdir(path):
        return CGMES if cgmes_parts(path) else None
    if not os.path.isfile(path):
        return None
    suffix = path.suffix.lower()
    if suffix == ".xml" and _IIDM.search(_first_bytes(path)):
        return IIDM
    return _BY_SUFFIX.get(suffix) or (CGMES if _is_cgmes_part(path) else None)


def cgmes_parts(folder: Path) -> list[Path]:
    """Return the CGMES profiles in a folder, which are often zipped one by one."""
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        return []
    visible = (entry for entry in entries if not entry.name.startswith((".", "~")))
    return [entry for entry in visible if os.path.isfile(entry) and _is_cgmes_part(entry)]


def _is_cgmes_part(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix != ".zip":
        return suffix == ".xml" and bool(_CIM.search(_first_bytes(path)))
    # Each compression has errors of its own, and all mean the same here.
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if _PROFILE.search(name):
                return True
            if name.lower().endswith(".xml"):
                with archive.open(name) as member:
                    if _CIM.search(member.read(_SNIFFED_BYTES)):
                        return True
    return False


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_SNIFFED_BYTES)
    except OSError:
        return b""
