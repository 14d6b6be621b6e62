"""Unrolled code: plain Python that runs once, when a kernel is compiled, and writes its arithmetic.

This is a small private language over LLVM. A function marked `@unrolled` is not itself compiled. It
is called with stand-ins for its arguments: a `Table` for an array, a `Value` for a number, and a
list for a tuple. Each operation on a stand-in writes one instruction into the calling kernel.

So there are two times to keep apart when reading it. Python's own lists, `for` and `if` act while
compiling, and cost nothing later. `columns`, `loop` and `where` are the loops and the choice of the
compiled code:

    @unrolled
    def _add_up(rows, total):              # `rows` is a tuple of arrays, one for each arm
        for some in columns(total):        # a compiled loop, over several trials at a time
            found = rows[0][some]
            for row in rows[1:]:           # a Python loop, which leaves one addition for each arm
                found = found + row[some]
            total[some] = where(found < 0.0, 0.0, found)

The body of a compiled loop runs once in Python, so a variable that it changes does not reach the
next turn: put it in the `state` of `loop`. A `Value` must be on the left of an operator, and cannot
be tested by `if`. No index is checked.

Use it only where a profile shows the need, in a loop that runs for every patient and has a value
for each arm. Those values then stay in the processor's registers, for several trials at a time, and
Numba infers no types, which makes it quick to compile. It is compiled again for each number of
arms. For exp and log, or for one kernel that serves any number of arms, see `lanes`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

from llvmlite import ir
from numba import extending, types

from ptw.numerics import instructions


def _features() -> str:
    """Return the processor's features that Numba compiles for.

    A saved kernel's name includes them, so it is never loaded at another width.
    """
    try:
        from numba.core import codegen, config

        chosen = config.CPU_FEATURES
        return str(codegen.get_host_cpu_features() if chosen is None else chosen)
    except (ImportError, AttributeError):  # they are private, and any width gives the same bits
        return ""


#: Two registers of AVX-512 or AVX2: with one the processor waits, and with four they run out.
WIDTH = 16 if "+avx512f" in _features() else 8
_FLOAT = ir.DoubleType()
_WORD = ir.IntType(64)
_TRUTH = ir.IntType(1)
_INDEX = ir.IntType(32)


def _operator(whole: str, real: str = "", *comparison: str) -> Callable[[Value, Any], Value]:
    """Return a method that writes the instruction `whole` for integers, and `real` for floats."""

    def apply(self: Value, other: Any) -> Value:
        x, y = _same_width(self.builder, self, other)
        if x.type != y.type:  # an integer counts as a float beside one
            x, y = (_cast(self.builder, code, _FLOAT) for code in (x, y))
        method = real if _element(x) == _FLOAT else whole
        return Value(self.builder, getattr(self.builder, method)(*comparison, x, y))

    return apply


class Value:
    """A value stands for a float, a 64-bit integer or a truth value: one a trial, or one for all.

    `>>`, `//` and `%` take an integer as unsigned.
    """

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder = builder
        self.code = code

    def __bool__(self) -> bool:
        raise TypeError("a value is not known while compiling; use `where`")

    def __invert__(self) -> Value:
        return Value(self.builder, self.builder.not_(self.code))

    def recast(self) -> Value:
        """Return a float's bits as an integer, or an integer's bits as a float."""
        other = _WORD if _element(self.code) == _FLOAT else _FLOAT
        return Value(self.builder, self.builder.bitcast(self.code, _like(self.code, other)))

    def root(self) -> Value:
        """Return the square root."""
        width = _width(self.code)
        name = f"llvm.sqrt.v{width}f64" if width else "llvm.sqrt.f64"
        return Value(self.builder, instructions.call_intrinsic(self.builder, name, self.code))

    def whole(self) -> Value:
        """Return a truth value as 0 or 1, or a float that is not negative rounded down."""
        return Value(self.builder, _cast(self.builder, self.code, _WORD))

    def across(self, choose: Callable[[Value, Value], Value]) -> Value:
        """Reduce the trials' values to one for all, by `larger` or `smaller`."""
        builder = self.builder
        code = self.code
        while half := _width(code) // 2:
            rows = (ir.VectorType(_INDEX, half)([*range(i, i + half)]) for i in (0, half))
            code = choose(
                *(Value(builder, builder.shuffle_vector(code, code, r)) for r in rows)
            ).code
        return Value(builder, builder.extract_element(code, _INDEX(0)))

    __add__ = _operator("add", "fadd")
    __sub__ = _operator("sub", "fsub")
    __mul__ = _operator("mul", "fmul")
    __truediv__ = _operator("", "fdiv")
    __floordiv__ = _operator("udiv")
    __mod__ = _operator("urem")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = _operator("xor")
    __lshift__ = _operator("shl")
    __rshift__ = _operator("lshr")
    __lt__ = _operator("icmp_signed", "fcmp_ordered", "<")
    __gt__ = _operator("icmp_signed", "fcmp_ordered", ">")
    __ge__ = _operator("icmp_signed", "fcmp_ordered", ">=")
    equals = _operator("icmp_signed", "fcmp_ordered", "==")


