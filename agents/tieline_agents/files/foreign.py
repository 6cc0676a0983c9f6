"""Say how to convert a file whose format is known but cannot be read."""

import re
from pathlib import Path

from tieline_agents.files.tables.problems import quote

_THROUGH_PSSE = "Export it from {} as a PSS/E .raw file, which can be read."
_FROM_PANDAPOWER = (
    "Read it with pandapower.{}, and write a MATPOWER file with pandapower's "
    'to_mpc(net, "net.mat", init="flat", mode="opf").'
)
_IF_PANDAPOWER = "If it is a pandapower network: " + _FROM_PANDAPOWER
_SAVE_AS_XLSX = "Open it in a spreadsheet and save it as .xlsx, or save each sheet as CSV."

_BY_SUFFIX = {
    ".sav": ("a PSS/E or PSLF saved case", _THROUGH_PSSE.format("that program")),
    ".epc": ("a PSLF file", _THROUGH_PSSE.format("PSLF or PowerWorld")),
    ".cdf": (
        "an IEEE Common Data Format file",
        "MATPOWER's cdf2mpc('case.cdf', 'case.m') converts it. The format has no costs and no "
        "output limits, so check those that it makes up.",
    ),
    **dict.fromkeys(
        (".pfd", ".dgs", ".dz"), ("a PowerFactory file", _THROUGH_PSSE.format("PowerFactory"))
    ),
    **dict.fromkeys((".pwb", ".aux"), ("a PowerWorld file", _THROUGH_PSSE.format("PowerWorld"))),
    **dict.fromkeys(
        (".xls", ".xlsb", ".ods", ".fods", ".numbers"),
        ("a workbook of another format than .xlsx", _SAVE_AS_XLSX),
    ),
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"), ("a Python pickle", _IF_PANDAPOWER.format("from_pickle"))
    ),
    **dict.fromkeys(
        (".h5", ".hdf5"),
        (
            "an HDF5 file",
            "If it holds a PyPSA network, pypsa.Network(FILE).export_to_csv_folder('case') writes "
            "a folder that can be read.",
        ),
    ),
    **dict.fromkeys(
        (".zip", ".7z", ".rar", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst"),
        ("an archive", "Unpack it, and give the folder or the file inside."),
    ),
}
_PANDAPOWER = "a pandapower network"
_BY_CONTENT = (
    (rb'pandapowerNet"', (_PANDAPOWER, _FROM_PANDAPOWER.format("from_json"))),
    (
        rb'"(?:br_x|gen_bus|bus_i)"',
        ("a PowerModels network", "Its export_matpower writes a .m file."),
    ),
    (
        rb"\A##C \d{4}\.\d\d\.\d\d",
        ("a UCTE-DEF file under another name", "Rename it to end in .uct."),
    ),
)
_BY_GENERIC_SUFFIX = {
    ".json": ("a JSON file", _IF_PANDAPOWER.format("from_json")),
    ".xml": ("an XML file", "It is neither a CGMES profile nor a PowSyBl network."),
}
_PANDAPOWER_SHEETS = {"bus", "ext_grid"}
_SNIFFED_BYTES = 1 << 16
_SNIFFED_FILES = 20


def conversion_advice(path: Path) -> str | None:
    """Return the error message for a file, or None if its format is not known."""
    if (identified := _identify(path)) is None:
        return None
    kind, advice = identified
    return f"{path}: this is {kind}, which cannot be read. {advice}"


def advice_for_tables(path: Path, entries: list[str]) -> str | None:
    """Return the error message for a workbook or a folder with none of our tables, or None."""
    if not path.is_dir():
        if not set(entries) >= _PANDAPOWER_SHEETS:
            return None
        advice = _FROM_PANDAPOWER.format("from_excel")
        return f"{path}: this is {_PANDAPOWER}, which cannot be read. {advice}"
    for entry in entries[:_SNIFFED_FILES]:
        if (known := _identify(path / entry)) and known not in _BY_GENERIC_SUFFIX.values():
            return f"{path}: no tables found. {quote(entry)} is {known[0]}. {known[1]}"
    return None


def _identify(path: Path) -> tuple[str, str] | None:
    """Return what kind of file this is, and how to convert it."""
    suffix = path.suffix.lower()
    try:
        if suffix in _BY_SUFFIX or not path.is_file():
            return _BY_SUFFIX.get(suffix)
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES)
    except (OSError, ValueError):
        return _BY_SUFFIX.get(suffix)
    known = (answer for pattern, answer in _BY_CONTENT if re.search(pattern, start))
    return next(known, _BY_GENERIC_SUFFIX.get(suffix))
