"""An operator's own run folder. It has the format of any other, and its own messages alone."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tieline.operator.purposes import settings_of
from tieline.runs.folder.resuming import code_digest
from tieline.runs.folder.run_folder import (
    FORMAT_VERSION,
    begin_record,
    clear_failed_start,
    read_record,
    remove_record,
    versions,
)
from tieline_agents.files.tables.result_files import is_occupied, unused_path
from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.loop.journal import Journal, JournalPlace
from tieline_coordinator.loop.transcript import Frame
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Envelope, Identity, Message
from tieline_protocol.messages.link import Briefing, Farewell


def claim(home: Path, out: Path | None, zone: str, resume: bool) -> Path:
    """An empty folder, or one with this zone's part in a run that has no answer yet."""
    if out is None:
        with writing(home / "results"):
            while True:  # Another process may take a name first.
                with suppress(FileExistsError):
                    (home / "results").mkdir(exist_ok=True)
                    (path := unused_path(home / "results", "run")).mkdir()
                    return path
                if not (home / "results").is_dir():
                    raise InputError(f"{home / 'results'} is not a folder. Move it, or give out.")
    with writing(out):
        clear_failed_start(out)
        if is_occupied(out):
            ours = (out / "run.json").is_file()
            if not (ours and read_record(out)["settings"].get("operator") == zone):
                raise InputError(f"{out} already exists. Choose another folder.")
            if _has_answer(out) and not resume:
                raise InputError(
                    f"{out} holds a finished run. Choose another folder, or resume that run."
                )
        out.mkdir(parents=True, exist_ok=True)
    return out


def identity_of(briefing: Briefing) -> str:
    """The same for a coordinator that has been restarted."""
    return hashlib.sha256(encode(replace(briefing, process=""))).hexdigest()


def open_journal(path: Path, briefing: Briefing, files: Identity) -> Journal:
    identity = identity_of(briefing)
    with writing(path):
        if not (path / "run.json").exists():
            record = {
                "format": FORMAT_VERSION,
                "command": briefing.purpose.command,
                "case_digest": files.digest,
                "settings": settings_of(briefing),
                "versions": versions(),
                "code_digest": code_digest(),
                "choices_digest": "",
                "grid_digests": {},
                "identity": identity,
            }
            begin_record(path, record)
        elif read_record(path)["identity"] != identity:
            raise InputError(f"{path} holds another run than this one. Choose another folder.")
    journal = Journal(JournalPlace(folder=str(path), run=identity))
    try:
        journal.meet({briefing.zone: files})
    except InputError:
        journal.close()
        raise
    return journal


def recorded(path: Path) -> Iterator[Frame]:
    with (path / transcript.FILE).open("rb") as file:
        yield from (frame for frame, _ in transcript.read_frames(file))


def exchanges(path: Path) -> Iterator[tuple[Envelope, bytes, Message]]:
    """Each recorded request that can be read, with its bytes and its reply."""
    for frame in recorded(path):
        for request, reply in frame.messages.values():
            with suppress(ProtocolError):
                yield decode(request, Envelope), request, decode(reply or b"", Envelope).message


def unwritten_ending(path: Path) -> tuple[Briefing, Farewell] | None:
    """Of an operator that had heard that its run converged, and died before it wrote so."""
    if _has_answer(path) or not (path / transcript.FILE).is_file():
        return None
    briefing = last = None
    for envelope, _, reply in exchanges(path):
        if isinstance(reply, Done) and isinstance(envelope.message, Briefing):
            briefing = envelope.message
        else:
            last = envelope.message if isinstance(reply, Done) else None
    if briefing is not None and isinstance(last, Farewell) and last.ending == "converged":
        return briefing, last
    return None


def release(path: Path, *, with_record: bool) -> None:
    """Free the folder for the next try. One that holds anything else stays."""
    with suppress(OSError):
        if with_record:
            remove_record(path)
        path.rmdir()


def _has_answer(path: Path) -> bool:
    with suppress(OSError, ValueError, TypeError, KeyError):
        return bool(json.loads((path / "result.json").read_bytes())["status"] == "converged")
    return False
