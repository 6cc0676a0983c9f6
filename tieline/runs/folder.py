"""The folder that `--out` names. docs/commands.md lists its files."""

import hashlib
import json
import os
import platform
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tieline.inputs.case import Case
from tieline.inputs.digests import CaseDigests, Verdict
from tieline.inputs.first_digest import compare_with_first
from tieline.results.base import Result
from tieline.runs.resuming import code_digest
from tieline.version import VERSION
from tieline_agents.files.tables.result_files import is_occupied, write_result_table
from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import FILES, load_checkpoint, writing
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.settings import Settings
from tieline_protocol.errors import InputError

FORMAT_VERSION = 2
"""In version 1, `case_digest` covered the grid's layout too, and there were no other digests."""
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
"""On resuming. The case, with its zones and snapshot, is compared by its contents."""
_DEFAULTS = {
    "angle_limits": False,
    **dict.fromkeys(("periods", "horizon", "outages", "overload_cost")),
    **asdict(Settings()),
}
"""What a run had for a setting that its release did not know."""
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
        """Refuses a folder that holds anything, unless it is this run's and is to be resumed."""
        self.path = path = path.expanduser()
        self.notices: list[str] = []
        self.resumed, self._reread = resume, False
        self._versions = versions()
        record: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "command": command,
            "case_digest": digests.files[0] if digests.files else "",
            "settings": json.loads(json.dumps(dict(settings), default=str)),
            "versions": self._versions,
            "code_digest": code_digest(),
            "choices_digest": digests.choices,
            "grid_digests": dict(digests.columns),
        }
        self._edition = _digest(code_digest(), self._versions, record["grid_digests"])
        with writing(path):
            if resume:
                self._check_same_run(record, case, digests)
            elif is_occupied(path):
                hint = ", or resume its run" * (path / "run.json").exists()
                raise InputError(f"{path} already exists. Choose another folder{hint}.")
            else:
                contents = record["case_digest"], record["grid_digests"]
                self._identity = _digest(command, *contents, _fixed(record))
                path.mkdir(parents=True, exist_ok=True)
                write_json(path / "run.json", record | {"identity": self._identity}, "x")

    def storage(self, job: int) -> JournalPlace:
        return JournalPlace(
            folder=str(self.path.resolve()),
            run=self._identity,
            job=job,
            edition=self._edition,
            reread=self._reread,
        )

    def _check_same_run(self, record: dict[str, Any], case: Case, digests: CaseDigests) -> None:
        earlier = read_record(self.path)
        verdict = _compare_cases(earlier, record, case, digests)
        if earlier["command"] != record["command"] or verdict == "other":
            raise InputError(
                f"{self.path} is for another case or command, so it cannot be resumed."
            )
        for name, then in (_DEFAULTS | _fixed(earlier)).items():
            if name not in _MAY_CHANGE and (now := record["settings"].get(name)) != then:
                raise InputError(
                    f"{self.path} is for other settings: {name} was {then}, not {now}."
                )
        self._identity = earlier["identity"]
        self.notices = load_checkpoint(self.path)[1]
        if verdict != "same":
            self._reread = True
            self.notices.append(
                f"{_READ_DIFFERENTLY[verdict]} The result is for the case as it is read now."
            )

    def abandon(self) -> None:
        """After bad input, free the folder for the next try, unless rounds are stored in it."""
        try:
            checkpoint = load_checkpoint(self.path)[0]
            if not self.resumed and not (checkpoint and checkpoint.round):
                for name in ("run.json", transcript.FILE, *FILES):
                    (self.path / name).unlink(missing_ok=True)
        except (InputError, OSError):
            pass

    def write(self, result: Result) -> None:
        write_result(self.path, result, self._versions)


def write_result(path: Path, result: Result, versions: Mapping[str, str]) -> None:
    from tieline.reports.page import write_report

    with writing(path):
        for name, columns in result._tables.items():
            write_result_table(path / f"{name}.csv", columns)
        write_report(result, versions, path)
        # Last and whole, since it marks the run as finished.
        write_json(path / "result.new", result.to_dict(), "w")
        os.replace(path / "result.new", path / "result.json")


def read_record(folder: Path) -> dict[str, Any]:
    """The folder's run.json."""
    try:
        record = dict(json.loads((folder / "run.json").read_bytes()))
        newer = record["format"] > FORMAT_VERSION
        keys = {"command", "case_digest", "identity"}
        if record["format"] > 1:
            keys |= {"code_digest", "choices_digest", "grid_digests"}
        complete = keys <= record.keys() and "method" in record["settings"]
        complete = complete and isinstance(record.get("grid_digests", {}), dict)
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
    earlier: dict[str, Any], now: dict[str, Any], case: Case, digests: CaseDigests
) -> Verdict:
    if earlier["format"] > 1:
        verdict = digests.compare(
            files=earlier["case_digest"],
            choices=earlier["choices_digest"],
            columns=earlier["grid_digests"],
            same_code=earlier["code_digest"] == now["code_digest"],
        )
    else:
        verdict = compare_with_first(earlier["case_digest"], case)
    # Where the digests cannot tell, the names that the user gave still can.
    renamed = any(
        Path(str(earlier["settings"].get(name))).name != Path(str(now["settings"][name])).name
        for name in ("case", "zones", "snapshot")
    )
    return "other" if verdict == "unsure" and renamed else verdict


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _fixed(record: dict[str, Any]) -> dict[str, object]:
    return {name: value for name, value in record["settings"].items() if name not in _MAY_CHANGE}


def write_json(path: Path, content: object, mode: str) -> None:
    with path.open(mode, encoding="utf-8") as file:
        file.write(json.dumps(content, indent=1) + "\n")


def versions() -> dict[str, str]:
    from importlib.metadata import version

    own = {"tieline": VERSION, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}
