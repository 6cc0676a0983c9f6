"""The transcript holds every byte that crossed a border, in frames that are only appended.

The file is `MAGIC`, then frames. A frame is its length and CRC-32, as little-endian unsigned
numbers of 8 and 4 bytes, and then msgpack:
[number, round, recovery, {agent: [request, reply or nil]}].
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import BinaryIO

import msgpack

from tieline_protocol.errors import InputError

FILE = "transcript.bin"
MAGIC = b"tieline transcript 1\n"
_HEAD = struct.Struct("<QI")


@dataclass(frozen=True)
class Frame:
    number: int
    round: int
    recovery: bool
    """True if the exchange greets or restores an agent, or failed. Methods never see these."""
    messages: Mapping[str, tuple[bytes, bytes | None]]

    def packed(self) -> bytes:
        body: bytes = msgpack.packb([self.number, self.round, self.recovery, self.messages])
        return _HEAD.pack(len(body), zlib.crc32(body)) + body


def read_frames(file: BinaryIO) -> Iterator[tuple[Frame, int]]:
    """Yield each frame with the offset of its end, up to the first that is torn or damaged."""
    file.seek(0)
    if not MAGIC.startswith(file.read(len(MAGIC))):
        raise InputError(f"{file.name} is damaged, or is a transcript of a newer Tieline.")
    while frame := read_frame(file):
        yield frame, file.tell()


def read_frame(file: BinaryIO) -> Frame | None:
    start = file.tell()
    left = file.seek(0, 2) - start - _HEAD.size
    file.seek(start)
    if left < 0:
        return None
    length, check = _HEAD.unpack(file.read(_HEAD.size))
    if length > left or zlib.crc32(body := file.read(length)) != check:
        return None
    try:
        match msgpack.unpackb(body):
            case [int(number), int(count), bool(recovery), dict(messages)] if all(
                map(_is_pair, messages.values())
            ):
                pairs = {name: tuple(pair) for name, pair in messages.items()}
                return Frame(number=number, round=count, recovery=recovery, messages=pairs)
    except (ValueError, TypeError, msgpack.UnpackException):
        pass
    return None


def _is_pair(pair: object) -> bool:
    match pair:
        case [bytes(), bytes() | None]:
            return True
    return False
