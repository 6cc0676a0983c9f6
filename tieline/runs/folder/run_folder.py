"""The folder that `--out` names. docs/commands.md lists its files."""

import hashlib
import json
import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import tieline_agents
import tieline_numerics
import tieline_protocol
from tieline.inputs.case import Case
from tieline.inputs.case_digests import CaseDigests, Verdict, option_digests
from tieline.inputs.first_digest import compare_with_v1_digest
from tieline.output.results.result import Result
from tieline.version import VERSION
from tieline_agents.files.tables.result_files import is_occupied, write_result_table
from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import DRAFT, FILES, load_checkpoint, writing
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.settings import Settings
from tieline_protocol.errors import InputError

FORMAT_VERSION = 2
"""Version of run.json. Version 1 had only `case_digest`, which covered the grid's layout too."""
_PACKAGES = ("ray", "pyomo", "highspy", "piqp", "numpy", "scipy")
_MAY_CHANGE = (
    "case",
    "zones",
    "snapshot",
    "runtime",
    "periods",
    "max_rounds",
    "time_limit",
    "memory_limit",
)
"""Settings that may differ on resuming. The case, zones and snapshot are compared by content."""
_DEFAULTS = {
    "angle_limits": False,
    **dict.fromkeys(("periods", "horizon", "outages", "overload_cost")),
    **asdict(Settings()),
}
"""The values to assume for settings that an older release did not record."""
_RECORD_START = b'{\n "format": '
_BOOKKEEPING = (DRAFT, *FILES, transcript.FILE, "run.json")
"""Files written before there is a result. run.json is removed last, as resuming needs it."""
_READ_DIFFERENTLY: dict[Verdict, str] = {
    "reread": "This Tieline reads the case's files differently from the one that began the run.",
    "unsure": "The grid is not the one that the run began with. This Tieline may read the case "
    "differently, or the case may have changed: the run's record cannot tell which.",
}


class RunFolder:
    def __init__(
        self,
        path: Path,
        command: str,
        settings: Mapping[str, object],
        case: Case,
        digests: CaseDigests,
        resume: bool,
    ) -> None:
        """Claim the folder. It must be empty, unless it holds this run and `resume` is set."""
        self.path = path = path.expanduser()
        self.notices: list[str] = []
        self.resumed, self._reread, self._created = resume, False, False
        files = option_digests(settings)
        record = new_record(
            command,
            settings,
            case_digest=digests.files[0] if digests.files else "",
            choices_digest=digests.choices,
            grid_digests=dict(digests.columns),
            option_digests={name: variants[0] for name, variants in files.items()},
        )
        self._versions = record["versions"]
        self._code_version = _digest(code_digest(), self._versions, record["grid_digests"])
        with writing(path):
            clear_failed_start(path)
            if resume and (is_occupied(path) or not path.is_dir()):
                self._check_same_run(record, case, digests, files)
            elif is_occupied(path):
                hint = ", or resume its run" if (path / "run.json").exists() else ""
                raise InputError(f"{path} already exists. Choose another folder{hint}.")
            else:
                contents = record["case_digest"], record["grid_digests"]
                self._identity = _digest(command, *contents, _fixed_settings(record))
                self._created = True
                begin_record(path, record, self._identity)

    def storage(self, job: int) -> JournalPlace:
        return JournalPlace(
            folder=str(self.path.resolve()),
            run=self._identity,
            job=job,
            edition=self._code_version,
            reread=self._reread,
        )

    def _check_same_run(
        self,
        record: dict[str, Any],
        case: Case,
        digests: CaseDigests,
        files: Mapping[str, tuple[str, ...]],
    ) -> None:
        earlier = read_record(self.path)
        verdict = _compare_cases(earlier, record, case, digests)
        if earlier["command"] != record["command"] or verdict == "other":
            raise InputError(
                f"{self.path} is for another case or command, so it cannot be resumed."
            )
        self._check_same_settings(earlier, record["settings"], files)
        self._identity = earlier["identity"]
        self.notices += load_checkpoint(self.path)[1]
        if verdict != "same":
            self._reread = True
            self.notices.append(
                f"{_READ_DIFFERENTLY[verdict]} The result is for the case as it is read now."
            )

    def _check_same_settings(
        self,
        earlier: dict[str, Any],
        settings: Mapping[str, object],
        files: Mapping[str, tuple[str, ...]],
    ) -> None:
        """Refuse changed settings. A file is compared by its contents, so it may have moved."""
        recorded = earlier.get("option_digests", {})
        for name, old in (_DEFAULTS | _fixed_settings(earlier)).items():
            new = settings.get(name)
            if name in recorded and name in files:
                if recorded[name] not in files[name]:
                    raise InputError(
                        f"{self.path} is for other settings: {name} {new} does not hold what "
                        f"{old} did when the run was begun."
                    )
            elif name not in _MAY_CHANGE and new != old:
                raise InputError(f"{self.path} is for other settings: {name} was {old}, not {new}.")
            elif name in files:
                self.notices.append(
                    f"The run's record cannot tell whether {name} {new} has changed. The result "
                    "is for what it holds now."
                )

    def abandon(self) -> None:
        """After bad input, free the folder for the next try, unless rounds are stored in it."""
        with suppress(InputError, OSError):
            checkpoint = load_checkpoint(self.path)[0]
            if self._created and not (checkpoint and checkpoint.round):
                remove_record(self.path)

    def write(self, result: Result) -> None:
        write_result(self.path, result, self._versions)


