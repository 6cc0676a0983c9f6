"""Hash a case's table files, in a way that stays comparable as releases add tables."""

import contextlib
import hashlib
from pathlib import Path

from tieline_agents.files.grid_tables.grid_schemas import SERIES_TABLES
from tieline_agents.files.tables import TABLE_NAMES
from tieline_agents.files.tables.spelling import plain
from tieline_agents.files.tables.table_set import CSV_NAME

_FIRST_TABLES = (
    *("buses", "lines", "dc_lines", "generators", "cost_points", "loads", "renewables"),
    *("scenarios", "orders", "links", "area_links", "domain", "offers", "bids"),
    *("operators", "ties", "periods"),
)
"""The tables of release 0.1.0, in its digest's order. Stored runs need it: never change it."""
_ADDED_WITH = {"storage": (*SERIES_TABLES, "order_periods")}
"""The other files that came in the same release as a table."""


def table_digests(path: Path) -> tuple[str, ...]:
    """Return the SHA-256 of a folder's tables or of a workbook, then that of earlier releases.

    A later table is hashed after all earlier ones, in the order of `TABLE_NAMES`. So a release that
    knew fewer tables stopped at one of these digests.
    """
    if not path.is_dir():
        return (hashlib.sha256(file_digest(path)).hexdigest(),)
    files: dict[str, list[Path]] = {}
    for entry in sorted(path.iterdir(), key=lambda entry: entry.name):
        if match := CSV_NAME.fullmatch(entry.name):
            files.setdefault(plain(match[1]), []).append(entry)
    added = [name for name in TABLE_NAMES if name not in _FIRST_TABLES]
    later = [(name, *_ADDED_WITH.get(name, ())) for name in added]
    digest, digests = hashlib.sha256(), []
    for names in (_FIRST_TABLES, *later):
        for name in names:
            # Two series may have the same contents, so that only the name tells what they mean.
            if name not in _FIRST_TABLES and plain(name) in files:
                digest.update(name.encode())
            digest.update(b"".join(map(file_digest, files.get(plain(name), []))))
        digests.append(digest.hexdigest())
    return tuple(dict.fromkeys(reversed(digests)))


def file_digest(path: Path) -> bytes:
    """Return a file's SHA-256, or no bytes if it cannot be read, which its reader reports."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
    return b""
