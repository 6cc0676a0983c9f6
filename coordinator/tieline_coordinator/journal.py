"""Keeps a run's transcript and checkpoint, and gives back what an earlier attempt recorded."""

import os
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from tieline_coordinator import transcript
from tieline_coordinator.checkpoint import Checkpoint, load_checkpoint, writing
from tieline_coordinator.transcript import Frame
from tieline_protocol.errors import InputError

_CHECKPOINT_SECONDS = 1.0
_LOCK_SECONDS = 20.0


class Journal:
    def __init__(self, folder: Path, run: str) -> None:
        self._folder, self._run = folder, run
        with writing(folder):
            self._file = file = (folder / transcript.FILE).open("a+b")
        try:
            _lock(file)
            earlier = load_checkpoint(folder)[0]
            if earlier is not None and earlier.run != run:
                raise InputError(
                    f"The checkpoint in {folder} is for another case, or other settings."
                )
            self._operators = earlier.operators if earlier else {}
            self._round, self._saved = earlier.round if earlier else 0, time.monotonic()
            self._read(earlier.transcript_bytes if earlier else 0)
        except BaseException:
            file.close()
            raise

    def _read(self, promised: int) -> None:
        self._starts: dict[int, int] = {}
        start = len(transcript.MAGIC)
        for frame, end in transcript.read_frames(self._file):
            if not frame.recovery:
                # A number comes twice where rounding on another machine led the run elsewhere.
                stale = frame.number
                while self._starts.pop(stale, None) is not None:
                    stale += 1
                self._starts[frame.number] = start
            start = end
        if start < promised:
            raise InputError(
                f"{self._file.name} is damaged: it is whole for {start:,} bytes, and its "
                f"checkpoint needs {promised:,}. Start a new run."
            )
        with writing(self._folder):
            fresh = start == len(transcript.MAGIC)
            self._file.truncate(0 if fresh else start)
            self._file.write(transcript.MAGIC * fresh)

    def meet(self, operators: Mapping[str, str]) -> None:
        """Refuses operators whose files are not those that the run began with."""
        for name, digest in operators.items():
            if self._operators.setdefault(name, digest) != digest:
                raise InputError(
                    f"The files of {name} have changed since {self._folder} was begun."
                )
        self.save()

    def recall(self, number: int, requests: Mapping[str, bytes]) -> dict[str, bytes] | None:
        """The replies, if these very requests have been answered before."""
        if number not in self._starts:
            return None
        self._file.seek(self._starts[number])
        frame = transcript.read_frame(self._file)
        if frame is None or {name: pair[0] for name, pair in frame.messages.items()} != requests:
            self._starts.clear()
            return None
        return {name: reply or b"" for name, (_, reply) in frame.messages.items()}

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
            Checkpoint(self._run, self._operators, self._round, length).save(self._folder)
        self._saved = time.monotonic()

    def close(self) -> None:
        with writing(self._folder), self._file:
            self.save()


def _lock(file: BinaryIO) -> None:
    """A coordinator can outlive its driver by some seconds, so wait that long for it."""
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
