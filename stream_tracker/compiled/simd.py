"""Eight numbers that a kernel computes with at once, in the processor's vector registers.

Arithmetic, `abs`, `min`, `max`, `math.sqrt` and `math.floor` work lane by lane, and spread a plain number over all
lanes. So a kernel without branches serves one value or eight, and to the type checker both are floats. A comparison
gives an integer with one bit for each lane. The functions here exist inside kernels only, and check no index.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

Lanes = float
WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_MASK = ir.VectorType(ir.IntType(1), WIDTH)


def load_lanes(array: Any, *index: int) -> Lanes:
    """Eight neighbours along the last axis of a contiguous array of single or double precision."""
    raise TypeError("lanes exist inside kernels only")


def store_lanes(value: Lanes, array: Any, *index: int) -> None:
    raise TypeError("lanes exist inside kernels only")


def lanes_of(*values: float) -> Lanes:
    """Eight values, or one for all lanes."""
    raise TypeError("lanes exist inside kernels only")


def lane(value: Lanes, index: int) -> float:
    raise TypeError("lanes exist inside kernels only")


def sum_lanes(value: Lanes) -> float:
    raise TypeError("lanes exist inside kernels only")


def choose(mask: int, where_set: Lanes, elsewhere: Lanes) -> Lanes:
    raise TypeError("lanes exist inside kernels only")


def lowest_lane(mask: int) -> int:
    """The lowest bit that is set. `mask &= mask - 1` then clears it."""
    raise TypeError("lanes exist inside kernels only")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES_TYPE:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0))
    return shuffled(builder, first, [0] * WIDTH)


def _declare(function: Any, result: Any, needs_lanes: bool) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            if not needs_lanes or LANES_TYPE in args:
                return signature(result, *map(types.unliteral, args))
            return None

    infer_global(function)(Template)


def _lane_by_lane(function: Any, count: int, emit: Callable[..., Any], result: Any = LANES_TYPE) -> None:
    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return emit(builder, *(_spread(context, builder, *given) for given in zip(args, call.args, strict=True)))

    _declare(function, result, needs_lanes=True)
    plain = (types.Number, types.Boolean) if count == 2 else ()
    for kinds in [
        (LANES_TYPE,) * count,
        *((LANES_TYPE, kind) for kind in plain),
        *((kind, LANES_TYPE) for kind in plain),
    ]:
        lower_builtin(function, *kinds)(lower)


def defines(function: Any, result: Any) -> Any:
    _declare(function, result, needs_lanes=False)
    return lower_builtin(function, types.VarArg(types.Any))


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered(symbol, a, b), ir.IntType(WIDTH)), ir.IntType(64)
    )


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _lane_by_lane(getattr(operator, _prefix + _name), 2, getattr(ir.IRBuilder, _emit))
_lane_by_lane(operator.neg, 1, ir.IRBuilder.fneg)
_lane_by_lane(operator.lt, 2, _comparison("<"), types.int64)
_lane_by_lane(operator.gt, 2, _comparison(">"), types.int64)
_lane_by_lane(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_lane_by_lane(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_lane_by_lane(abs, 1, _intrinsic("fabs"))
_lane_by_lane(math.sqrt, 1, _intrinsic("sqrt"))
_lane_by_lane(math.floor, 1, _intrinsic("floor"))


def _address(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, args[0])
    index = [context.cast(builder, value, kind, types.intp) for value, kind in zip(args[1:], kinds[1:], strict=True)]
    if kinds[0].layout != "C" or kinds[0].ndim != len(index):
        raise TypeError("lanes need a contiguous array, and an index for each of its axes")
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kinds[0].dtype), WIDTH).as_pointer())


@defines(load_lanes, LANES_TYPE)
def _load(context: Any, builder: Any, call: Any, args: Any) -> Any:
    loaded = builder.load(_address(context, builder, call.args, args), align=4)
    return loaded if loaded.type == _VECTOR else builder.fpext(loaded, _VECTOR)


@defines(store_lanes, types.none)
def _store(context: Any, builder: Any, call: Any, args: Any) -> Any:
    value = _spread(context, builder, args[0], call.args[0])
    if call.args[1].dtype == types.float32:
        value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), WIDTH))
    builder.store(value, _address(context, builder, call.args[1:], args[1:]), align=4)
    return context.get_dummy_value()


@defines(lanes_of, LANES_TYPE)
def _build(context: Any, builder: Any, call: Any, args: Any) -> Any:
    vector = _spread(context, builder, args[0], call.args[0])
    for index in range(1, len(args)):
        value = context.cast(builder, args[index], call.args[index], types.float64)
        vector = builder.insert_element(vector, value, ir.IntType(32)(index))
    return vector


@defines(lane, types.float64)
def _extract(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.extract_element(*args)


@defines(sum_lanes, types.float64)
def _sum(_: Any, builder: Any, __: Any, args: Any) -> Any:
    vector = args[0]
    for distance in (4, 2, 1):
        vector = builder.fadd(vector, shuffled(builder, vector, [index ^ distance for index in range(WIDTH)]))
    return builder.extract_element(vector, ir.IntType(32)(0))


@defines(choose, LANES_TYPE)
def _choose(context: Any, builder: Any, call: Any, args: Any) -> Any:
    mask = builder.bitcast(builder.trunc(args[0], ir.IntType(WIDTH)), _MASK)
    return builder.select(mask, *(_spread(context, builder, args[i], call.args[i]) for i in (1, 2)))


@defines(lowest_lane, types.int64)
def _lowest(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.cttz(args[0], cgutils.true_bit)
