"""Draw the last line of standard input on standard error, with the time that has passed.

It runs as a process of its own, because a solver can hold the GIL for a whole solve, and no
thread of the command could draw meanwhile. It may import only the standard library.
"""

import os
import signal
import sys
import threading
import time
from collections import deque
from itertools import cycle

_FRAME_SECONDS = 0.125


def _draw(text: str) -> None:
    """Draw the line and return the cursor to its start, so that other output overwrites it."""
    # Some terminals give no width. A line that filled the last column would wrap.
    width = (os.get_terminal_size(2).columns or 80) - 1
    sys.stderr.write(f"\r{text[:width]:<{width}}\r")
    sys.stderr.flush()


def _tick() -> None:
    start, latest = time.monotonic(), deque(["Starting"], maxlen=1)

    def listen() -> None:
        for line in sys.stdin.buffer:
            latest.append(line.decode(errors="replace").strip())

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    for mark in cycle("|/-\\"):
        ended = not listener.is_alive()
        minutes, seconds = divmod(int(time.monotonic() - start), 60)
        _draw(f"{mark} {minutes}:{seconds:02} {latest[0]}")
        if ended:
            break
        listener.join(_FRAME_SECONDS)
    _draw("")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It ends when the command closes the pipe.
    try:
        _tick()
    except OSError:  # The terminal is gone.
        os._exit(0)
