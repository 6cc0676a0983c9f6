"""The status line, which says what a run is waiting for. Only the command line shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_displays: list[Callable[[str], None]] = []


def announce(text: str) -> None:
    """Replace the status line, if there is one. Any thread may call it."""
    for show in _displays[-1:]:  # The slice is safe while another thread removes a display.
        show(text)


@contextmanager
def announcing_to(show: Callable[[str], None]) -> Iterator[None]:
    _displays.append(show)
    try:
        yield
    finally:
        _displays.remove(show)
