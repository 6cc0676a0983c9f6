"""Load a file with pypowsybl, run its DC load flow, and collect the notices on that file."""

import codecs
import io
import logging
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from tieline_agents.files.powsybl.powsybl_files import CGMES, PSSE, UCTE, cgmes_parts
from tieline_agents.files.tables import Problems, value_limits
from tieline_protocol.errors import InputError, listed

Network = Any
"""A `pypowsybl.network.Network`."""
Frame = Any
"""A table of a `Network`, as a `pandas.DataFrame` with the ids as its index."""

_FIXES = {
    CGMES: "Give one folder or .zip with its EQ, TP and SSH profiles, and the boundary set.",
    PSSE: "Check that PSS/E reads it, and save it from there.",
    UCTE: "Check that it begins with ##C 2007.05.01, and that its columns are in place.",
}
_ARCHIVE_DEPTH = 2
"""An archive of a model may hold an archive for each profile."""


class Notices:
    def __init__(self, path: Path, problems: Problems) -> None:
        self._path, self._problems = path, problems

    def add(self, message: str) -> None:
        self._problems.notice(f"{self._path}: {message}")

    def about(self, ids: Collection[str] | Frame, message: str) -> None:
        """Add the message with the first few `ids` in place of "{}", unless there are none."""
        if len(ids):
            self.add(message.replace("{}", listed(ids, most=3), 1))


def load_network(path: Path, kind: str, restated: str | None = None) -> Network:
    """Load the file, or the RAWX text `restated` in place of a PSS/E file's content."""
    pypowsybl = _import_pypowsybl(path, kind)
    try:
        with tempfile.TemporaryDirectory() as folder:
            if restated is None:
                return pypowsybl.network.load(_isolated_copy(path, kind, Path(folder)))
            (copy := Path(folder, "grid.rawx")).write_text(restated)
            return pypowsybl.network.load(copy)
    except OSError as error:
        raise _unreadable(path, error) from None
    except (pypowsybl.PyPowsyblError, zipfile.BadZipFile, UnicodeError) as error:
        cause = _cause(error).replace(folder + os.sep, "")
        fix = _FIXES.get(kind, "Export it again.")
        raise InputError(f"{path}: pypowsybl cannot read this as {kind} ({cause}). {fix}") from None


def run_dc(network: Network, path: Path, *, balance: bool, every_island: bool) -> list[str]:
    """Run the DC load flow, leave its flows in `network`, and return the slack buses.

    The settings are pypowsybl's defaults, spelt out so that a user's configuration changes nothing.
    But what the generators cannot take up stays at the slack bus, where the default would fail.
    """
    from pypowsybl import PyPowsyblError, loadflow

    if len(nodes := network.get_dc_nodes().index):
        raise InputError(
            f"{path}: the detailed DC grid at node {listed(nodes, most=3)} cannot be modelled. "
            "Give its links as point-to-point HVDC lines."
        )
    modes = loadflow.ComponentMode
    parameters = loadflow.Parameters(
        distributed_slack=balance,
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        countries_to_balance=[],
        dc_use_transformer_ratio=True,
        phase_shifter_regulation_on=False,
        hvdc_ac_emulation=True,
        component_mode=modes.ALL_CONNECTED if every_island else modes.MAIN_CONNECTED,
        provider_parameters={
            "dcApproximationType": "IGNORE_R",
            "slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS",
        },
    )
    try:
        with _without_java_warnings():
            results = loadflow.run_dc(network, parameters, provider="OpenLoadFlow")
    except PyPowsyblError as error:
        raise InputError(
            f"{path}: pypowsybl's DC load flow fails on it ({_cause(error)}). The file must hold "
            "set points as well as equipment: in CGMES, that is the SSH profile."
        ) from None
    return [slack.id for result in results for slack in result.slack_bus_results]


def _import_pypowsybl(path: Path, kind: str) -> Any:
    # Without a handler, its import warns about extras of its own that are not needed here.
    logging.getLogger("powsybl").addHandler(logging.NullHandler())
    try:
        import pypowsybl
    except ImportError:
        raise InputError(
            f"{path}: this is {kind}, which needs the pypowsybl library. Install it with "
            "`pip install '.[powsybl]'`."
        ) from None
    return pypowsybl


def _isolated_copy(path: Path, kind: str, folder: Path) -> Path:
    """Copy the file into `folder`, as pypowsybl also reads neighbours whose names begin alike."""
    if kind == CGMES:
        with zipfile.ZipFile(copy := folder / "model.zip", "w") as archive:
            for name, content in cgmes_profiles(path):
                if name not in archive.namelist():  # Each model may bring the boundary set.
                    archive.writestr(name, content)
        return copy
    suffix = {".ucte": ".uct"}.get(path.suffix.lower(), path.suffix.lower())
    with path.open("rb") as file:
        content = _read_limited(path, file)
    if kind == UCTE:
        content = _decode(content).encode()
    # A UCTE-DEF file's name is its date and its origin, which play no part.
    (copy := folder / f"grid{suffix}").write_bytes(content)
    return copy


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return _decode(_read_limited(path, file))
    except OSError as error:
        raise _unreadable(path, error) from None
    except UnicodeError as error:
        raise InputError(f"{path}: this is not text ({_cause(error)}). Export it again.") from None


def cgmes_profiles(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each XML file of a model."""
    for part in cgmes_parts(path) if path.is_dir() else [path]:
        with part.open("rb") as file:
            yield from _profiles(path, part.name, file, _ARCHIVE_DEPTH)


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{error.filename or path}: cannot read ({error.strerror}).")


def _decode(content: bytes) -> str:
    """Return the text with Unix line ends and no byte order mark."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def _profiles(model: Path, name: str, file: IO[bytes], depth: int) -> Iterator[tuple[str, bytes]]:
    name = PurePosixPath(name).name
    if name.lower().endswith(".xml") and not name.startswith("."):
        yield name, _read_limited(model, file)
    elif name.lower().endswith(".zip") and not name.startswith(".") and depth:
        with zipfile.ZipFile(io.BytesIO(_read_limited(model, file))) as archive:
            for member in archive.infolist():
                if member.flag_bits & 1:
                    raise InputError(f"{model}: {name} has a password. Unpack it first.")
                with archive.open(member) as inner:
                    yield from _profiles(model, member.filename, inner, depth - 1)


def _read_limited(path: Path, file: IO[bytes]) -> bytes:
    limit = value_limits.FILE_BYTES
    if len(content := file.read(limit + 1)) > limit:
        raise InputError(f"{path}: a file of over {limit:,} bytes cannot be read.")
    return content


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:300].rstrip(".")


@contextmanager
def _without_java_warnings() -> Iterator[None]:
    """Hide the warning on Java's native access that the first load flow writes to descriptor 2."""
    try:
        stderr = os.dup(2)
    except OSError:
        yield
        return
    with tempfile.TemporaryFile() as captured:
        os.dup2(captured.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
            captured.seek(0)
            lines = captured.read().decode(errors="replace").splitlines(keepends=True)
            if others := [x for x in lines if x.strip() and not x.startswith("WARNING: ")]:
                sys.stderr.writelines(others)
