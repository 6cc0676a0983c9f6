"""Wording that all parties' messages to the user share."""

from collections.abc import Iterable


def listed(items: Iterable[object], separator: str = ", ", most: int = 6) -> str:
    """Join the first few items, and say how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return separator.join(words[:most]) + more


def printable(text: str) -> str:
    """Replace the control characters in a user's text, which could drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text)
