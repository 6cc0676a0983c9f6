"""The outcomes of a run that has converged, kept from its farewell until its result is written.

Operators leave once they hear of the end. A coordinator that dies then could not ask them again.
"""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome
from tieline_protocol.codec import Record, decode, encode
from tieline_protocol.errors import ProtocolError

FILE = "ending.bin"


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptOutcomes(Record):
    keys: tuple[str, ...]
    outcomes: tuple[Outcome, ...]


def key_of(job: bytes, place: JournalPlace) -> str:
    """Under other limits or with other code, the outcome may be another."""
    return hashlib.sha256(place.edition.encode() + job).hexdigest()


def keep(folder: Path, outcomes: Mapping[str, Outcome]) -> None:
    with writing(folder):
        with (fresh := folder / "ending.new").open("wb") as file:
            file.write(encode(KeptOutcomes(keys=tuple(outcomes), outcomes=(*outcomes.values(),))))
            file.flush()
            os.fsync(file.fileno())
        os.replace(fresh, folder / FILE)


def kept(folder: Path) -> dict[str, Outcome]:
    """Without a readable file there are none, and the run is resumed like any other."""
    try:
        record = decode((folder / FILE).read_bytes(), KeptOutcomes)
        return dict(zip(record.keys, record.outcomes, strict=True))
    except (OSError, ProtocolError, ValueError):
        return {}


def discard(folder: Path) -> None:
    with writing(folder):
        (folder / FILE).unlink(missing_ok=True)
