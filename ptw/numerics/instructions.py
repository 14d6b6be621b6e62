"""The few compound instructions that `lanes` and `unrolled` write.

They use only llvmlite's documented builder, since Numba's like helpers are private to it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir


def variable(builder: Any, kind: Any) -> Any:
    """Reserve a zeroed place at the function's start, where LLVM can make a register of it."""
    with builder.goto_entry_block():
        place = builder.alloca(kind)
        builder.store(kind(None), place)
    return place


def variable_holding(builder: Any, value: Any) -> Any:
    """Reserve a place as `variable` does, and store a value in it."""
    place = variable(builder, value.type)
    builder.store(value, place)
    return place


def members(builder: Any, aggregate: Any) -> list[Any]:
    """Return the members of a tuple or a structure."""
    return [builder.extract_value(aggregate, n) for n in range(len(aggregate.type.elements))]


def call_intrinsic(builder: Any, name: str, value: Any) -> Any:
    """Call a function of LLVM's whose result has the type of its one argument."""
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(value.type, [value.type]), name)
    return builder.call(function, [value])


def copy_bytes(builder: Any, target: Any, source: Any, count: Any) -> None:
    pointer = ir.IntType(8).as_pointer()
    copy = builder.module.declare_intrinsic("llvm.memcpy", [pointer, pointer, count.type])
    ends = [builder.bitcast(end, pointer) for end in (target, source)]
    volatile = ir.IntType(1)(0)
    builder.call(copy, [*ends, count, volatile])


@contextmanager
def counted_loop(builder: Any, count: Any) -> Iterator[Any]:
    """Repeat what is written inside `count` times, and give it the turn's number."""
    before = builder.block
    test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
    builder.branch(test)

    builder.position_at_end(test)
    turn = builder.phi(count.type)
    turn.add_incoming(count.type(0), before)
    builder.cbranch(builder.icmp_signed("<", turn, count), body, after)

    builder.position_at_end(body)
    yield turn
    turn.add_incoming(builder.add(turn, count.type(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)
