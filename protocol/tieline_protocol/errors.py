"""The errors that every party raises, and the wording that their messages share."""

from collections.abc import Iterable


class TielineError(Exception):
    """A failure whose message is written for the user."""


class InputError(TielineError, ValueError):
    """A case, file or option that cannot be used. The message names the place and the cause."""


class ProtocolError(TielineError):
    """Bytes that are not a valid message, or a message that does not fit its request."""


class SolverError(TielineError):
    """No solver could settle a problem either way."""


def listed(items: Iterable[object], separator: str = ", ", most: int = 6) -> str:
    """Join the first few items, and say how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return separator.join(words[:most]) + more


def printable(text: str) -> str:
    """Replace the control characters in a user's text, which could drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text)