def new_record(command: str, settings: Mapping[str, object], **digests: object) -> dict[str, Any]:
    """Return the content of run.json, less its identity. Digests that are left out are empty."""
    return {
        "format": FORMAT_VERSION,
        "command": command,
        "case_digest": "",
        "settings": json.loads(json.dumps(dict(settings), default=str)),
        "versions": versions(),
        "code_digest": code_digest(),
        "choices_digest": "",
        "grid_digests": {},
        **digests,
    }


def begin_record(path: Path, record: Mapping[str, object], identity: str) -> None:
    """Write a new folder's run.json. Of two runs that start there at once, the second fails."""
    path.mkdir(parents=True, exist_ok=True)
    try:
        _write_json(path / "run.json", {**record, "identity": identity}, "x")
    except FileExistsError:
        raise
    except OSError:
        clear_failed_start(path)
        raise


def clear_failed_start(path: Path) -> None:
    """Empty a folder that holds only what a full disk or a kill left of its first files."""
    names = {file.name for file in path.iterdir()} if path.is_dir() else set()
    if names == {DRAFT} or (names == {"run.json"} and _is_truncated(path / "run.json")):
        remove_record(path)


def remove_record(path: Path) -> None:
    """Empty a run folder. One that holds anything else stays whole, so that it can be resumed."""
    if all(file.name in _BOOKKEEPING for file in path.iterdir()):
        for name in _BOOKKEEPING:
            (path / name).unlink(missing_ok=True)


def _is_truncated(record: Path) -> bool:
    """Tell whether the file is a truncated run.json, rather than a whole one or a foreign file."""
    content = record.read_bytes().replace(b"\r\n", b"\n")
    try:
        json.loads(content)
    except ValueError:
        return _RECORD_START.startswith(content[: len(_RECORD_START)])
    return False


def write_result(path: Path, result: Result, versions: Mapping[str, str]) -> None:
    from tieline.output.reports.page import write_report

    with writing(path):
        for name, columns in result._tables.items():
            write_result_table(path / f"{name}.csv", columns)
        write_report(result, versions, path)
        # result.json marks the run as finished, so it is written last, and atomically.
        _write_json(path / "result.new", result.to_dict(), "w")
        os.replace(path / "result.new", path / "result.json")


def read_record(folder: Path) -> dict[str, Any]:
    """Read and check the folder's run.json."""
    try:
        record = dict(json.loads((folder / "run.json").read_bytes()))
        newer = record["format"] > FORMAT_VERSION
        keys = {"command", "case_digest", "identity"}
        if record["format"] > 1:
            keys |= {"code_digest", "choices_digest", "grid_digests"}
        complete = keys <= record.keys() and "method" in record["settings"]
        for name in ("grid_digests", "option_digests"):
            complete = complete and isinstance(record.get(name, {}), dict)
    except FileNotFoundError:
        raise InputError(f"{folder} is not a run folder: it has no run.json.") from None
    except (OSError, ValueError, TypeError, KeyError):
        newer = complete = False
    if newer:
        raise InputError(f"{folder} was written by a newer Tieline. Upgrade to read it.")
    if not complete:
        raise InputError(f"{folder / 'run.json'} is damaged.")
    return record


def _compare_cases(
    earlier: dict[str, Any], current: dict[str, Any], case: Case, digests: CaseDigests
) -> Verdict:
    if earlier["format"] > 1:
        verdict = digests.compare(
            files=earlier["case_digest"],
            choices=earlier["choices_digest"],
            columns=earlier["grid_digests"],
            same_code=earlier["code_digest"] == current["code_digest"],
        )
    else:
        verdict = compare_with_v1_digest(earlier["case_digest"], case)
    # Where the digests cannot tell, the names that the user gave still can.
    renamed = any(
        Path(str(earlier["settings"].get(name))).name != Path(str(current["settings"][name])).name
        for name in ("case", "zones", "snapshot")
    )
    return "other" if verdict == "unsure" and renamed else verdict


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _fixed_settings(record: dict[str, Any]) -> dict[str, object]:
    return {name: value for name, value in record["settings"].items() if name not in _MAY_CHANGE}


def _write_json(path: Path, content: object, mode: str) -> None:
    with path.open(mode, encoding="utf-8") as file:
        file.write(json.dumps(content, indent=1) + "\n")
        file.flush()
        os.fsync(file.fileno())


@cache
def code_digest() -> str:
    """Hash all code that a reply can depend on. A version number misses unreleased changes."""
    digest = hashlib.sha256()
    tieline_folder = str(Path(__file__).parents[2])
    packages = (tieline_agents, tieline_numerics, tieline_protocol)
    for folder in (tieline_folder, *(package.__path__[0] for package in packages)):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = {name: version(name) for name in _PACKAGES}
    return {"tieline": VERSION, "python": platform.python_version(), **packages}
