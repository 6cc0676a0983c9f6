"""The cases that ship with Tieline.

Each is a folder here whose README.md begins with `# <name>: <description>`.
"""

import os
import shutil
from pathlib import Path

from tieline_protocol.errors import InputError

_ROOT = Path(__file__).parent


def names() -> tuple[str, ...]:
    return tuple(sorted(readme.parent.name for readme in _ROOT.glob("*/README.md")))


def folder(name: str) -> Path:
    if name not in names():
        raise InputError(f"There is no bundled case {name!r}. Choose from {', '.join(names())}.")
    return _ROOT / name


def describe(name: str) -> str:
    """Return the one-line description of a case."""
    title = (folder(name) / "README.md").read_text(encoding="utf-8").partition("\n")[0]
    return title.partition(":")[2].strip()


def copy(name: str, out: str | os.PathLike[str]) -> Path:
    """Copy the case's files into the folder `out`, unless any of them is already there."""
    sources, target = sorted(filter(Path.is_file, folder(name).iterdir())), Path(out)
    if taken := [file.name for file in sources if os.path.lexists(target / file.name)]:
        raise InputError(
            f"{target} already holds {', '.join(taken)}. Choose another folder, or remove them."
        )
    try:
        target.mkdir(parents=True, exist_ok=True)
        for file in sources:
            # Contents only: the copy is for editing, even if the installation is read-only.
            shutil.copyfile(file, target / file.name)
    except OSError as error:
        raise InputError(f"{target}: cannot write ({error.strerror}).") from None
    return target
