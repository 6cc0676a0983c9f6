"""A checkpoint says which run a transcript belongs to, and how much of it is safely on disk.

Methods are deterministic, so the replies in the transcript are their whole state. The checkpoint
itself holds only counts and digests.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from tieline_protocol.errors import InputError

VERSION = 1
FILES = ("checkpoint.json", "checkpoint.previous.json")
DRAFT = "checkpoint.new"
"""A checkpoint has this name until it is safely on disk."""


@dataclass(frozen=True)
class Checkpoint:
    run: str
    """A digest of the case and the settings."""
    operators: dict[str, str]
    """A digest of the files of each operator that reads its own."""
    round: int
    transcript_bytes: int

    def save(self, folder: Path) -> None:
        """Write the checkpoint so that at least one whole checkpoint is on disk at any moment."""
        content = {"format": VERSION, **asdict(self)}
        latest, previous = (folder / name for name in FILES)
        with (fresh := folder / DRAFT).open("w", encoding="utf-8") as file:
            json.dump(content | {"check": _checksum(content)}, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        if _read(latest) is not None:
            os.replace(latest, previous)
        os.replace(fresh, latest)


def load_checkpoint(folder: Path) -> tuple[Checkpoint | None, list[str]]:
    """Return the latest whole checkpoint, if there is any, and notices for the user."""
    torn: list[Path] = []
    for path in (folder / name for name in FILES):
        if (checkpoint := _read(path)) is not None:
            return checkpoint, [f"{name} is damaged, so {path.name} is used." for name in torn]
        if path.exists():
            torn.append(path)
    if torn:
        raise InputError(f"{torn[0]} is damaged, and there is no earlier one. Start a new run.")
    return None, []


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None


def _read(path: Path) -> Checkpoint | None:
    try:
        content = dict(json.loads(path.read_bytes()))
        if content["format"] > VERSION:
            raise InputError(
                f"{path} is of format {content['format']}. Upgrade Tieline to read it."
            )
        if content.pop("check") != _checksum(content):
            return None
        del content["format"]
        return Checkpoint(**content)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _checksum(content: dict[str, object]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
