"""What tells a resumed run whether its case is still the same."""

import hashlib

from tieline.inputs.case import Case


def case_digest(case: Case) -> str:
    """SHA-256 of all that the driver reads of the case."""
    tables = case.partitioned.tables() if case.partitioned else case.tables
    digest = hashlib.sha256(tables.digest().encode() if tables else b"")
    for rows in vars(case.optional_grid).values() if case.optional_grid else ():
        for column in vars(rows).values():
            digest.update(repr(column.shape).encode() + column.tobytes())
    return digest.hexdigest()
