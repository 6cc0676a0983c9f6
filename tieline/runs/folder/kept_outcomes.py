"""Store a converged run's outcomes, from dismissing its operators until writing its result.

Operators leave once they hear of the end, so a coordinator that dies then cannot ask them again.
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
    """Hash the job and the code version, since a change in either may change the outcome."""
    return hashlib.sha256(place.edition.encode() + job).hexdigest()


def save(folder: Path, outcomes: Mapping[str, Outcome]) -> None:
    with writing(folder):
        with (draft := folder / "ending.new").open("wb") as file:
            file.write(encode(KeptOutcomes(keys=tuple(outcomes), outcomes=(*outcomes.values(),))))
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, folder / FILE)


def load(folder: Path) -> dict[str, Outcome]:
    """Read the stored outcomes. Without a readable file there are none, and the run replays."""
    try:
        record = decode((folder / FILE).read_bytes(), KeptOutcomes)
        return dict(zip(record.keys, record.outcomes, strict=True))
    except (OSError, ProtocolError, ValueError):
        return {}


def discard(folder: Path) -> None:
    with writing(folder):
        (folder / FILE).unlink(missing_ok=True)
