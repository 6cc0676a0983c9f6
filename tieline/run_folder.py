"""The folder that `--out` names. docs/commands.md lists its files."""

import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tieline
from tieline.results.base import Result
from tieline_agents.tables.result_files import write_result_table
from tieline_protocol.errors import InputError

FORMAT_VERSION = 1
_PACKAGES = ("ray", "pyomo", "highspy", "piqp", "numpy", "scipy")


class RunFolder:
    def __init__(self, path: Path) -> None:
        """Refuses a folder that holds anything, before any time is spent on the run."""
        self.path = path = path.expanduser()
        with writing(path):
            if os.path.lexists(path) and (not path.is_dir() or any(path.iterdir())):
                raise InputError(f"{path} already exists. Choose another folder, or remove it.")
            path.mkdir(parents=True, exist_ok=True)

    def write(self, result: Result) -> None:
        from tieline.reports.page import write_report

        record = {
            "format": FORMAT_VERSION,
            "command": result._command,
            "settings": dict(result.settings),
            "versions": _versions(),
        }
        with writing(self.path):
            for name, content in (("run", record), ("result", result.to_dict())):
                text = json.dumps(content, indent=1, default=str)
                (self.path / f"{name}.json").write_text(text + "\n", encoding="utf-8")
            for name, columns in result._tables.items():
                write_result_table(self.path / f"{name}.csv", columns)
            write_report(result, _versions(), self.path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    own = {"tieline": tieline.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}
