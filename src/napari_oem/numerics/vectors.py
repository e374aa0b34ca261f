"""Sixteen float32 numbers as one value in a compiled loop.

numba keeps running sums in memory and seldom vectorises across them. With these, a loop is written
for one small problem and solves sixteen, in registers. They take ``+ - * /`` with one another and
with plain numbers, and exist only inside kernels. Places are flat indices, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)
_FLAGS = ("contract", "nsz")

Vector = Any


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _VectorType()


def load(array: Any, place: int) -> Vector:
    """Sixteen numbers of a contiguous float32 `array`, from `place` on."""


def gather(array: Any, indices: Any, place: int) -> Vector:
    """``array[i]`` for sixteen of the uint32 `indices`, from `place` on."""


def store(array: Any, place: int, vector: Vector) -> None:
    """The reverse of `load`."""


def repeat(number: float) -> Vector:
    """Sixteen of one number."""


def root(vector: Vector) -> Vector:
    """Square roots."""


def at_least(vector: Vector, least: Any) -> Vector:
    """The larger of the two; `least` for NaN."""


type_callable(load)(lambda _: lambda array, place: _VECTOR)
type_callable(gather)(lambda _: lambda array, indices, place: _VECTOR)
type_callable(store)(lambda _: lambda array, place, vector: types.none)
type_callable(repeat)(lambda _: lambda number: _VECTOR)
type_callable(root)(lambda _: lambda vector: _VECTOR)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    # `make_array` would copy the whole array's description, which is slow to compile.
    field = context.data_model_manager[kind].get_field_position("data")
    return builder.gep(builder.extract_value(array, field), [place])


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _pointer(context, builder, signature.args[0], *arguments)
    return builder.load(builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)


@lower_builtin(gather, types.Array, types.Array, types.Integer)
def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = _pointer(context, builder, signature.args[1], *arguments[1:])
    vector = ir.Constant(_FLOATS, None)
    for lane in range(WIDTH):
        index = builder.zext(builder.load(builder.gep(first, [_INDEX(lane)])), ir.IntType(64))
        number = builder.load(_pointer(context, builder, signature.args[0], arguments[0], index))
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


@lower_builtin(store, types.Array, types.Integer, _VectorType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _pointer(context, builder, signature.args[0], *arguments[:2])
    builder.store(arguments[2], builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)
    return context.get_dummy_value()


@lower_builtin(repeat, types.Number)
def _repeat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _as_vector(context, builder, signature.args[0], arguments[0])


@lower_builtin(root, _VectorType)
def _root(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    return builder.call(function, arguments)


def _define(function: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    """Let `function` take two vectors, or a vector and a number."""
    type_callable(function)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    for other in (_VectorType, types.Number):
        lower_builtin(function, _VectorType, other)(lower)
    lower_builtin(function, types.Number, _VectorType)(lower)


def _arithmetic(instruction: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
_define(at_least, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
