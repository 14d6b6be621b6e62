"""A row of 32 floats that a kernel treats as one number, held in the processor's vector registers.

Numba leaves loops this short unvectorized, and any loop that calls the C library's exp or log.
Here + − * /, min, max, abs, and math's sqrt, exp and log act on every lane, and mix with floats.
Each is plain IEEE arithmetic, so results do not depend on the processor.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending, types

from ptw.numerics import instructions

LANES = 32
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_BY_NAME = {"__module__": __name__, "__reduce__": lambda _: "_LANES"}  # for pickle
_LANES = type("Lanes", (types.Type,), _BY_NAME)("lanes")
extending.register_model(type(_LANES))(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _FLOATS)
)


def _define(function: Any, emit: Callable[..., Any], result: Any, *forms: tuple[Any, ...]) -> None:
    """Compile `function`, on arguments of these types, to what `emit(builder, *values)` builds."""

    def typer(w: Any, x: Any = None, y: Any = None, z: Any = None) -> Any:
        given = [kind for kind in (w, x, y, z) if kind is not None]
        fits = (len(form) == len(given) and all(map(isinstance, given, form)) for form in forms)
        plain = all(kind.layout == "C" for kind in given if isinstance(kind, types.Array))
        return result if plain and any(fits) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def convert(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value)
            return _spread(builder, value) if isinstance(kind, types.Float) else value

        return emit(builder, *map(convert, signature.args, values))

    extending.type_callable(function)(lambda _: typer)
    for form in forms:
        extending.lower_builtin(function, *form)(lower)


def _pick(builder: Any, x: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(x, x, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _spread(builder: Any, x: Any) -> Any:
    return _pick(builder, builder.insert_element(_FLOATS(0.0), x, ir.IntType(32)(0)), [0] * LANES)


def _choose(comparison: str, builder: Any, x: Any, y: Any, *either: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, x, y), *(either or (x, y)))


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """By Estrin's scheme, whose steps need not wait for each other."""
    terms = [_FLOATS(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [builder.fadd(low, builder.fmul(high, x)) for low, high in pairs] + odd
        x = builder.fmul(x, x)
    return terms[0]


def _exp(builder: Any, x: Any) -> Any:
    """Arguments are held within ±700."""
    x = _choose("<", builder, _choose(">", builder, x, _FLOATS(-700.0)), _FLOATS(700.0))
    rounder = _FLOATS(1.5 * 2**52 + 1023)  # adding it leaves a biased exponent in the last bits
    rounded = builder.fadd(builder.fmul(x, _FLOATS(1 / math.log(2))), rounder)
    for part_of_log_two in 0.6931471803691238, 1.9082149292705877e-10:
        x = builder.fsub(x, builder.fmul(builder.fsub(rounded, rounder), _FLOATS(part_of_log_two)))
    power = builder.bitcast(builder.shl(builder.bitcast(rounded, _BITS), _BITS(52)), _FLOATS)
    return builder.fmul(_polynomial(builder, x, [1 / math.factorial(k) for k in range(13)]), power)


def _log(builder: Any, x: Any) -> Any:
    """Arguments are positive, finite and not subnormal."""
    bits = builder.bitcast(x, _BITS)
    twos = builder.ashr(builder.sub(bits, _BITS(0x3FE6A09E667F3BCD)), _BITS(52))
    x = builder.bitcast(builder.sub(bits, builder.shl(twos, _BITS(52))), _FLOATS)  # √½ to √2
    x = builder.fdiv(builder.fsub(x, _FLOATS(1.0)), builder.fadd(x, _FLOATS(1.0)))
    series = _polynomial(builder, builder.fmul(x, x), [2 / k for k in range(1, 20, 2)])
    whole = builder.fmul(builder.sitofp(twos, _FLOATS), _FLOATS(math.log(2)))
    return builder.fadd(builder.fmul(series, x), whole)


def _total(builder: Any, x: Any) -> Any:
    while half := x.type.count // 2:
        x = builder.fadd(*(_pick(builder, x, [*range(i, i + half)]) for i in (0, half)))
    return builder.extract_element(x, ir.IntType(32)(0))


def _call(name: str, builder: Any, x: Any) -> Any:
    return instructions.call_intrinsic(builder, f"llvm.{name}.v{LANES}f64", x)


def _row(builder: Any, table: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(table.data, _FLOATS.as_pointer()), [row])


def _store(builder: Any, table: Any, row: Any, x: Any) -> None:
    builder.store(x, _row(builder, table, row), align=8)


def _move(builder: Any, table: Any, row: Any, start: Any, x: Any = None) -> Any:
    """Read lanes, or write `x`. Those at the end of a row go by way of a spare place."""
    width, element = instructions.members(builder, table.shape)[-1], table.data.type.pointee
    kind, count = ir.VectorType(element, LANES), builder.sub(width, start)
    place = builder.gep(table.data, [builder.add(builder.mul(row, width), start)])
    spare = instructions.variable(builder, kind)
    short = builder.icmp_signed("<", count, count.type(LANES))
    whole = builder.select(short, spare, builder.bitcast(place, spare.type))
    if x is not None:
        builder.store(x, whole, align=1)
    with builder.if_then(short, likely=False):
        size = 8 if isinstance(element, ir.DoubleType) else element.width // 8
        target, source = (spare, place) if x is None else (place, spare)
        instructions.copy_bytes(builder, target, source, builder.mul(count, count.type(size)))
    if x is None:
        x = builder.load(whole, align=1)
        return x if kind == _FLOATS else builder.sitofp(x, _FLOATS)
    return None


def read(table: Any, row: int, start: int) -> Any:
    """In a kernel: a row's columns from `start`, in any C-contiguous array of floats, signed
    integers or truth values. Lanes past the row's end hold nothing of use."""


def write(table: Any, row: int, start: int, lanes: Any) -> None:
    """In a kernel: undo `read`, for floats."""


def load(table: Any, row: int) -> Any:
    """In a kernel: a row of a C-contiguous (rows, LANES) array of floats."""


def store(table: Any, row: int, lanes: Any) -> None:
    """In a kernel: overwrite a row with lanes, or with one float."""


def total(lanes: Any) -> Any:
    """In a kernel: the sum of the lanes."""


def if_less(x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """In a kernel: a choice in each lane. All but `x` may be plain floats."""


def if_equal(x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """In a kernel: likewise."""


_ONE, _ROW = (type(_LANES),), (types.Array, types.Integer)
_TWO = _ONE * 2, (*_ONE, types.Float), (types.Float, *_ONE)
_FOUR = [(*_ONE, *rest) for rest in product((*_ONE, types.Float), repeat=3)]
_define(operator.add, ir.IRBuilder.fadd, _LANES, *_TWO)
_define(operator.sub, ir.IRBuilder.fsub, _LANES, *_TWO)
_define(operator.mul, ir.IRBuilder.fmul, _LANES, *_TWO)
_define(operator.truediv, ir.IRBuilder.fdiv, _LANES, *_TWO)
_define(min, partial(_choose, "<"), _LANES, *_TWO)
_define(max, partial(_choose, ">"), _LANES, *_TWO)
_define(if_less, partial(_choose, "<"), _LANES, *_FOUR)
_define(if_equal, partial(_choose, "=="), _LANES, *_FOUR)
_define(math.exp, _exp, _LANES, _ONE)
_define(math.log, _log, _LANES, _ONE)
_define(math.sqrt, partial(_call, "sqrt"), _LANES, _ONE)
_define(abs, partial(_call, "fabs"), _LANES, _ONE)
_define(read, _move, _LANES, (*_ROW, types.Integer))
_define(write, _move, types.none, (*_ROW, types.Integer, *_ONE))
_define(total, _total, types.float64, _ONE)
_define(load, lambda builder, *row: builder.load(_row(builder, *row), align=8), _LANES, _ROW)
_define(store, _store, types.none, (*_ROW, *_ONE), (*_ROW, types.Float))