def _element(code: Any) -> Any:
    """Return the type of one trial's part of the code."""
    return getattr(code.type, "element", code.type)


def _width(code: Any) -> int:
    """Return the number of trials in a vector, or 0 for one value for all."""
    return getattr(code.type, "count", 0)


def _like(code: Any, element: Any) -> Any:
    """Return the type that has this element, and the width of the code."""
    return ir.VectorType(element, _width(code)) if _width(code) else element


def _cast(builder: Any, code: Any, element: Any, signed: bool = True) -> Any:
    """Convert the code to another type of element."""
    if (own := _element(code)) == element:
        return code
    signed = signed and own != _TRUTH
    is_real = not isinstance(own, ir.IntType)
    if is_real:
        how = "fpext" if element == _FLOAT else "fptosi"
    elif element == _FLOAT:
        how = "sitofp" if signed else "uitofp"
    elif element.width < own.width:
        how = "trunc"
    else:
        how = "sext" if signed else "zext"
    return getattr(builder, how)(code, _like(code, element))


def _code_of(value: Any) -> Any:
    """Return a value's code, or a Python number as a constant."""
    if isinstance(value, Value):
        return value.code
    return _FLOAT(float(value)) if isinstance(value, float) else _WORD(int(value))


def _same_width(builder: Any, *values: Any) -> list[Any]:
    """Return the code of values or Python numbers, each for as many trials as the widest."""
    codes = [_code_of(value) for value in values]
    widest = max(codes, key=_width)

    def spread(code: Any) -> Any:
        first = builder.insert_element(_like(widest, code.type)(None), code, _INDEX(0))
        return builder.shuffle_vector(first, first, _like(widest, _INDEX)(None))

    return [code if _width(code) == _width(widest) else spread(code) for code in codes]


def where(condition: Value, then: Any, otherwise: Any) -> Value:
    """Choose for each trial between two values, both of which are computed."""
    builder = condition.builder
    return Value(builder, builder.select(*_same_width(builder, condition, then, otherwise)))


def larger(x: Value, y: Any) -> Value:
    return where(x > y, x, y)


def smaller(x: Value, y: Any) -> Value:
    return where(x < y, x, y)


