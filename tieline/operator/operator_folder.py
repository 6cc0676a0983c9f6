"""An operator's own run folder. It has the usual format, but only this operator's messages."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tieline.operator.disclosure_counter import is_answer
from tieline.operator.purposes import settings_of
from tieline.runs.folder.run_folder import (
    begin_record,
    clear_failed_start,
    new_record,
    read_record,
    remove_record,
)
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.tables.result_files import is_occupied, unused_path
from tieline_agents.home import HomeAgent
from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.loop.history import History
from tieline_coordinator.loop.journal import Journal, JournalPlace
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Envelope, Identity, Message, Request
from tieline_protocol.messages.link import Briefing, EndRun, StoreResults


def claim(home: Path, out: Path | None, zone: str, resume: bool) -> Path:
    """Return the folder to use: an empty one, or one with this zone's part of an unfinished run."""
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
            is_run = (out / "run.json").is_file()
            if not (is_run and read_record(out)["settings"].get("operator") == zone):
                raise InputError(f"{out} already exists. Choose another folder.")
            if _has_answer(out) and not resume:
                raise InputError(
                    f"{out} holds a finished run. Choose another folder, or resume that run."
                )
        out.mkdir(parents=True, exist_ok=True)
    return out


def identity_of(briefing: Briefing) -> str:
    """Hash the briefing, so that it stays the same when the coordinator is restarted."""
    return hashlib.sha256(encode(replace(briefing, process=""))).hexdigest()


def open_journal(path: Path, briefing: Briefing, files: Identity) -> Journal:
    identity = identity_of(briefing)
    with writing(path):
        if not (path / "run.json").exists():
            command, settings = briefing.purpose.command, settings_of(briefing)
            begin_record(path, new_record(command, settings, case_digest=files.digest), identity)
        elif read_record(path)["identity"] != identity:
            raise InputError(f"{path} holds another run than this one. Choose another folder.")
    journal = Journal(JournalPlace(folder=str(path), run=identity))
    try:
        journal.meet({briefing.zone: files})
    except InputError:
        journal.close()
        raise
    return journal


class Exchange(NamedTuple):
    """One request and its reply from the transcript, both decoded and as bytes."""

    number: int
    request: Message
    reply: Message
    request_data: bytes
    reply_data: bytes


def exchanges(path: Path) -> Iterator[Exchange]:
    """Yield the exchanges in the folder's transcript, skipping any that cannot be decoded."""
    with (path / transcript.FILE).open("rb") as file:
        for frame, _ in transcript.read_frames(file):
            for request_data, reply_data in frame.messages.values():
                with suppress(ProtocolError):
                    request = decode(request_data, Envelope)
                    reply = decode(reply_data or b"", Envelope).message
                    yield Exchange(
                        request.number, request.message, reply, request_data, reply_data or b""
                    )


def unwritten_ending(path: Path) -> tuple[Briefing, EndRun] | None:
    """Return the first and last request of a converged run whose result was never written."""
    if _has_answer(path) or not (path / transcript.FILE).is_file():
        return None
    briefing = last = None
    for _, request, reply, *_ in exchanges(path):
        if isinstance(reply, Done) and isinstance(request, Briefing):
            briefing = request
        else:
            last = request if isinstance(reply, Done) else None
    if briefing is not None and isinstance(last, EndRun) and last.ending == "converged":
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


def collected_tables(home: Home, path: Path) -> dict[str, Columns]:
    """Return the tables as they stood at the transcript's last `StoreResults`, if it has one."""
    history, needed = History(), list[Envelope]()
    for number, request, reply, request_data, _ in exchanges(path):
        if isinstance(request, StoreResults) and isinstance(reply, Done):
            needed = [envelope for envelope, _ in history.requests()]
        if is_answer(request, reply) and number != history.answered:
            assert isinstance(request, Request)
            history.add(number, request, request_data, recalled=False)
    if not needed:
        return {}
    agent = HomeAgent(home)
    for envelope in needed:
        agent.handle(encode(envelope))
    return agent.tables()
