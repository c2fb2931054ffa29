"""Lanes in single precision, for a long sum of small terms: twice as many of these fit a vector register.

The functions here exist inside kernels only. An operand is such lanes, or an entry of a single-precision array.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from stream_tracker.compiled.simd import LANES_TYPE, WIDTH, Lanes, defines, shuffled

SingleLanes = float

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


def narrowed(value: Lanes) -> SingleLanes:
    raise TypeError("lanes exist inside kernels only")


def widened(value: SingleLanes) -> Lanes:
    raise TypeError("lanes exist inside kernels only")


def product(one: SingleLanes, other: SingleLanes) -> SingleLanes:
    raise TypeError("lanes exist inside kernels only")


def product_plus(one: SingleLanes, other: SingleLanes, addend: SingleLanes) -> SingleLanes:
    raise TypeError("lanes exist inside kernels only")


class _SingleLanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("SingleLanes")


_SINGLE_LANES = _SingleLanesType()
register_model(_SingleLanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return shuffled(builder, builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)), [0] * WIDTH)


@defines(narrowed, _SINGLE_LANES)
def _narrow(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.fptrunc(args[0], _VECTOR)


@defines(widened, LANES_TYPE)
def _widen(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.fpext(args[0], ir.VectorType(ir.DoubleType(), WIDTH))


@defines(product, _SINGLE_LANES)
def _multiply(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.fmul(*(_spread(builder, value) for value in args))


@defines(product_plus, _SINGLE_LANES)
def _multiply_and_add(_: Any, builder: Any, __: Any, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f32")
    return builder.call(fused, [_spread(builder, value) for value in args])
