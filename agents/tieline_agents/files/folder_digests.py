"""Digests of a case's table files, which stay comparable as releases add tables."""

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
"""Those of release 0.1.0, in the order of its digest. Stored runs need it, so never change it."""
_BROUGHT_BY = {"storage": (*SERIES_TABLES, "order_periods")}
"""The further files that came in the same release as a table."""


def table_digests(path: Path) -> tuple[str, ...]:
    """SHA-256 of a folder's tables or of a workbook, and then what earlier releases made of it.

    A later table is hashed after all earlier ones, in the order of `TABLE_NAMES`. So a release that
    knew fewer tables stopped at one of these digests.
    """
    digest = hashlib.sha256()
    if not path.is_dir():
        digest.update(file_digest(path))
        return (digest.hexdigest(),)
    files: dict[str, list[Path]] = {}
    for entry in sorted(path.iterdir(), key=lambda entry: entry.name):
        if match := CSV_NAME.fullmatch(entry.name):
            files.setdefault(plain(match[1]), []).append(entry)
    later = [
        (name, *_BROUGHT_BY.get(name, ())) for name in TABLE_NAMES if name not in _FIRST_TABLES
    ]
    digests = []
    for names in (_FIRST_TABLES, *later):
        for name in names:
            # Two series may have the same contents, so that only the name tells what they mean.
            if name not in _FIRST_TABLES and plain(name) in files:
                digest.update(name.encode())
            digest.update(b"".join(map(file_digest, files.get(plain(name), []))))
        digests.append(digest.hexdigest())
    return tuple(dict.fromkeys(reversed(digests)))


def file_digest(path: Path) -> bytes:
    """Empty if the file cannot be read: saying so is its reader's task."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
    return b""
