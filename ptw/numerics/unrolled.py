"""Plain Python that runs once, while a kernel is compiled, and leaves its arithmetic behind.

Its lists and loops cost nothing later, so a value for each arm stays in the processor's registers,
for several trials at a time. Numba infers no types in it, which makes it quick to compile.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

from llvmlite import ir
from numba import extending, types

from ptw.numerics import instructions


def _features() -> str:
    """Give those that Numba compiles for. A saved kernel's name has them, and so its width."""
    try:
        from numba.core import codegen, config

        chosen = config.CPU_FEATURES
        return str(codegen.get_host_cpu_features() if chosen is None else chosen)
    except (ImportError, AttributeError):  # they are private, and any width gives the same bits
        return ""


#: Two registers of AVX-512 or AVX2: with one the processor waits, and with four they run out.
WIDTH = 16 if "+avx512f" in _features() else 8
_FLOAT, _WORD, _TRUTH, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)


def _operator(whole: str, real: str = "", *comparison: str) -> Callable[[Value, Any], Value]:
    def apply(self: Value, other: Any) -> Value:
        x, y = _alike(self.builder, self, other)
        if x.type != y.type:  # an integer counts as a float beside one
            x, y = (_cast(self.builder, code, _FLOAT) for code in (x, y))
        method = real if _element(x) == _FLOAT else whole
        return Value(self.builder, getattr(self.builder, method)(*comparison, x, y))

    return apply


class Value:
    """A float, a 64-bit integer or a truth value: one for each trial, or one for all.

    `>>`, `//` and `%` take an integer as unsigned.
    """

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self.code = builder, code

    def __bool__(self) -> bool:
        raise TypeError("a value is not known while compiling; use `where`")

    def __invert__(self) -> Value:
        return Value(self.builder, self.builder.not_(self.code))

    def recast(self) -> Value:
        """A float's bits as an integer, or an integer's as a float."""
        other = _WORD if _element(self.code) == _FLOAT else _FLOAT
        return Value(self.builder, self.builder.bitcast(self.code, _like(self.code, other)))

    def root(self) -> Value:
        width = _width(self.code)
        name = f"llvm.sqrt.v{width}f64" if width else "llvm.sqrt.f64"
        return Value(self.builder, instructions.call_intrinsic(self.builder, name, self.code))

    def whole(self) -> Value:
        """A truth value as 0 or 1, or a float that is not negative rounded down."""
        return Value(self.builder, _cast(self.builder, self.code, _WORD))

    def across(self, choose: Callable[[Value, Value], Value]) -> Value:
        """One for all trials, by `larger` or `smaller`."""
        builder, code = self.builder, self.code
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
    return getattr(code.type, "element", code.type)


def _width(code: Any) -> int:
    return getattr(code.type, "count", 0)


def _like(code: Any, element: Any) -> Any:
    return ir.VectorType(element, _width(code)) if _width(code) else element


def _cast(builder: Any, code: Any, element: Any, signed: bool = True) -> Any:
    if (own := _element(code)) == element:
        return code
    signed, real = signed and own != _TRUTH, not isinstance(own, ir.IntType)
    if element == _FLOAT:
        how = "fpext" if real else "sitofp" if signed else "uitofp"
    elif real:
        how = "fptosi"
    else:
        how = "trunc" if element.width < own.width else "sext" if signed else "zext"
    return getattr(builder, how)(code, _like(code, element))


def _alike(builder: Any, *values: Any) -> list[Any]:
    """Their code, each for as many trials as the widest is."""
    codes = [
        x.code
        if isinstance(x, Value)
        else _FLOAT(float(x))
        if isinstance(x, float)
        else _WORD(int(x))
        for x in values
    ]
    widest = max(codes, key=_width)

    def spread(code: Any) -> Any:
        first = builder.insert_element(_like(widest, code.type)(None), code, _INDEX(0))
        return builder.shuffle_vector(first, first, _like(widest, _INDEX)(None))

    return [code if _width(code) == _width(widest) else spread(code) for code in codes]


def where(condition: Value, then: Any, otherwise: Any) -> Value:
    builder = condition.builder
    return Value(builder, builder.select(*_alike(builder, condition, then, otherwise)))


def larger(x: Value, y: Any) -> Value:
    return where(x > y, x, y)


def smaller(x: Value, y: Any) -> Value:
    return where(x < y, x, y)


def loop(count: Value, state: SimpleNamespace | None = None) -> Iterator[Value]:
    """A compiled `range`. Only the values and lists in `state` pass from one turn to the next."""
    builder, held = count.builder, vars(state or SimpleNamespace())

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
    """As the last index of a `Table`: several trials."""

    first: Value | int
    width: int


def columns(table: Table, width: int = WIDTH) -> Iterator[Columns]:
    """A compiled loop over its trials: `width` at a time, and the last few singly."""
    size = table.shape[-1]
    for n in loop(size // width):
        yield Columns(n * width, width)
    for n in loop(size % width):
        yield Columns(size // width * width + n, 1)


class Table:
    """A C-contiguous array."""

    def __init__(self, builder: Any, kind: Any, array: Any) -> None:
        assert kind.layout == "C"
        self._builder, self._data, self._held = builder, array.data, array.data.type.pointee
        self._signed, real = kind.dtype in types.signed_domain, kind.dtype in types.real_domain
        self._used = _FLOAT if real else _TRUTH if kind.dtype == types.boolean else _WORD
        self.shape = [Value(builder, size) for size in instructions.members(builder, array.shape)]

    def _place(self, index: Any) -> Any:
        *rows, last = index if type(index) is tuple else (index,)
        builder, kind, offset = self._builder, self._held, Value(self._builder, _WORD(0))
        if isinstance(last, Columns):
            kind, last = ir.VectorType(kind, last.width), last.first
        for size, position in zip(self.shape, (*rows, last), strict=True):
            offset = offset * size + position
        return builder.bitcast(builder.gep(self._data, [offset.code]), kind.as_pointer())

    def __getitem__(self, index: Any) -> Value:
        code = self._builder.load(self._place(index), align=1)
        return Value(self._builder, _cast(self._builder, code, self._used, self._signed))

    def __setitem__(self, index: Any, value: Value) -> None:
        code = _cast(self._builder, value.code, self._held)
        self._builder.store(code, self._place(index), align=1)


def unrolled(function: Callable[..., None]) -> Callable[..., None]:
    """For a kernel to call. Arrays come as `Table`s, and numbers as `Value`s.

    It is compiled anew for each length of a tuple, and where an argument is None.
    """

    def given(context: Any, builder: Any, kind: Any, code: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            pairs = zip(kind.types, instructions.members(builder, code), strict=True)
            parts = [given(context, builder, *pair) for pair in pairs]
            return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else parts
        if isinstance(kind, types.Array):
            return Table(builder, kind, context.make_array(kind)(context, builder, code))
        return None if kind == types.none else Value(builder, code)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function(*given(context, builder, signature.args[0], arguments[0]))

    def typed(_: Any, *kinds: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(kinds)), emit

    compiled = extending.intrinsic(typed)
    compiled.py_func = function  # for the cache to follow
    return cast(Callable[..., None], compiled)
