"""Encode typed records as msgpack bytes, and decode them.

A record is a frozen dataclass derived from `Record`. Its annotations are its schema, and decoding
checks every value against them. Arrays travel as raw little-endian bytes; nothing is ever pickled.

Every field is written, even at its default, so that a stored message keeps its meaning if a default
changes. A field that is newer than a message decodes as its default.
"""

import math
from collections.abc import Iterator
from dataclasses import MISSING, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgpack
import numpy as np

from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import ProtocolError
from tieline_protocol.record import Record

__all__ = ["MAX_BYTES", "VERSION", "Record", "decode", "encode", "is_padded", "sent_fields"]

VERSION = 1
MAX_BYTES = 1 << 30

_WIRE_TYPES: dict[Any, str] = {Floats: "<f8", Ints: "<i8"}
_BIN_32, _LARGE_BYTES = b"\xc6", 1 << 16
"""msgpack's mark for bytes with a length of four bytes, and the size from which it uses that."""
_MAX_DEPTH = 8
"""Cap on the nesting of records, so that a damaged message cannot exhaust the stack."""


R = TypeVar("R", bound=Record)


def encode(record: Record) -> bytes:
    packer = msgpack.Packer(default=_to_wire)
    return b"".join([packer.pack_array_header(2), packer.pack(VERSION), *_pieces(record, packer)])


def decode(data: bytes, kind: type[R]) -> R:
    """Return the record in `data`, or raise a `ProtocolError`, which never quotes a value."""
    if len(data) > MAX_BYTES:
        raise ProtocolError(f"a message of {len(data)} bytes is over the limit of {MAX_BYTES}")
    try:
        version, body = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ProtocolError("the bytes are not a Tieline message") from None
    if type(version) is not int or version != VERSION:
        raise ProtocolError(f"the message is not of protocol version {VERSION}")
    return _record(body, kind, 0)


def sent_fields(data: bytes) -> set[str]:
    """Return the fields that a valid message really holds. Nested ones are `outer.inner`."""
    return set(_paths(msgpack.unpackb(data)[1], ""))


def is_padded(data: bytes) -> bool:
    """Tell whether a valid message is longer than its values need, as when a field comes twice."""
    return len(data) > len(msgpack.packb(msgpack.unpackb(data)))


def _paths(raw: object, prefix: str) -> Iterator[str]:
    match raw:
        case [str(), dict(values)]:
            for name, value in values.items():
                yield prefix + name
                yield from _paths(value, f"{prefix}{name}.")


def _pieces(value: object, packer: msgpack.Packer) -> Iterator[bytes | memoryview]:
    """Yield the bytes that `packer` would give, without copying a large array three times."""
    if isinstance(value, Record) and _is_large(value):
        yield packer.pack_array_header(2) + packer.pack(value.wire_name)
        yield packer.pack_map_header(len(fields(value)))
        for field in fields(value):
            yield packer.pack(field.name)
            yield from _pieces(getattr(value, field.name), packer)
    elif isinstance(value, np.ndarray) and _is_large(value):
        yield packer.pack_array_header(3) + packer.pack(value.dtype.str) + packer.pack(value.shape)
        yield _BIN_32 + value.nbytes.to_bytes(4, "big")
        yield np.ascontiguousarray(value).data
    else:
        yield packer.pack(value)


def _is_large(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return _LARGE_BYTES <= value.nbytes <= MAX_BYTES and value.dtype.str in _WIRE_TYPES.values()
    return isinstance(value, Record) and any(map(_is_large, vars(value).values()))


def _to_wire(value: object) -> object:
    if isinstance(value, Record):
        return [value.wire_name, {f.name: getattr(value, f.name) for f in fields(value)}]
    if isinstance(value, np.ndarray) and value.dtype.kind in "fi":
        wire_type = f"<{value.dtype.kind}8"
        return [wire_type, value.shape, value.astype(wire_type, copy=False).tobytes()]
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot go into a message")


def _record(raw: Any, expected: type[R], depth: int) -> R:
    match raw:
        case [str(name), dict(values)] if depth < _MAX_DEPTH:
            kind = Record.kinds.get(name)
        case _:
            kind = None
    if kind is None or not issubclass(kind, expected):
        raise ProtocolError(f"expected a record of kind {expected.wire_name}")
    schema = {f.name: f for f in fields(kind)}
    if not values.keys() <= schema.keys():
        raise ProtocolError(f"{name} has a field that it does not declare")
    for key, declared in schema.items():
        if key in values:
            values[key] = _value(values[key], declared.type, f"{name}.{key}", depth)
        elif declared.default is MISSING and declared.default_factory is MISSING:
            raise ProtocolError(f"{name}.{key} is missing")
    try:
        return kind(**values)
    except ValueError as error:
        raise ProtocolError(f"{name} is inconsistent: {error}") from None


def _value(raw: Any, hint: Any, where: str, depth: int, unbounded: bool = False) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _value(raw, arguments[0], where, depth, unbounded=True)
    if hint in _WIRE_TYPES:
        return _array(raw, _WIRE_TYPES[hint], where, unbounded)
    if origin in (Union, UnionType):
        (present,) = (option for option in arguments if option is not NoneType)
        return None if raw is None else _value(raw, present, where, depth)
    if origin is tuple and type(raw) is list:
        return tuple(_value(item, arguments[0], where, depth) for item in raw)
    if origin is Literal and type(raw) is str and raw in arguments:
        return raw
    if hint is float and type(raw) in (int, float):
        if math.isnan(raw) or (math.isinf(raw) and not unbounded):
            raise ProtocolError(f"{where} is not finite")
        return float(raw)
    if hint in (int, bool, str) and type(raw) is hint:
        return raw
    if origin is None and issubclass(hint, Record):
        return _record(raw, hint, depth + 1)
    raise ProtocolError(f"{where} has the wrong type")


def _array(raw: Any, wire_type: str, where: str, unbounded: bool) -> Any:
    match raw:
        case [str(given), list(shape), bytes(data)] if (
            given == wire_type
            and len(shape) <= 3
            and all(type(n) is int and n >= 0 for n in shape)
            and 8 * math.prod(shape) == len(data)
            and math.prod(max(n, 1) for n in shape) <= MAX_BYTES
        ):
            array = np.frombuffer(data, wire_type).reshape(shape)
        case _:
            raise ProtocolError(f"{where} is not an array of {wire_type}")
    if np.isnan(array).any() if unbounded else not np.isfinite(array).all():
        raise ProtocolError(f"{where} is not finite")
    return array
