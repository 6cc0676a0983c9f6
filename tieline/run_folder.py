"""The folder that `--out` names. docs/commands.md lists its files."""

import hashlib
import json
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tieline
from tieline.results.base import Result
from tieline_agents.tables.result_files import is_occupied, write_result_table
from tieline_coordinator import transcript
from tieline_coordinator.checkpoint import FILES, load_checkpoint, writing
from tieline_protocol.errors import InputError

FORMAT_VERSION = 1
_PACKAGES = ("ray", "pyomo", "highspy", "piqp", "numpy", "scipy")
_MAY_CHANGE = ("case", "zones", "snapshot", "runtime", "max_rounds", "time_limit")
"""On resuming. The case, with its zones and snapshot, is compared by its contents."""


class RunFolder:
    def __init__(
        self,
        path: Path,
        command: str,
        settings: Mapping[str, object],
        case_digest: str,
        resume: bool,
    ) -> None:
        """Refuses a folder that holds anything, unless it is this run's and is to be resumed."""
        self.path = path = path.expanduser()
        self.notices: list[str] = []
        self._resumed = resume
        record = {"format": FORMAT_VERSION, "command": command, "case_digest": case_digest}
        record = json.loads(
            json.dumps(record | {"settings": dict(settings), "versions": _versions()}, default=str)
        )
        self._versions = record["versions"]
        with writing(path):
            if resume:
                self._check_same_run(record)
            elif is_occupied(path):
                hint = ", or resume its run" * (path / "run.json").exists()
                raise InputError(f"{path} already exists. Choose another folder{hint}.")
            else:
                identity = json.dumps([command, case_digest, _fixed(record)], sort_keys=True)
                self.identity = hashlib.sha256(identity.encode()).hexdigest()
                path.mkdir(parents=True, exist_ok=True)
                _write_json(path / "run.json", record | {"identity": self.identity}, "x")

    def _check_same_run(self, record: dict[str, Any]) -> None:
        earlier = read_record(self.path)
        if (earlier["command"], earlier["case_digest"]) != (
            record["command"],
            record["case_digest"],
        ):
            raise InputError(
                f"{self.path} is for another case or command, so it cannot be resumed."
            )
        for name, then in _fixed(earlier).items():
            if (now := record["settings"].get(name)) != then:
                raise InputError(
                    f"{self.path} is for other settings: {name} was {then}, not {now}."
                )
        self.identity = earlier["identity"]
        checkpoint, self.notices = load_checkpoint(self.path)
        self.notices.append(
            f"Resumed from the checkpoint of round {checkpoint.round if checkpoint else 0}."
        )

    def abandon(self) -> None:
        """After bad input, free the folder for the next try, unless rounds are stored in it."""
        try:
            checkpoint = load_checkpoint(self.path)[0]
            if not self._resumed and not (checkpoint and checkpoint.round):
                for name in ("run.json", transcript.FILE, *FILES):
                    (self.path / name).unlink(missing_ok=True)
        except (InputError, OSError):
            pass

    def write(self, result: Result) -> None:
        from tieline.reports.page import write_report

        with writing(self.path):
            _write_json(self.path / "result.json", result.to_dict(), "w")
            for name, columns in result._tables.items():
                write_result_table(self.path / f"{name}.csv", columns)
            write_report(result, self._versions, self.path)


def read_record(folder: Path) -> dict[str, Any]:
    """The folder's run.json."""
    try:
        record = dict(json.loads((folder / "run.json").read_bytes()))
        newer = record["format"] > FORMAT_VERSION
        complete = {"command", "case_digest", "identity"} <= record.keys() and "method" in record[
            "settings"
        ]
    except FileNotFoundError:
        raise InputError(f"{folder} is not a run folder: it has no run.json.") from None
    except (OSError, ValueError, TypeError, KeyError):
        newer = complete = False
    if newer:
        raise InputError(f"{folder} was written by a newer Tieline. Upgrade to read it.")
    if not complete:
        raise InputError(f"{folder / 'run.json'} is damaged.")
    return record


def _fixed(record: dict[str, Any]) -> dict[str, object]:
    return {name: value for name, value in record["settings"].items() if name not in _MAY_CHANGE}


def _write_json(path: Path, content: object, mode: str) -> None:
    with path.open(mode, encoding="utf-8") as file:
        file.write(json.dumps(content, indent=1) + "\n")


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    own = {"tieline": tieline.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}