def loop(count: Value, state: SimpleNamespace | None = None) -> Iterator[Value]:
    """Write a compiled `range`. Only the values and lists in `state` pass from turn to turn."""
    builder = count.builder
    held = vars(state or SimpleNamespace())

    def each(act: Callable[..., Any], *parts: Any) -> Any:
        if isinstance(parts[0], list):
            return [act(*one) for one in zip(*parts, strict=True)]
        return act(*parts)

    def read() -> None:
        for name, place in places.items():
            held[name] = each(lambda at: Value(builder, builder.load(at)), place)

    places = {
        name: each(lambda x: instructions.variable_holding(builder, x.code), part)
        for name, part in held.items()
    }
    with instructions.counted_loop(builder, count.code) as turn:
        read()
        yield Value(builder, turn)
        for name, place in places.items():
            each(lambda x, at: builder.store(x.code, at), held[name], place)
    read()


class Columns(NamedTuple):
    """As the last index of a `Table`, this picks `width` neighboring trials."""

    first: Value | int
    width: int


def columns(table: Table, width: int = WIDTH) -> Iterator[Columns]:
    """Write a compiled loop over a table's trials: `width` at a time, and the last few singly."""
    size = table.shape[-1]
    for n in loop(size // width):
        yield Columns(n * width, width)
    for n in loop(size % width):
        yield Columns(size // width * width + n, 1)


class Table:
    """A table stands for a C-contiguous array. Indexing it writes a load or a store."""

    def __init__(self, builder: Any, kind: Any, array: Any) -> None:
        assert kind.layout == "C"
        self._builder = builder
        self._data = array.data
        self._stored_type = array.data.type.pointee
        self._signed = kind.dtype in types.signed_domain
        real = kind.dtype in types.real_domain
        self._value_type = _FLOAT if real else _TRUTH if kind.dtype == types.boolean else _WORD
        self.shape = [Value(builder, size) for size in instructions.members(builder, array.shape)]

    def _offset(self, *index: Any) -> Value:
        offset = Value(self._builder, _WORD(0))
        for size, position in zip(self.shape, index, strict=True):
            offset = offset * size + position
        return offset

    def _address(self, index: Any) -> Any:
        *rows, last = index if type(index) is tuple else (index,)
        builder = self._builder
        kind = self._stored_type
        if isinstance(last, Columns):
            kind = ir.VectorType(kind, last.width)
            last = last.first
        offset = self._offset(*rows, last)
        return builder.bitcast(builder.gep(self._data, [offset.code]), kind.as_pointer())

    def look_up(self, *index: Value) -> Value:
        """Return an entry for each trial, at an index that is the trial's own."""
        builder = self._builder
        offsets = self._offset(*index).code
        entries = _like(offsets, self._stored_type)(None)
        for lane in map(_INDEX, range(_width(offsets))):
            address = builder.gep(self._data, [builder.extract_element(offsets, lane)])
            entries = builder.insert_element(entries, builder.load(address), lane)
        return Value(builder, _cast(builder, entries, self._value_type, self._signed))

    def __getitem__(self, index: Any) -> Value:
        code = self._builder.load(self._address(index), align=1)
        return Value(self._builder, _cast(self._builder, code, self._value_type, self._signed))

    def __setitem__(self, index: Any, value: Value) -> None:
        code = _cast(self._builder, value.code, self._stored_type)
        self._builder.store(code, self._address(index), align=1)


def unrolled(function: Callable[..., None]) -> Callable[..., None]:
    """Mark a function for a kernel to call. Arrays come as `Table`s, and numbers as `Value`s.

    It is compiled anew for each length of a tuple, and where an argument is None.
    """

    def stand_in(context: Any, builder: Any, kind: Any, code: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            pairs = zip(kind.types, instructions.members(builder, code), strict=True)
            parts = [stand_in(context, builder, *pair) for pair in pairs]
            return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else parts
        if isinstance(kind, types.Array):
            return Table(builder, kind, context.make_array(kind)(context, builder, code))
        return None if kind == types.none else Value(builder, code)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function(*stand_in(context, builder, signature.args[0], arguments[0]))

    def typed(_: Any, *kinds: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(kinds)), emit

    compiled = extending.intrinsic(typed)
    compiled.py_func = function  # for the cache to follow
    return cast(Callable[..., None], compiled)
