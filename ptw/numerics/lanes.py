"""Lanes: a row of 32 floats that a kernel treats as one number, in the vector registers.

This is a small private language inside Numba. Numba leaves short loops unvectorized, and any loop
that calls the C library's exp or log. Arithmetic on lanes is always vector code. The 32 lanes are
usually 32 trials, and in `quadrature` the nodes of a panel.

Read a kernel that uses lanes as though it were written for one trial:

    for start in range(0, size, LANES):
        x = read(table, row, start)              # table[row, start : start + 32]
        y = if_less(x, 0.0, 0.0, math.sqrt(x))   # 0 if x < 0 else √x, in each lane
        write(table, row, start, y)

+ − * /, min, max, abs, and math's sqrt, exp and log act on every lane, and mix with floats but not
with integers. There is no unary minus, so write 0.0 − x. There is no comparison and no `if` on
lanes: `if_less` and `if_equal` choose between values that have both been computed. A variable that
will hold lanes must start as lanes, which is why some start as 0.0 * x. `read` and `write` reach
any array; `load` and `store` reach a work array whose rows are one set of lanes each. All four
number the rows of an array of more dimensions straight through, and none checks its bounds.

Use lanes where a profile shows a kernel waiting on exp, log or a short loop, and the number of arms
need not be known when it is compiled; otherwise write plain Numba, or see `unrolled`. Each
operation is plain IEEE arithmetic, so results do not depend on the processor or on other lanes.

The rest of this file tells Numba which LLVM instructions to write for each operation.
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
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
#: A float has so many bits of mantissa, below those of its exponent.
_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


class _LanesType(types.Type):  # type: ignore[misc]
    """Numba knows lanes by this type."""

    def __reduce__(self) -> str:
        """Pickle the one instance by its name."""
        return "_LANES"


_LANES = _LanesType("lanes")
extending.register_model(_LanesType)(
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
    """Return a vector of the given lanes of x."""
    return builder.shuffle_vector(x, x, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _spread(builder: Any, x: Any) -> Any:
    """Return a float in every lane."""
    return _pick(builder, builder.insert_element(_FLOATS(0.0), x, ir.IntType(32)(0)), [0] * LANES)


def _choose(comparison: str, builder: Any, x: Any, y: Any, *either: Any) -> Any:
    """Return the first of `either` where x compares so with y, else the second; by default x, y."""
    return builder.select(builder.fcmp_ordered(comparison, x, y), *(either or (x, y)))


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Evaluate a polynomial by Estrin's scheme, whose steps need not wait for each other."""
    terms = [_FLOATS(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [builder.fadd(low, builder.fmul(high, x)) for low, high in pairs] + odd
        x = builder.fmul(x, x)
    return terms[0]


def _exp(builder: Any, x: Any) -> Any:
    """Return exp(x) as 2^n times the series at x − n log 2. Arguments are held within ±700."""
    x = _choose("<", builder, _choose(">", builder, x, _FLOATS(-700.0)), _FLOATS(700.0))
    rounder = _FLOATS(1.5 * 2**52 + 1023)  # adding it leaves a biased exponent in the last bits
    rounded = builder.fadd(builder.fmul(x, _FLOATS(1 / math.log(2))), rounder)
    for part_of_log_two in 0.6931471803691238, 1.9082149292705877e-10:
        x = builder.fsub(x, builder.fmul(builder.fsub(rounded, rounder), _FLOATS(part_of_log_two)))
    power = builder.bitcast(
        builder.shl(builder.bitcast(rounded, _BITS), _BITS(_MANTISSA_BITS)), _FLOATS
    )
    return builder.fmul(_polynomial(builder, x, [1 / math.factorial(k) for k in range(13)]), power)


def _log(builder: Any, x: Any) -> Any:
    """Return log x as n log 2 plus a series at x / 2^n. x is positive, finite and not subnormal."""
    bits = builder.bitcast(x, _BITS)
    twos = builder.ashr(builder.sub(bits, _BITS(_BITS_OF_ROOT_HALF)), _BITS(_MANTISSA_BITS))
    x = builder.bitcast(
        builder.sub(bits, builder.shl(twos, _BITS(_MANTISSA_BITS))), _FLOATS
    )  # √½ to √2
    x = builder.fdiv(builder.fsub(x, _FLOATS(1.0)), builder.fadd(x, _FLOATS(1.0)))
    series = _polynomial(builder, builder.fmul(x, x), [2 / k for k in range(1, 20, 2)])
    whole = builder.fmul(builder.sitofp(twos, _FLOATS), _FLOATS(math.log(2)))
    return builder.fadd(builder.fmul(series, x), whole)


def _total(builder: Any, x: Any) -> Any:
    """Sum the lanes by adding halves, in an order that is the same on every processor."""
    while half := x.type.count // 2:
        x = builder.fadd(*(_pick(builder, x, [*range(i, i + half)]) for i in (0, half)))
    return builder.extract_element(x, ir.IntType(32)(0))


def _call(name: str, builder: Any, x: Any) -> Any:
    return instructions.call_intrinsic(builder, f"llvm.{name}.v{LANES}f64", x)


def _row_address(builder: Any, table: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(table.data, _FLOATS.as_pointer()), [row])


def _store(builder: Any, table: Any, row: Any, x: Any) -> None:
    builder.store(x, _row_address(builder, table, row), align=8)


def _read_or_write(builder: Any, table: Any, row: Any, start: Any, x: Any = None) -> Any:
    """Read lanes, or write `x`. Those at the end of a row go by way of a spare place."""
    width = instructions.members(builder, table.shape)[-1]
    element = table.data.type.pointee
    kind = ir.VectorType(element, LANES)
    count = builder.sub(width, start)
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
    """Return a row's columns from `start` as lanes, in a kernel.

    The table is any C-contiguous array of floats, signed integers or truth values. Lanes past the
    row's end hold nothing of use.
    """


def write(table: Any, row: int, start: int, lanes: Any) -> None:
    """Store lanes in a row of floats from `start`, as far as the row goes, in a kernel."""


def load(table: Any, row: int) -> Any:
    """Return a row of a C-contiguous (rows, LANES) array of floats, in a kernel."""


def store(table: Any, row: int, lanes: Any) -> None:
    """Overwrite a row of such an array with lanes, or with one float, in a kernel."""


def total(lanes: Any) -> Any:
    """Return the sum of the lanes, in a kernel."""


def if_less(x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """Choose `then` in each lane where x < y, in a kernel. All but `x` may be plain floats."""


def if_equal(x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """Choose `then` in each lane where x = y, in a kernel. All but `x` may be plain floats."""


# These are the types of arguments that the operations take.
_ONE = (_LanesType,)
_ROW = (types.Array, types.Integer)
_TWO = [(_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)]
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
_define(read, _read_or_write, _LANES, (*_ROW, types.Integer))
_define(write, _read_or_write, types.none, (*_ROW, types.Integer, *_ONE))
_define(total, _total, types.float64, _ONE)
_define(
    load, lambda builder, *row: builder.load(_row_address(builder, *row), align=8), _LANES, _ROW
)
_define(store, _store, types.none, (*_ROW, *_ONE), (*_ROW, types.Float))
