"""Links that delay every packet, for kernels without netem.

`delay_line.py SECONDS NEAR FAR [NEAR FAR ...]` makes these pairs of tun devices, prints a line, and
passes packets between the two of each pair, SECONDS late in each direction, until its input ends.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_LARGEST_PACKET = 65536


def open_tun(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI))
    return device


def carry(other_end: dict[int, int], seconds: float) -> None:
    in_flight: deque[tuple[float, int, bytes]] = deque()
    while True:
        pause = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
        # Unlike epoll, select does not round its timeout up to a millisecond.
        for device in select.select([sys.stdin.fileno(), *other_end], [], [], pause)[0]:
            if device not in other_end:
                return
            with suppress(BlockingIOError):
                while packet := os.read(device, _LARGEST_PACKET):
                    in_flight.append((time.monotonic() + seconds, other_end[device], packet))
        while in_flight and in_flight[0][0] <= time.monotonic():
            _, device, packet = in_flight.popleft()
            with suppress(OSError):  # That end is not up yet.
                os.write(device, packet)


def main() -> None:
    seconds, devices = float(sys.argv[1]), [open_tun(name) for name in sys.argv[2:]]
    with suppress(PermissionError):  # A real link does not wait for a free core.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(3))
    print(flush=True)
    carry({device: devices[k ^ 1] for k, device in enumerate(devices)}, seconds)


if __name__ == "__main__":
    main()
