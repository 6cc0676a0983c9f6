"""Turn a file into text, whatever its compression, encoding and line ends."""

import codecs
import gzip
import zlib
from pathlib import Path

from tieline_agents.files.tables import value_limits
from tieline_protocol.errors import InputError

_CHUNK_BYTES = 1 << 22


def read_text(path: Path) -> tuple[str, bool]:
    """Return the text with "\\n" line ends, and whether its encoding had to be guessed."""
    data = _read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path}: this is a workbook or an archive, not text. Save it as CSV, or give an .xlsx "
            "workbook with one sheet per table as the case."
        )
    try:
        text, guessed = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not valid {error.encoding}. Save the file as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: this is binary data, not text. Save the file as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def check_size(path: Path, size: int) -> None:
    if size > value_limits.FILE_BYTES:
        raise InputError(
            f"{path}: holds more than the limit of {value_limits.FILE_BYTES:,} bytes, packed or "
            "unpacked. Split the case into smaller ones."
        )


def _read_bytes(path: Path) -> bytes:
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            # The content decides, because browsers unpack a download and keep its name.
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = bytearray()
            while chunk := stream.read(_CHUNK_BYTES):
                data += chunk
                check_size(path, len(data))
            return bytes(data)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Pack it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _decode(data: bytes) -> tuple[str, bool]:
    # UTF-32 comes first because its little-endian mark begins with that of UTF-16.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32"), False
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16"), False
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return data.decode("utf-16-be" if even > odd else "utf-16-le"), False
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("cp1252"), True
    except UnicodeDecodeError:
        return data.decode("latin-1"), True
