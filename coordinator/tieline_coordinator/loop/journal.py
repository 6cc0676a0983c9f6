"""Write a run's transcript and checkpoint, and read back what an earlier attempt recorded."""

import os
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from tieline_coordinator.loop import transcript
from tieline_coordinator.loop.checkpoint import Checkpoint, load_checkpoint, writing
from tieline_coordinator.loop.transcript import Frame
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope, Hello, Identity

_CHECKPOINT_SECONDS = 1.0
_LOCK_SECONDS = 20.0
_JOB_BITS = 30
"""The low bits of an exchange's number count within its job, and the rest tell jobs apart."""
_FIRST_JOB = 1 << 32
"""Job numbers start above every CRC-32, by which release 0.1.0 told its jobs apart."""


@dataclass(frozen=True)
class JournalPlace:
    folder: str
    run: str
    """A digest of the case and the settings."""
    job: int = 0
    """The job's position among the different jobs of its run."""
    edition: str = ""
    """The code version: a digest of the code, and of the case as that code reads it."""
    reread: bool = False
    """True if the case may have been read differently when the run was begun."""


def first_number(job: int) -> int:
    """Return the number of a job's greetings. Its exchanges count on from there."""
    return (_FIRST_JOB + job) << _JOB_BITS


class Journal:
    """The transcript as one job sees it.

    A run's settings fix its jobs and their order. So a job finds its exchanges by its place in that
    order, and keeps whatever numbers they were first given.
    """

    def __init__(self, place: JournalPlace) -> None:
        self._folder = folder = Path(place.folder)
        self._run, self.edition, self._reread = place.run, place.edition, place.reread
        self.rereaders: list[str] = []
        """The operators who read a table that the recording release ignored."""
        with writing(folder):
            self._file = file = (folder / transcript.FILE).open("a+b")
        try:
            _lock(file)
            earlier = load_checkpoint(folder)[0]
            if earlier is not None and earlier.run != place.run:
                raise InputError(
                    f"The checkpoint in {folder} is for another case, or other settings."
                )
            self._operators = earlier.operators if earlier else {}
            self._round, self._saved = earlier.round if earlier else 0, time.monotonic()
            self._truncate(self._read(place.job), earlier.transcript_bytes if earlier else 0)
        except BaseException:
            file.close()
            raise

    def _read(self, job: int) -> int:
        """Index the job's exchanges, and return how many bytes of the transcript are whole."""
        self._entries: dict[int, tuple[int, bool]] = {}
        self.first_number, self.recorded_rounds = first_number(job), 0
        self._foreign = False
        places: dict[int, int] = {}
        start, foreign = len(transcript.MAGIC), True
        for frame, end in transcript.read_frames(self._file):
            first = frame.number >> _JOB_BITS << _JOB_BITS
            if frame.number == first:
                foreign = _code_version(frame) != self.edition
                self._foreign |= foreign
            if places.setdefault(first, len(places)) == job:
                self.first_number = first
                if not frame.recovery:
                    # A number comes again where a resumed run has diverged from the record.
                    stale = frame.number
                    while self._entries.pop(stale, None) is not None:
                        stale += 1
                    self._entries[frame.number] = start, foreign
                    self.recorded_rounds = frame.round
            start = end
        return start

    def _truncate(self, whole: int, promised: int) -> None:
        if whole < promised:
            raise InputError(
                f"{self._file.name} is damaged: it is whole for {whole:,} bytes, and its "
                f"checkpoint needs {promised:,}. Start a new run."
            )
        with writing(self._folder):
            if whole == len(transcript.MAGIC):
                self._file.truncate(0)
                self._file.write(transcript.MAGIC)
            else:
                self._file.truncate(whole)

    def meet(self, operators: Mapping[str, Identity]) -> None:
        """Refuse operators whose files are not those that the run began with."""
        for name, identity in operators.items():
            recorded = self._operators.get(name, identity.digest)
            if recorded != identity.digest:
                if not (self._foreign and recorded in identity.earlier):
                    raise InputError(
                        f"The files of {name} have changed since {self._folder} was begun."
                    )
                self.rereaders.append(name)
        self._operators |= {name: identity.digest for name, identity in operators.items()}
        self.save()

    @property
    def reread(self) -> bool:
        """True if another code version may have recorded the replies to a different problem."""
        return self._reread or bool(self.rereaders)

    def entry(self, number: int) -> tuple[Frame, bool] | None:
        """Return a recorded exchange, and whether another code version recorded it."""
        if number not in self._entries:
            return None
        start, foreign = self._entries[number]
        self._file.seek(start)
        frame = transcript.read_frame(self._file)
        return None if frame is None else (frame, foreign)

    def record(self, frame: Frame) -> None:
        self._round = frame.round or self._round
        with writing(self._folder):
            self._file.write(frame.packed())
            self._file.flush()
        if time.monotonic() > self._saved + _CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        with writing(self._folder):
            self._file.flush()
            os.fsync(self._file.fileno())
            length = os.fstat(self._file.fileno()).st_size
            Checkpoint(
                run=self._run, operators=self._operators, round=self._round, transcript_bytes=length
            ).save(self._folder)
        self._saved = time.monotonic()

    def close(self) -> None:
        with writing(self._folder), self._file:
            self.save()


def _code_version(greeting: Frame) -> str | None:
    with suppress(ProtocolError):
        for request, _ in greeting.messages.values():
            if isinstance(hello := decode(request, Envelope).message, Hello):
                return hello.edition
    return None


def _lock(file: BinaryIO) -> None:
    """Lock the transcript, waiting a while as a coordinator can outlive its driver."""
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(f"{file.name} is in use: its run is still going.") from None
            time.sleep(0.1)
