"""Collect what is wrong with some input, so that the user hears all of it at once."""

from collections.abc import Callable

import numpy as np

from tieline_protocol.arrays import Bools
from tieline_protocol.errors import InputError

MAX_LISTED = 30
MAX_PER_CHECK = 5


class Problems:
    """Faults, which `check` raises together, and notices, which do not stop a run."""

    def __init__(self) -> None:
        self._listed: list[str] = []
        self._count = 0
        self._notices: dict[str, None] = {}

    def __len__(self) -> int:
        return self._count

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(self._notices)

    def notice(self, message: str) -> None:
        self._notices[message] = None

    def add(self, message: str) -> None:
        """Record a fault. The message names the place, the cause and the fix."""
        self._count += 1
        if len(self._listed) < MAX_LISTED:
            self._listed.append(message)

    def add_each(self, faulty: Bools, describe: Callable[[int], str]) -> None:
        """Record a fault per marked row, listing few so that other kinds of fault stay in view."""
        rows = np.flatnonzero(faulty)
        for row in rows[:MAX_PER_CHECK].tolist():
            self.add(describe(row))
        self._count += len(rows[MAX_PER_CHECK:])

    def check(self) -> None:
        """Raise one InputError for the faults recorded since the last check, if there are any."""
        listed, count = self._listed, self._count
        self._listed, self._count = [], 0
        if count == 1:
            raise InputError(listed[0])
        if count > len(listed):
            listed.append(f"... and {count - len(listed):,} more.")
        if count:
            raise InputError("\n  ".join([f"{count:,} problems in the input:", *listed]))


def quote(text: str) -> str:
    """Quote a user's text for a message: shortened, and with control characters made visible."""
    return repr(str(text) if len(text) <= 40 else text[:40] + "...")
