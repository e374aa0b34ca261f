"""A few float64 numbers as one value in a compiled loop, where `vectors` is not precise enough.

They take ``+ - *`` with one another and with plain numbers, and exist only inside kernels. Places
are flat indices into contiguous float64 arrays, and are not checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16


class Doubles(types.Type):
    """numba's name for `count` numbers side by side."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"float64x{count}")


@register_model(Doubles)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Doubles) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


def padded(count: int) -> int:
    """`count`, rounded up to a multiple of `WIDTH`."""
    return count + -count % WIDTH


def load(array: Any, place: int) -> Any:
    """Sixteen numbers of `array`, from `place` on."""


def load_four(array: Any, place: int) -> Any:
    """Four numbers of `array`, from `place` on."""


def store(array: Any, place: int, numbers: Any) -> None:
    """The reverse of either load."""


def zeros() -> Any:
    """Sixteen zeros."""


def four_zeros() -> Any:
    """Four zeros."""


type_callable(load)(lambda _: lambda array, place: Doubles(WIDTH))
type_callable(load_four)(lambda _: lambda array, place: Doubles(4))
type_callable(store)(lambda _: lambda array, place, numbers: types.none)
type_callable(zeros)(lambda _: lambda: Doubles(WIDTH))
type_callable(four_zeros)(lambda _: lambda: Doubles(4))


def address(context: Any, builder: Any, array: Any, place: Any, kind: Any) -> Any:
    """A pointer to the `kind` of value at `place` in an `array`, given as its type and value."""
    data = builder.extract_value(
        array[1], context.data_model_manager[array[0]].get_field_position("data")
    )
    return builder.bitcast(builder.gep(data, [place]), context.get_value_type(kind).as_pointer())


@lower_builtin(load, types.Array, types.Integer)
@lower_builtin(load_four, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0], arguments[0]
    return builder.load(
        address(context, builder, array, arguments[1], signature.return_type), align=8
    )


@lower_builtin(store, types.Array, types.Integer, Doubles)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0], arguments[0]
    pointer = address(context, builder, array, arguments[1], signature.args[2])
    builder.store(arguments[2], pointer, align=8)
    return context.get_dummy_value()


@lower_builtin(zeros)
@lower_builtin(four_zeros)
def _zeros(context: Any, _builder: Any, signature: Any, _arguments: Any) -> Any:
    return context.get_constant_null(signature.return_type)


def _define(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: a if isinstance(a, Doubles) else None)

    @lower_builtin(function, Doubles, Doubles)
    @lower_builtin(function, Doubles, types.float64)
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if right.type != left.type:
            everywhere = ir.VectorType(ir.IntType(32), left.type.count)(None)
            right = builder.insert_element(left, right, ir.IntType(32)(0))
            right = builder.shuffle_vector(right, right, everywhere)
        return getattr(builder, instruction)(left, right, flags=("contract", "nsz"))


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
